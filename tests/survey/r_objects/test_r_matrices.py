"""Every class of matrix, against the dense matrix that R makes of it."""

import gzip

import numpy as np
import pytest

import pytrace as pt
from pytrace.survey.r_objects.r_tables import bundle, cells
from pytrace.survey.r_objects.r_values import parse

SCRIPT = r"""
library(Matrix)
set.seed(1)
named <- function(m) `dimnames<-`(m, list(paste0("s", seq_len(nrow(m))), paste0("OTU_", seq_len(ncol(m)))))
wide <- named(matrix(c(0, 3, 0, 7, NA, 0, 0, 0, 2, 5, 0, 1), 3))
square <- matrix(rpois(16, 1.5), 4)
shapes <- list(Matrix(wide), Matrix(square + t(square)), forceSymmetric(Matrix(square), "L"), triu(Matrix(square)),
               tril(Matrix(square)))
for (triangle in shapes[4:5]) shapes <- c(shapes, `slot<-`(as(triangle, "unpackedMatrix"), "diag", value = "U"))
all <- list(Diagonal(3), Diagonal(x = c(2, 0, 1)), Diagonal(x = c(TRUE, FALSE)), as(c(2L, 3L, 1L), "pMatrix"),
            as(c(2L, 2L, 1L), "indMatrix"), t(as(c(2L, 2L, 1L), "indMatrix")), Matrix(0, 2, 3),
            as(crossprod(Matrix(square + diag(4))), "dpoMatrix"),
            new("dgTMatrix", i = c(0L, 0L, 1L), j = c(1L, 1L, 0L), x = c(2, 3, 1), Dim = c(2L, 2L)),
            new("lgTMatrix", i = c(0L, 0L, 1L, 1L), j = c(1L, 1L, 0L, 0L), x = c(TRUE, NA, TRUE, TRUE),
                Dim = c(2L, 2L)),
            new("ngTMatrix", i = c(0L, 0L), j = c(1L, 1L), Dim = c(2L, 2L)),
            new("dsCMatrix", i = 0L, p = c(0L, 0L, 1L), x = 4, Dim = c(2L, 2L), Dimnames = list(NULL, c("a", "b"))))
for (m in shapes) for (kind in c("dMatrix", "lMatrix", "nMatrix")) {
  for (layout in c("CsparseMatrix", "RsparseMatrix", "TsparseMatrix", "unpackedMatrix")) {
    all <- c(all, as(as(m, kind), layout))
  }
  if (!is(m, "generalMatrix")) all <- c(all, pack(as(as(m, kind), "unpackedMatrix")))
}
keep(all = lapply(all, function(m) list(m, as.matrix(m) + 0)))

at <- which(is.na(wide) | wide > 0, arr.ind = TRUE)
slam <- list(i = at[, 1], j = at[, 2], v = wide[at], nrow = 3L, ncol = 4L, dimnames = dimnames(wide))
# bit64 keeps an integer in the bits of a double, and has the bits of minus zero for NA.
long <- structure(ifelse(is.na(wide), -0, wide * 2^-1074), class = "integer64")
records <- data.frame(taxon = c("a", "b", "a", "c"), plot = c("p", "p", "q", "q"), n = c(2, 1, 4, 9))
keep(slam = structure(slam, class = "simple_triplet_matrix"), integer64 = long, triplets = as(wide, "TsparseMatrix"),
     by_taxon = xtabs(n ~ taxon + plot, records), by_plot = xtabs(n ~ plot + taxon, records),
     sparse_xtabs = xtabs(n ~ taxon + plot, records, sparse = TRUE), flat = ftable(xtabs(n ~ plot + taxon, records)),
     flat_of_three = ftable(table(records)), huge = new("dgTMatrix", Dim = c(2e9L, 2e9L)))
"""


def saved_object(path):
    return parse(gzip.decompress(path.read_bytes()), "it")[""]


def test_every_class_of_the_package_matrix(written):
    classes = set()
    for pair in saved_object(written / "all").data:
        found, wanted = (cells(matrix, "it") for matrix in pair.data)
        name = pair.data[0].class_name()
        classes.add(name)
        np.testing.assert_array_equal(found.values.toarray(), wanted.values.toarray(), name)
        assert str([found.samples, found.species]) == str([wanted.samples, wanted.species]), name
    assert len(classes) >= 45


@pytest.mark.parametrize("name", ["slam", "integer64", "triplets"])
def test_counts_are_exact(written, name):
    survey = pt.read_survey(written / name, min_count=3, missing="unassessed")
    np.testing.assert_array_equal(survey.presence, [[0, 1, 0, 1], [1, np.nan, 0, 0], [0, 0, 0, 0]])
    assert survey.total_count.to_dict() == {"s1": 12, "s2": 3, "s3": 3}


@pytest.mark.parametrize("name", ["by_taxon", "by_plot", "sparse_xtabs", "flat"])
def test_the_titles_of_a_cross_table_say_which_way_round_it_is(written, name):
    survey = pt.read_survey(written / name)
    assert survey.total_count.to_dict() == {"p": 3, "q": 13}
    np.testing.assert_array_equal(survey.presence.sel(species=["a", "b", "c"]), [[1, 1, 0], [1, 0, 1]])


def test_a_live_cross_table_with_species_in_rows_gets_advice(written):
    with pytest.warns(pt.TraceWarning, match="titled as species"):
        bundle(saved_object(written / "by_taxon"), "Y")


@pytest.mark.parametrize(
    ("name", "cause"), [("huge", "2,000,000,000 rows"), ("flat_of_three", "one variable")]
)
def test_refusals(written, name, cause):
    with pytest.raises(pt.InputError, match=cause):
        pt.read_survey(written / name)
