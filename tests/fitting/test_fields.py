"""Fits with spatial() and temporal(), on simulated surveys with a logit link and patterns made of waves."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.special import expit

import pytrace as pt
from pytrace.cli import main
from pytrace.results.fit import record_of

pytestmark = pytest.mark.filterwarnings("ignore::pytrace.TraceWarning")
FORMULA = "~ moisture + spatial(x, y)"


def simulated(strength=1.0, places=140, visits=1, species=120):
    """The survey, and the true probabilities. One pattern is shared, and one has loadings."""
    rng = np.random.default_rng(1)
    site = np.repeat(np.arange(places), visits)
    x, y = 1000 * rng.random((2, places))[:, site]
    moisture = rng.normal(size=len(site))
    logit = rng.normal(-2.5, 1.3, species) + np.outer(moisture, rng.normal(0, 0.4, species))
    logit += strength * (
        0.7 * np.sin(y / 130)[:, None] + np.outer(np.cos(x / 150), rng.normal(0, 1.2, species))
    )
    samples = pd.DataFrame({"x": x, "y": y, "moisture": moisture, "site": [f"s{k}" for k in site]})
    samples["day"] = rng.integers(0, 20, len(site))
    table = pd.DataFrame((rng.random(logit.shape) < expit(logit)).astype(int)).add_prefix("sp")
    return pt.Survey(table, samples), pd.DataFrame(expit(logit)).add_prefix("sp")


@cache
def fitted(formula=FORMULA, strength=1.0):
    """To the first 100 samples."""
    return pt.fit(simulated(strength)[0].select(samples=np.arange(140) < 100), formula, seed=1)


def divergence(formula, strength):
    """Kullback and Leibler's, from the truth in the other 40."""
    survey, truth = simulated(strength)
    predicted = fitted(formula, strength).predict(survey.samples[100:]).to_pandas()
    p, q = truth[100:][predicted.columns].to_numpy(), predicted.to_numpy()
    return np.mean(p * np.log(p / q) + (1 - p) * np.log((1 - p) / (1 - q)))


def with_samples(survey, **columns):
    return pt.Survey(survey.presence.to_pandas(), survey.samples.assign(**columns))


def test_new_places_get_most_of_what_the_plain_model_misses():
    assert divergence(FORMULA, 1.0) < divergence("~ moisture", 1.0) / 2
    scores = fitted().ordination()["scores"][:, 0]
    assert abs(np.corrcoef(scores, np.cos(fitted().survey.samples["x"] / 150))[0, 1]) > 0.9


def test_without_a_pattern_the_field_vanishes():
    fit = fitted(FORMULA, 0.0)
    assert record_of(fit).model.predictor.factor_count == 0
    assert divergence(FORMULA, 0.0) < 1.05 * divergence("~ moisture", 0.0)
    assert pt.variance_partition(fit).sel(component="spatial(x, y)").median() < 0.05


def test_the_variance_partition_gives_the_field_its_share():
    # On the logit scale the patterns' variance is 0.25 + 0.72 for a typical species, and moisture's is 0.16.
    assert pt.variance_partition(fitted()).sel(component="spatial(x, y)").mean() > 0.6


def test_results_grow_less_certain_away_from_the_data():
    new = {"moisture": 0, "x": [500, 1150, 50_000], "y": 500}
    richness = fitted().richness(new)
    assert (np.diff(richness["sd"] / richness["estimate"]) > 0).all()
    spread = fitted().predict(new, draws=300).std("draw").mean("species")
    assert spread[0] < spread[1] < spread[2]


def test_a_sample_that_may_be_anywhere_has_the_surveys_mean_richness():
    survey = fitted().survey
    anywhere = fitted().richness(survey.samples.assign(x="any", y="any"))
    assert anywhere["estimate"].mean() == pytest.approx(survey.n_presences / 100, rel=0.01)


def test_a_plan_and_a_forecast_prefer_the_rich_place():
    candidates = pd.DataFrame({"moisture": 0, "x": 500, "y": [610, 205]}, ["poor", "rich"])
    plan = fitted().plan(candidates, 1)
    assert (plan.index[0], plan["y"].iloc[0]) == ("rich", 205)
    poor, rich = (fitted().discover(candidates.loc[[name]])["estimate"].item() for name in candidates.index)
    assert rich > poor


def test_the_range_follows_the_unit_and_ignores_the_origin():
    survey = fitted().survey
    moved = with_samples(survey, x=6.5e6 + survey.samples["x"] / 1000, y=survey.samples["y"] / 1000 - 3)
    fit = pt.fit(moved, FORMULA, seed=1)
    np.testing.assert_allclose(
        1000 * fit.posterior["spatial_range"], fitted().posterior["spatial_range"], rtol=1e-3
    )
    xr.testing.assert_allclose(fit.predict(), fitted().predict(), rtol=1e-3)


