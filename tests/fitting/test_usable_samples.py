"""Samples with nothing assessed, or with missing covariates, are named and not counted."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pytrace as pt
from pytrace.cli import main
from pytrace.errors import without_advice

RNG = np.random.default_rng(4)
IDS = [f"s{k}" for k in range(24)]
SAMPLES = pd.DataFrame({"ph": RNG.normal(size=24), "site": list("abc") * 8, "unused": np.nan}, IDS)
CHANCES = RNG.beta(0.4, 3, 90) * np.exp(np.outer(SAMPLES["ph"], RNG.normal(0, 0.4, 90)))
Y = pd.DataFrame(RNG.random((24, 90)) < CHANCES, IDS).astype(int).add_prefix("sp")
CLEAN = pt.Survey(Y, SAMPLES)

ALL_IDS = ["failed1", *IDS[:9], "failed2", *IDS[9:]]
PADDED_SAMPLES = SAMPLES.reindex(ALL_IDS)
PADDED_SAMPLES.loc["failed1"] = [30.0, "a", np.nan]
PADDED = pt.Survey(Y.reindex(ALL_IDS), PADDED_SAMPLES, missing="unassessed")
GAPPY = pt.Survey(
    Y, SAMPLES.assign(ph=SAMPLES["ph"].drop(["s2", "s5"]), site=SAMPLES["site"].drop(["s5", "s7"]))
)
OPTIONS = {"seed": 1, "draws": 50}


@pytest.fixture(scope="module")
def fits():
    with without_advice():
        return [pt.fit(survey, "~ ph", **OPTIONS) for survey in (CLEAN, PADDED)]


@pytest.mark.parametrize(
    "result",
    [
        lambda fit: fit.coefficients,
        lambda fit: fit.accumulation(5),
        lambda fit: fit.discover(5),
        lambda fit: fit.coverage(),
        lambda fit: fit.pool(),
        lambda fit: fit.frequencies(),
        lambda fit: fit.diversity(by="site"),
        lambda fit: fit.richness_curve("ph"),
    ],
)
def test_failed_samples_change_no_result(fits, result):
    with without_advice():
        xr.testing.assert_allclose(*map(result, fits))


def test_failed_samples_are_named_in_the_summary_and_the_archive(fits, tmp_path):
    fits[1].to_netcdf(tmp_path / "fit.nc")
    again = pt.open_fit(tmp_path / "fit.nc")
    assert "24 samples hold" in again.summary()
    assert "'failed2'" in again.summary()
    assert "'failed2'" in again.survey.summary()


def test_a_mask_may_cover_samples_that_were_left_out(fits):
    assert fits[1].accumulation(samples=PADDED.samples["site"] == "a").sizes["effort"] == 8


def test_failed_samples_change_no_baseline():
    with pytest.warns(pt.TraceWarning, match="Nothing was assessed in 2 of the 26"):
        assert pt.baselines.chao2(PADDED).parameters == pt.baselines.chao2(CLEAN).parameters


def test_failed_samples_change_no_plot():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    clean, padded = ([line.get_ydata() for line in pt.plot.common_species(s).lines] for s in (CLEAN, PADDED))
    pyplot.close("all")
    np.testing.assert_allclose(padded, clean)


def test_failed_samples_change_no_validation():
    with without_advice():
        clean = pt.backtest(CLEAN, hide=["s1", "s2", "s3"], **OPTIONS)
        padded = pt.backtest(PADDED, hide=["failed1", "s1", "s2", "s3"], **OPTIONS)
        pd.testing.assert_frame_equal(padded.forecasts, clean.forecasts)
        folds = [
            pt.cross_validate(s, folds=list(s.samples["site"] == "a"), **OPTIONS) for s in (CLEAN, PADDED)
        ]
    xr.testing.assert_allclose(folds[0], folds[1].sel(sample=IDS))


@pytest.mark.parametrize("formula", ["~ ph", "~ s(ph)", "~ (1 | site)", "~ temporal(ph)"])
def test_the_error_names_the_option(formula):
    with pytest.raises(pt.InputError, match=r"the 2 sample\(s\).*drop_incomplete=True"):
        pt.fit(GAPPY, formula)


@pytest.mark.parametrize(
    ("formula", "dropped"),
    [
        ("~ ph", ["s2", "s5"]),
        ("~ ph + (1 | site)", ["s2", "s5", "s7"]),
        ("~ . - unused - ph", ["s5", "s7"]),
        ("~ ifelse(is.na(ph), 0, ph)", []),
    ],
)
def test_only_covariates_in_use_count(formula, dropped):
    with without_advice():
        fit = pt.fit(GAPPY, formula, drop_incomplete=True, **OPTIONS)
        by_hand = pt.fit(GAPPY.select(samples=SAMPLES.index.drop(dropped)), formula, **OPTIONS)
    xr.testing.assert_allclose(fit.coefficients, by_hand.coefficients)


def test_validation_drops_them_too():
    with pytest.warns(pt.TraceWarning, match=r"2 of the 24 samples.*'ph' is missing for 2 \('s2', 's5'\)"):
        folds = pt.cross_validate(GAPPY, "~ ph", folds=2, drop_incomplete=True, **OPTIONS)
    assert folds.sizes["sample"] == 22
    with pytest.warns(pt.TraceWarning, match="2 of the 24 samples"):
        first = pt.backtest(GAPPY, "~ ph", splits=1, drop_incomplete=True, **OPTIONS).forecasts.iloc[0]
    assert first["fitted"] + first["hidden"] == 22


def test_no_sample_left():
    with pytest.raises(pt.InputError, match=r"Every sample lacks a covariate.*'unused'"):
        pt.fit(GAPPY, "~ unused", drop_incomplete=True)


def test_the_flag(tmp_path, capsys):
    GAPPY.to_netcdf(tmp_path / "survey.nc")
    main(
        [
            "fit",
            str(tmp_path / "survey.nc"),
            "--formula",
            "~ ph",
            "--drop-incomplete",
            "-o",
            str(tmp_path / "fit.nc"),
        ]
    )
    assert "2 of the 24 samples lack a covariate" in capsys.readouterr().err
    assert pt.open_fit(tmp_path / "fit.nc").survey.n_samples == 22
