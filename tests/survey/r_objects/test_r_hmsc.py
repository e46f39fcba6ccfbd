"""Hmsc models. Debian has no Hmsc, so these are lists with the fields that its constructor gives."""

import gzip

import numpy as np
import pytest

import pytrace as pt
from pytrace.survey.r_objects.r_formulas import right_side
from pytrace.survey.r_objects.r_hmsc import translate
from pytrace.survey.r_objects.r_values import parse
from tests.surveys import advice_from

SCRIPT = r"""
Y <- matrix(c(1, 0, 0, 1, 1), 8, 5, dimnames = list(paste0("s", 1:8), letters[1:5]))
XData <- data.frame(ph = 1:8, "tree cover" = c(3, 1, 4, 1, 5, 9, 2, 6), check.names = FALSE)
design <- data.frame(sample = factor(1:8), plot = gl(4, 2, labels = LETTERS[1:4]), ph = gl(2, 4))
level <- function(...) structure(list(...), class = "HmscRandomLevel")
model <- function(..., distr = 2) {
  parts <- list(Y = Y, XData = XData, XFormula = ~ph, studyDesign = design, distr = cbind(family = rep(distr, 5), 0))
  parts[...names()] <- list(...)
  structure(parts, class = "Hmsc")
}
places <- cbind(east = c(40, 30, 20, 10), north = c(1, 5, 2, 7))
rownames(places) <- LETTERS[4:1]
points <- setClass("SpatialPoints", slots = c(coords = "ANY", proj4string = "ANY"))
crs <- setClass("CRS", slots = c(projargs = "character"))
in_degrees <- points(coords = places, proj4string = crs(projargs = "+proj=longlat"))
keep(
  whole = model(XFormula = ~., Loff = matrix(1:8 / 4, 8, 5), TrData = data.frame(size = 1:5), TrFormula = ~ log(size),
                ranLevels = list(sample = level(), plot = level(s = places), ph = level())),
  degrees = model(ranLevels = list(plot = level(s = in_degrees))),
  time = model(ranLevels = list(plot = level(s = places[, 2, drop = FALSE]), ph = level()), ranLevelsUsed = "plot"),
  matrices = model(XData = NULL, XFormula = NULL, X = model.matrix(~ I(ph^2), XData), Tr = cbind(1, 5:1)),
  by_species = model(Loff = Y), poisson = model(Loff = Y * 0, distr = 3), reduced = model(XRRRData = XData, ncRRR = 2),
  selected = model(XSelect = list(list(covGroup = 2))),
  distances = model(ranLevels = list(plot = level(distMat = diag(4)))),
  dependent = model(ranLevels = list(plot = level(x = places, xDim = 2))), no_intercept = model(XFormula = ~ ph - 1),
  lists = model(XData = lapply(1:5, function(k) cbind(XData, own = k)), XFormula = ~ ph * own)
)
formulas <- c(~ a * (b + c)^2 - a:b, ~ poly(a, degree = 2, raw = TRUE) + I(-a^2), ~ relevel(f, ref = "it's") + `a b`,
              ~ I(!a %in% c(1, 2.5)) + I((a - (b - c)) / 1e5), eval(call("~", call("*", quote(a + b), quote(c)))))
keep(formulas = lapply(formulas, function(f) list(f, deparse(f[[2]], 500))))
"""


def saved_object(path):
    return parse(gzip.decompress(path.read_bytes()), "it")[""]


def test_a_file_gives_the_columns_and_says_how_to_fit_them(written):
    survey, advice = advice_from(pt.read_survey, written / "whole")
    formula = "~ph + `tree cover` + offset(Loff) + spatial(east, north) + (1 | plot) + (1 | ph_hmsc)"
    assert f"pt.fit(survey, {formula!r}, trait_formula='~log(size)', factors=2)" in advice
    np.testing.assert_array_equal(survey.samples["Loff"], np.arange(1, 9) / 4)
    assert list(survey.samples["east"]) == [10, 10, 20, 20, 30, 30, 40, 40]
    assert list(survey.samples["ph"]) == list(range(1, 9))
    assert list(survey.samples["ph_hmsc"]) == list("11112222")


@pytest.mark.parametrize(
    ("name", "formula", "left_out"),
    [
        ("degrees", "~ph + spatial(east, north, lonlat = TRUE) + (1 | plot)", None),
        ("time", "~ph + temporal(north) + (1 | plot)", None),
        ("matrices", "~`I(ph^2)`", None),
        ("by_species", "~ph", "Loff, which differs among species"),
        ("poisson", "~ph", "not on the probit scale.*distr other than probit"),
        ("reduced", "~ph", "XRRR"),
        ("selected", "~ph", "XSelect"),
        ("distances", "~ph + (1 | plot)", "distances among the units"),
        ("dependent", "~ph + (1 | plot)", "depends on covariates"),
        ("no_intercept", "~ph", "intercept"),
        ("lists", "~ph", "'own' in X, which differ among species"),
    ],
)
def test_each_part_is_carried_over_or_named(written, name, formula, left_out):
    found = translate(saved_object(written / name))
    assert found.formula == formula
    assert bool(found.left_out) == bool(left_out)
    if left_out:
        found.terms.clear()
        with pytest.warns(pt.TraceWarning, match=left_out):
            found.advise()


def test_a_trait_matrix_loses_only_its_intercept(written):
    found = translate(saved_object(written / "matrices"))
    assert (found.trait_formula, found.traits.to_dict("list")) == ("~Tr2", {"Tr2": [5, 4, 3, 2, 1]})


def test_formulas_are_written_as_r_writes_them(written):
    for pair in saved_object(written / "formulas").data:
        formula, deparsed = pair.data
        assert right_side(formula, [])[0].replace(" / ", "/") == deparsed.data[0]