def test_the_date_line_is_no_edge():
    survey = fitted().survey
    degrees = survey.samples[["x", "y"]] / 111.195  # the coordinates are taken as km
    fits = [
        pt.fit(
            with_samples(survey, lon=(degrees["x"] + west + 180) % 360 - 180, lat=degrees["y"] - 4),
            "~ moisture + spatial(lon, lat, lonlat = TRUE)",
            seed=1,
        )
        for west in (10, 175)
    ]
    assert fits[0].posterior["spatial_range"].attrs["unit"] == "km"
    for fit in fits:
        ratio = fit.posterior["spatial_range"].median() / fitted().posterior["spatial_range"].median()
        assert ratio == pytest.approx(1, abs=0.05)
        xr.testing.assert_allclose(fit.predict(), fitted().predict(), atol=0.01)


def test_threads_and_the_order_of_samples_change_nothing():
    survey = fitted().survey
    xr.testing.assert_identical(pt.fit(survey, FORMULA, seed=1, threads=1).posterior, fitted().posterior)
    shuffled = survey.select(samples=np.random.default_rng(0).permutation(survey.samples.index))
    expected = fitted().predict()
    xr.testing.assert_allclose(
        pt.fit(shuffled, FORMULA).predict().reindex_like(expected), expected, rtol=1e-4
    )


def test_points_a_hair_apart_predict_as_repeated_ones_do():
    survey, _ = simulated(places=40, visits=3)
    scattered = with_samples(survey, x=survey.samples["x"] + np.random.default_rng(0).normal(0, 0.01, 120))
    new = {"moisture": 0, "x": [200, 500, 800], "y": [300, 600, 100]}
    repeated, apart = (pt.fit(each, FORMULA, seed=1).richness(new) for each in (survey, scattered))
    assert (abs(repeated["estimate"] - apart["estimate"]) < repeated["sd"]).all()


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("~ moisture + spatial(x, y) + temporal(day) + (1 | site)", {}),
        ("~ x + y + spatial(x, y, factors = 2) + temporal(day, factors = 1)", {"factors": 1}),
        ("~ s(moisture) + spatial(x, y, factors = 0)", {}),
        ("~ moisture + spatial(x, y)", {"sample_effects": False, "ranks": ["genus"]}),
        ("~ day + temporal(day)", {"tail": "trace", "priors": pt.Priors(gamma=15)}),
    ],
)
def test_beside_other_terms_and_after_saving(formula, options, tmp_path):
    survey, _ = simulated(places=30, visits=3, species=60)
    table = survey.presence.to_pandas()
    taxonomy = pd.DataFrame({"genus": [f"g{j % 6}" for j in range(table.shape[1])]}, table.columns)
    fit = pt.fit(pt.Survey(table, survey.samples, taxonomy), formula, seed=1, **options)
    assert fit.diagnostics["converged"]
    assert fit.richness()["estimate"].mean() == pytest.approx(survey.n_presences / 90, rel=0.1)
    assert "The range" in " ".join(fit.summary().split())
    assert np.isfinite(fit.richness_effects()["upper"]).all()

    fit.to_netcdf(tmp_path / "fit.nc")
    opened = pt.open_fit(tmp_path / "fit.nc")
    new = survey.samples[:6].assign(x=[1, 2, 3, 4, 5, 6], day=[3.5, 30, 2, 1, 0, 7])
    given = table[:6].iloc[:, :5]
    xr.testing.assert_allclose(opened.predict(new, given=given), fit.predict(new, given=given), rtol=1e-9)
    xr.testing.assert_allclose(opened.discover(new), fit.discover(new), rtol=1e-9)
    xr.testing.assert_identical(opened.posterior, fit.posterior)


def test_richness_through_time_follows_the_pattern():
    survey = fitted().survey
    curve = pt.fit(with_samples(survey, t=survey.samples["y"]), "~ moisture + temporal(t)").richness_curve(
        "t"
    )
    assert np.corrcoef(np.log(curve["estimate"]), np.sin(curve["t"] / 130))[0, 1] > 0.9


def test_a_checkpoint_carries_on_and_is_refused_for_other_places(tmp_path):
    survey = fitted().survey
    pt.fit(survey, FORMULA, iterations=2, checkpoint=tmp_path / "state.nc")
    resumed = pt.fit(survey, FORMULA, checkpoint=tmp_path / "state.nc")
    assert abs(resumed.predict() - fitted().predict()).mean() < 0.005
    with pytest.raises(pt.InputError, match="not a checkpoint of this"):
        pt.fit(with_samples(survey, x=survey.samples["x"] ** 2), FORMULA, checkpoint=tmp_path / "state.nc")


def test_from_the_command_line(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fitted().survey.to_netcdf("survey.nc")
    assert main(["fit", "survey.nc", "--formula", FORMULA, "--seed", "1", "-o", "fit.nc"]) == 0
    xr.testing.assert_allclose(
        pt.open_fit("fit.nc").posterior["spatial_range"], fitted().posterior["spatial_range"]
    )
