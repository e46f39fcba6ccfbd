"""Design matrices against R's model.matrix, on the fitted rows and on new ones."""

import subprocess

import numpy as np
import pandas as pd
import pytest

from pytrace.formula import build_design
from tests.outside import rscript

FORMULAS = r"""
~ 1
~ .
~ . - week - `a b`
~ week
~ site + week
~ week + site + tree
~ relevel(site, ref = "S2") + week
~ relevel(site,'S3')*week
~ relevel(factor(year), ref = "2020")
~ relevel(site, 3)
~ site * tree
~ site:tree
~ site + site:tree
~ tree:week
~ week + tree:week
~ site * tree * week
~ site:week + tree + week
~ (site + tree + week)^2
~ (week + soil.pH + a.b + tree)^3 - week:a.b
~ site/tree
~ site/week
~ (site + tree)/week
~ site + week %in% site
~ site * tree - site:tree
~ 0 + site + tree
~ week + site - 1
~ site:tree + 0
~ poly(week, 2)
~ poly(week, 1)
~ poly(soil.pH, degree = 3) * tree
~ poly(week, 2, raw=TRUE)
~ poly(week, 3, raw = T)
~ poly(utm, 2)
~ week + I(week^2)
~ I(week**2) + I(-week^2/10)
~ I(week*soil.pH+1) + I(2^-a.b)
~ I(week %% 4) + I(week %/% 4)
~ I(utm/100000) + I(utm * 0.0001) + I(utm - 6500000.5)
~ scale(week)
~ scale(a.b) + scale(`a b`)
~ scale(week, scale = FALSE) + scale(utm, center = FALSE)
~ scale(log(soil.pH)):site
~ scale(week, center = 10, scale = 2)
~ log(soil.pH) + log(class)
~ C + scale
~ C * scale(scale)
~ `a b` * site
~ log(week + 1) + log10(utm) + log2(class) + log(class, base = 3)
~ sqrt(week) + log1p(week) + exp(a.b) + abs(a.b)
~ cos(2*pi*week/52) + sin(2 * pi * week / 52)
~ ifelse(week > 20, 1, 0)
~ ifelse(site == "S1", "near", "far")
~ I(week >= 20 & tree != "Oak")
~ I(!wet | week < 15)
~ I(site %in% c("S1", "S3"))
~ (week > 20)
~ wet * week
~ factor(year)
~ as.factor(year) * wet
~ factor(class > 2)
~ factor(tree, levels = c("Oak", "birch", "alder"))
~ factor(year, levels = 2021:2019, labels = c("c", "b", "a"))
~ grade
~ grade * week
~ ordered(year)
~ as.numeric(grade) + as.numeric(wet)
~ ns(week, 3)
~ ns(soil.pH, df = 4) + site
~ ns(week, knots = c(15, 25), Boundary.knots = c(10, 30))
~ splines::ns(utm, 2)
~ ns(week, 1)
~ bs(week)
~ bs(soil.pH, df = 5)
~ bs(week, degree = 1, knots = 20)
~ bs(week, 4, degree = 2):wet
~ week + offset(log(class))
~ offset(a.b) + site + offset(log(week))
~ pmin(week, 20) + pmax(a.b, 0) + round(soil.pH, 1) + floor(soil.pH)
""".strip().splitlines()

SCRIPT = r"""
library(splines)
read <- function(file) {
  table <- read.csv(file, check.names = FALSE)
  table$site <- factor(table$site, c("S1", "S2", "S3"))
  table$tree <- factor(table$tree, c("alder", "birch", "Oak"))
  table$grade <- ordered(table$grade, c("low", "mid", "high", "top", "peak"))
  table
}
formulas <- readLines("formulas.txt")
for (k in seq_along(formulas)) {
  fitted <- model.frame(as.formula(formulas[k]), read("fitted.csv"))
  layout <- terms(fitted)
  new <- suppressWarnings(model.frame(layout, read("new.csv"), xlev = .getXlevels(layout, fitted)))
  offset <- c(model.offset(fitted), model.offset(new))
  both <- rbind(model.matrix(layout, fitted), model.matrix(layout, new))
  write.csv(cbind(both, offset = if (is.null(offset)) 0 else offset), paste0(k, ".csv"), row.names = FALSE)
}
"""


def table(count, seed, reach):
    rng = np.random.default_rng(seed)
    grades = ["low", "mid", "high", "top", "peak"]
    return pd.DataFrame(
        {
            "site": rng.choice(["S1", "S2", "S3"], count),
            "tree": rng.choice(["birch", "Oak", "alder"], count),
            "grade": pd.Categorical(rng.choice(grades, count), grades, ordered=True),
            "week": rng.integers(20 - reach, 20 + reach, count),
            "year": rng.integers(2019, 2022, count),
            "wet": rng.random(count) < 0.5,
            "soil.pH": rng.uniform(3, reach / 2, count),
            "utm": rng.normal(6.5e6, 100 * reach, count),
            "class": rng.integers(1, 6, count),
            **{name: rng.normal(k, k + 1, count) for k, name in enumerate(["a.b", "a b", "C", "scale"])},
        }
    )


FITTED = table(60, seed=1, reach=14)
NEW = table(25, seed=2, reach=19)  # wider, so that the bases must extrapolate


@pytest.fixture(scope="module")
def answers(tmp_path_factory):
    """A folder with R's design matrix and offset for each formula, in files numbered from 1."""
    folder = tmp_path_factory.mktemp("r")
    for name, frame in [("fitted", FITTED), ("new", NEW)]:
        wet_as_in_r = np.where(frame.wet, "TRUE", "FALSE")
        frame.assign(wet=wet_as_in_r).to_csv(folder / f"{name}.csv", index=False)
    (folder / "formulas.txt").write_text("\n".join(FORMULAS) + "\n")
    (folder / "script.R").write_text(SCRIPT)
    subprocess.run([rscript(), "script.R"], cwd=folder, check=True)
    return folder


@pytest.mark.parametrize("number", range(len(FORMULAS)), ids=FORMULAS)
def test_same_columns_as_r(answers, number):
    expected = pd.read_csv(answers / f"{number + 1}.csv")
    design = build_design(FORMULAS[number], FITTED)
    assert [*design.names, "offset"] == list(expected.columns)
    ours = np.vstack([np.column_stack(design.rows(rows)) for rows in (FITTED, NEW)])

    np.testing.assert_allclose(ours, expected, rtol=1e-9, atol=1e-9)
