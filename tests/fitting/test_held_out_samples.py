"""A blanked row of Y keeps its place in every result by sample, and is predicted as a new sample is."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pytrace as pt
from pytrace.cli import main
from pytrace.errors import without_advice

RNG = np.random.default_rng(7)
IDS = pd.Index([f"s{k}" for k in RNG.permutation(30)], name="sample")
SAMPLES = pd.DataFrame(
    {
        "ph": RNG.normal(size=30),
        "site": list("bcd") * 10,
        "year": [2020, 2021] * 15,
        "trap": np.repeat(list("uvwxy"), 6),
        "x": RNG.random(30),
        "y": RNG.random(30),
    },
    IDS,
)
HELD = IDS[[0, 7, 20]]
FAILED = IDS[[12]]
KEPT = IDS.drop([*HELD, *FAILED])
SAMPLES.loc[HELD[0], ["site", "year", "trap"]] = ["a", 2022, "z"]
SAMPLES.loc[FAILED, ["ph", "site", "x"]] = np.nan
CHANCES = RNG.beta(0.4, 3, 80) * np.exp(np.outer(SAMPLES["ph"].fillna(0), RNG.normal(0, 0.4, 80)))
Y = pd.DataFrame(RNG.poisson(2 * CHANCES), IDS).add_prefix("sp")
BLANKED = pt.Survey(Y.loc[KEPT].reindex(IDS), SAMPLES, missing="unassessed")
CLEAN = BLANKED.select(samples=KEPT)
OPTIONS = {"seed": 1, "draws": 200}
MODELS = {
    "levels": {"formula": "~ poly(ph, 2) + (1 | trap)", "factors": {"trap": 1, "sample": 1}},
    "field": {"formula": "~ ph + spatial(x, y)"},
    "laplace": {"formula": "~ ph", "method": "laplace", "chains": 1, "iterations": 40},
}


@pytest.fixture(autouse=True)
def no_advice():
    with without_advice():
        yield


@pytest.fixture(scope="module", params=MODELS)
def fits(request):
    with without_advice():
        return [pt.fit(survey, **MODELS[request.param], **OPTIONS) for survey in (CLEAN, BLANKED)]


def by_sample(fit):
    results = {
        "probability": fit.predict(),
        "draws": fit.predict(draws=3),
        "presence": fit.predict(kind="presence"),
        "richness": fit.richness()["estimate"],
    }
    if "sample_effect" in fit.posterior:
        results["sample_effect"] = fit.posterior["sample_effect"]
    if "trap" in fit.formula:
        results["scores"] = fit.ordination()["scores"]
    return results


def test_every_sample_has_a_row_before_and_after_saving(fits, tmp_path):
    fits[1].to_netcdf(tmp_path / "fit.nc")
    again = pt.open_fit(tmp_path / "fit.nc")
    xr.testing.assert_identical(again.survey.presence, BLANKED.presence)
    reopened = by_sample(again)
    for name, result in by_sample(fits[1]).items():
        assert list(result["sample"].values) == list(IDS), name
        assert result.drop_sel(sample=FAILED).notnull().all(), name
        assert result.sel(sample=FAILED).isnull().all(), name
        xr.testing.assert_allclose(result, reopened[name])
    xr.testing.assert_allclose(again.accumulation(3), fits[0].accumulation(3))


@pytest.mark.parametrize("result", [pt.Fit.predict, pt.Fit.richness])
def test_they_get_what_new_samples_get_from_the_clean_survey(fits, result):
    clean, blanked = fits
    xr.testing.assert_allclose(result(blanked).sel(sample=KEPT), result(clean))
    xr.testing.assert_allclose(result(blanked).sel(sample=HELD), result(clean, SAMPLES.loc[HELD]))


def test_their_draws_are_those_of_new_samples(fits):
    own = fits[1].predict(draws=1500, kind="presence").sel(sample=HELD).sum("species")
    new = fits[0].predict(SAMPLES.loc[HELD], draws=1500, kind="presence").sum("species")
    np.testing.assert_allclose(own.mean("draw"), new.mean("draw"), rtol=0.06)
    np.testing.assert_allclose(own.std("draw"), new.std("draw"), rtol=0.12)


def test_measures_of_fit_are_the_clean_ones(fits):
    clean, blanked = fits
    xr.testing.assert_allclose(pt.residuals(blanked), pt.residuals(clean).reindex(sample=IDS))
    for observed in (None, BLANKED):
        xr.testing.assert_allclose(
            pt.evaluate(blanked, observed)["auc"], pt.evaluate(clean, observed and CLEAN)["auc"]
        )


def test_a_sample_shares_the_scores_of_its_trap():
    clean, blanked = (pt.fit(s, "~ (1 | trap)", factors={"trap": 2}, **OPTIONS) for s in (CLEAN, BLANKED))
    scores = blanked.ordination()["scores"]
    xr.testing.assert_allclose(scores.sel(sample=KEPT), clean.ordination()["scores"])
    np.testing.assert_allclose(scores[7], scores[8], atol=1e-9)
    np.testing.assert_allclose(scores[0], 0, atol=1e-9)


@pytest.mark.parametrize("formula", ["~ site + ph", "~ factor(year) + ph"])
def test_a_level_that_only_they_have_is_predicted(formula, tmp_path):
    pt.fit(BLANKED, formula, **OPTIONS).to_netcdf(tmp_path / "fit.nc")
    fit = pt.open_fit(tmp_path / "fit.nc")
    xr.testing.assert_allclose(fit.predict().sel(sample=HELD), fit.predict(SAMPLES.loc[HELD]))
    truth = pt.Survey(Y, SAMPLES).select(samples=HELD)
    assert pt.evaluate(fit, truth)["log_loss"].notnull().all()
    clean = pt.fit(CLEAN, formula, **OPTIONS)
    np.testing.assert_allclose(fit.discover(10)["estimate"], clean.discover(10)["estimate"], rtol=0.1)
    np.testing.assert_allclose(pt.anova(fit)["p_composition"], pt.anova(clean)["p_composition"], atol=0.1)
    assert "26 samples hold" in fit.summary()


def test_they_are_predicted_at_the_median_total_count():
    with pytest.warns(pt.TraceWarning) as advice:
        fit = pt.fit(BLANKED, "~ log(total_count)", **OPTIONS)
    assert any("median total_count" in str(warning.message) for warning in advice)
    expected = fit.predict({"total_count": Y.loc[KEPT].sum(axis=1).median()})
    np.testing.assert_allclose(fit.predict().sel(sample=HELD[0]), expected[0])


def test_an_undefined_covariate_stops_no_fit():
    survey = BLANKED.select()
    survey.samples.loc[HELD[1], "y"] = 0
    with pytest.warns(pt.TraceWarning) as advice:
        fit = pt.fit(survey, "~ log(y)", **OPTIONS)
    assert any(f"predictions are missing: {HELD[1]!r}." in str(warning.message) for warning in advice)
    assert list(IDS[fit.richness()["estimate"].isnull().values]) == [HELD[1]]


@pytest.fixture(scope="module")
def simple():
    with without_advice():
        return [pt.fit(survey, "~ ph", factors=2, **OPTIONS) for survey in (CLEAN, BLANKED)]


def test_arguments_by_sample_may_cover_them(simple):
    def results(fit):
        samples = fit.survey.samples
        mask = (samples["year"] == 2020).to_numpy()
        return [
            fit.accumulation(4, samples=mask),
            fit.discover(4, relative_to=samples.index[mask]),
            fit.contrast({}, {"ph": samples["ph"].to_numpy() + 1}),
        ]

    for clean, blanked in zip(*map(results, simple), strict=True):
        xr.testing.assert_allclose(clean, blanked)
    with pytest.raises(pt.InputError, match="Nothing was assessed in any"):
        simple[1].accumulation(samples=HELD)


def test_tables_and_dissimilarities(simple):
    table = simple[1].tables()["samples"].set_index("sample")
    pd.testing.assert_series_equal(
        table["observed"], (Y.loc[KEPT] > 0).sum(axis=1).reindex(IDS), check_names=False
    )
    between = simple[1].dissimilarity()["estimate"]
    assert list(between["other"].values) == list(IDS)
    assert list(IDS[between[0].isnull().values]) == list(FAILED)


def test_plots_show_the_assessed_samples(simple):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    points = [pt.plot.ordination(fit, by="site").collections[0].get_offsets() for fit in simple]
    lines = [pt.plot.residuals(fit).lines[1].get_xydata() for fit in simple]
    pyplot.close("all")
    np.testing.assert_allclose(*points)
    np.testing.assert_allclose(*lines)


def test_cross_validation_predicts_them_with_their_group():
    clean, blanked = (pt.cross_validate(s, "~ ph", folds=2, by="trap", **OPTIONS) for s in (CLEAN, BLANKED))
    xr.testing.assert_allclose(blanked.sel(sample=KEPT), clean)
    assert list(IDS[blanked["predicted"].isnull().all("species").values]) == list(FAILED)
    assert blanked["fold"].values[[7, 20, 12]].tolist() == [*blanked["fold"].values[[8, 21]], 0]
    xr.testing.assert_allclose(pt.evaluate(blanked)["auc"], pt.evaluate(clean)["auc"])


def test_a_baseline_predicts_them():
    pytest.importorskip("statsmodels")
    clean, blanked = (
        pt.baselines.species_probit(s.select(species=["sp0", "sp1"]), "~ ph") for s in (CLEAN, BLANKED)
    )
    xr.testing.assert_allclose(blanked.predict(), clean.predict(SAMPLES.drop(FAILED)).reindex(sample=IDS))


def test_the_command_predicts_them(simple, tmp_path):
    simple[1].to_netcdf(tmp_path / "fit.nc")
    main(["predict", str(tmp_path / "fit.nc"), "-o", str(tmp_path / "predicted.csv")])
    np.testing.assert_allclose(
        pd.read_csv(tmp_path / "predicted.csv", index_col=0), simple[1].predict(), atol=1e-4
    )


def test_an_old_archive_whose_model_holds_them_opens_and_its_curve_leaves_them_out(monkeypatch, tmp_path):
    survey = BLANKED.select(samples=IDS.drop(FAILED))
    with monkeypatch.context() as as_before:
        as_before.setattr("pytrace.fitting.assembly.assessed_samples", lambda survey: survey)
        old = pt.fit(survey, "~ site", **OPTIONS)
    old.to_netcdf(tmp_path / "fit.nc")
    fit = pt.open_fit(tmp_path / "fit.nc")
    xr.testing.assert_allclose(fit.predict(), old.predict())
    xr.testing.assert_allclose(fit.accumulation(), pt.fit(CLEAN, **OPTIONS).accumulation())
    pyplot = pytest.importorskip("matplotlib.pyplot")
    legend = pt.plot.accumulation(fit, by="site").get_legend()
    pyplot.close("all")
    assert [text.get_text() for text in legend.get_texts()] == ["b", "c", "d"]
