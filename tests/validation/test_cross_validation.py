import subprocess

import numpy as np
import pandas as pd
import pytest

import pytrace as pt
from tests.outside import rscript, unavailable
from tests.surveys import small


def test_measures_match_r(tmp_path):
    checked = pt.cross_validate(small(), "~ site", seed=1)
    checked[["predicted", "observed", "fold"]].to_dataframe().dropna().to_csv(tmp_path / "cells.csv")
    script = """
    cells <- read.csv("cells.csv")
    mixed <- function(d) Filter(function(f) length(unique(f$observed)) == 2, split(d, d$fold))
    auc <- function(f) pROC::auc(f$observed, f$predicted, direction = "<", quiet = TRUE)
    pairs <- function(f) sum(f$observed) * sum(1 - f$observed)
    within <- function(d) with(d, coef(lm(predicted ~ 0 + I(1 * outer(fold, unique(fold), "==")) + observed)))
    rows <- lapply(split(cells, cells$species), function(d) with(d, if (length(mixed(d))) c(
      auc = weighted.mean(sapply(mixed(d), auc), sapply(mixed(d), pairs)),
      tjur_r2 = unname(within(d)["observed"]), rmse = sqrt(mean((observed - predicted)^2)),
      log_loss = -mean(dbinom(observed, 1, predicted, log = TRUE)))))
    write.csv(do.call(rbind, rows), "measures.csv")
    """
    done = subprocess.run([rscript(), "-"], input=script, text=True, cwd=tmp_path, capture_output=True)
    if "no package called" in done.stderr:
        unavailable("pROC is not installed")
    expected = pd.read_csv(tmp_path / "measures.csv", index_col=0)
    found = pt.evaluate(checked).to_dataframe()
    np.testing.assert_allclose(found.loc[expected.index, expected.columns], expected, atol=1e-9)
    undefined = found.drop(expected.index)
    assert undefined["auc"].isna().all()
    assert undefined["reason"].str.startswith("no ").all()
    assert pt.evaluate(checked, by="prevalence")["auc"].sel(presences="2-5").item() == pytest.approx(
        found.query("2 <= presences <= 5")["auc"].mean()
    )


def test_a_model_that_knows_nothing_discriminates_nothing():
    measures = pt.evaluate(pt.cross_validate(small(), "~ 1", seed=1))
    np.testing.assert_allclose(measures["auc"].dropna("species"), 0.5)
    np.testing.assert_allclose(measures["tjur_r2"].dropna("species"), 0, atol=1e-12)


def test_each_fold_is_predicted_from_the_others():
    checked = pt.cross_validate(small(), "~ site + depth", by="site", folds=3, seed=1)
    assert (checked["fold"].to_series().groupby(small().samples["site"]).nunique() == 1).all()
    labels = np.arange(40) % 2
    checked = pt.cross_validate(small(), "~ depth", folds=labels)
    expected = pt.fit(small().select(samples=labels == 0), "~ depth").predict(small().samples[labels == 1])
    found = checked["predicted"][labels == 1]
    np.testing.assert_allclose(found.sel(species=expected["species"]), expected, rtol=0.02)
    assert found.drop_sel(species=expected["species"].values).isnull().all()


@pytest.mark.filterwarnings("ignore::pytrace.TraceWarning")
@pytest.mark.parametrize(
    "options",
    [
        {"factors": 1, "sample_effects": False, "priors": pt.Priors(beta_variance=0.3), "standardize": False},
        {"method": "laplace", "iterations": 40, "chains": 1, "truncation": 400},
    ],
)
def test_a_fit_brings_its_formula_and_options(options, tmp_path):
    pt.fit(small(), "~ depth", seed=5, **options).to_netcdf(tmp_path / "fit.nc")
    found = pt.cross_validate(pt.open_fit(tmp_path / "fit.nc"), folds=2, seed=1)
    assert found.equals(pt.cross_validate(small(), "~ depth", folds=2, seed=1, **options))


def test_a_fit_takes_other_options_but_no_other_formula():
    fit = pt.fit(small(), "~ depth", sample_effects=False)
    found = pt.cross_validate(fit=fit, folds=2, seed=1, sample_effects=True)
    assert found.equals(pt.cross_validate(small(), "~ depth", folds=2, seed=1))
    with pytest.raises(pt.InputError, match="its own survey and formula"):
        pt.cross_validate(fit, "~ 1")
    with pytest.raises(pt.InputError, match="its own survey and formula"):
        pt.cross_validate(small(), fit=fit)
    with pytest.raises(pt.InputError, match="or a fit"):
        pt.cross_validate()


@pytest.mark.filterwarnings("ignore::pytrace.TraceWarning")
def test_a_fit_to_a_filtered_table_can_be_cross_validated():
    filtered = small().select(species=small().presence.sum("sample").values >= 2)
    assert pt.cross_validate(pt.fit(filtered, min_prevalence=2), folds=2, seed=1)["log_loss"] < np.log(2)
