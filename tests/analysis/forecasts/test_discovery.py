from dataclasses import replace

import numpy as np
import pytest

import pytrace as pt
from pytrace import theory
from pytrace.engine.model.commonness import Shape
from pytrace.results.fit import record_of
from tests.surveys import fungi_fit, small, small_fit


def test_the_papers_limit_follows_theorem_3():
    survey = pt.simulate(100, gamma=50, seed=4).survey
    forecast = (
        pt.fit(survey, tail="trace", sample_effects=False).discover(300).estimate.sel(effort=[1, 50, 300])
    )
    totals = theory.expected_total_richness(1, [100, 101, 150, 400])
    np.testing.assert_allclose(forecast, survey.n_species * (totals[1:] / totals[0] - 1), rtol=0.03)


def test_fungi_forecast_is_near_the_peers():
    last = fungi_fit().discover(134).sel(effort=134)
    assert 200 < last.estimate < 320
    assert last.lower < last.estimate < last.upper


@pytest.mark.parametrize("future", [30, small().samples.iloc[:30]])
def test_shape_and_draws(future):
    forecast = small_fit().discover(future, draws=4000, level=0.5)
    assert forecast.effort.values.tolist() == list(range(1, 31))
    assert forecast["draws"].dims == ("effort", "draw")
    assert (forecast["draws"].diff("effort") >= 0).all()
    np.testing.assert_allclose(forecast["draws"].mean("draw"), forecast.estimate, rtol=0.06)
    last = forecast.isel(effort=-1)
    assert ((last.lower <= last["draws"]) & (last["draws"] <= last.upper)).mean() == pytest.approx(
        0.52, abs=0.04
    )


def test_a_longer_forecast_extends_a_shorter_one():
    np.testing.assert_allclose(small_fit().discover(120).estimate[:17], small_fit().discover(17).estimate)


def test_the_total_does_not_depend_on_the_order_of_planned_samples():
    planned = small().samples.sort_values("depth")
    forwards, backwards = (small_fit().discover(rows).estimate.values for rows in (planned, planned[::-1]))
    assert forwards[-1] == pytest.approx(backwards[-1], rel=0.02)
    assert forwards[9] != pytest.approx(backwards[9], rel=0.1)


@pytest.mark.parametrize("effort", [0, -3, 2.5, True, 10**9])
def test_bad_effort(effort):
    with pytest.raises(pt.InputError, match="whole number"):
        small_fit().discover(effort)


def test_going_far_beyond_the_data_is_announced():
    with pytest.warns(pt.TraceWarning, match="more than 3 times the 40 fitted"):
        small_fit().discover(121)
    with pytest.warns(pt.TraceWarning, match="1 of the 2 future samples lie far outside .* 'depth'"):
        far = small_fit().discover({"site": ["north", "north"], "depth": [9.0, 0.0]})
    near = small_fit().discover({"site": "north", "depth": 0.0})
    assert far.sd[0] > 2 * near.sd[0]


@pytest.mark.filterwarnings("ignore:.*outside the sampled range")
def test_species_new_to_a_part_of_the_survey():
    forecasts = []
    truths = []
    for seed in range(12):
        survey = pt.simulate(70, covariates=1, gamma=60, delta=0.2, sample_variance=0.1, seed=seed).survey
        present = survey.presence.values > 0
        past = survey.select(samples=np.arange(70) < 50)
        fit = pt.fit(past, "~ x1", draws=10, seed=seed)
        forecasts.append(
            fit.discover(survey.samples[50:], relative_to=past.samples.index[:10], draws=200).isel(effort=-1)
        )
        truths.append(np.sum(present[50:].any(axis=0) & ~present[:10].any(axis=0)))
    errors = [
        (last.estimate.item() - truth) / last.sd.item() for last, truth in zip(forecasts, truths, strict=True)
    ]
    assert abs(np.mean(errors)) < 0.7
    assert 0.5 < np.std(errors) < 1.5
    whole = fit.discover(5, relative_to=past.samples.index)
    np.testing.assert_array_equal(whole.estimate, fit.discover(5).estimate)


def test_forecasts_follow_the_rare_end_when_the_law_is_wrong():
    """Common species, and a separate crowd of rare ones: no normal law for alpha describes both."""
    rng = np.random.default_rng(0)
    chances = np.concatenate([rng.beta(2, 5, 1500), np.exp(rng.normal(-6, 1, 8000))])
    survey = pt.Survey(rng.random((60, len(chances))) < chances)
    expected = np.sum((1 - chances) ** 60 * (1 - (1 - chances) ** 60))
    fit = pt.fit(survey, seed=1)
    record = record_of(fit)
    model = replace(record.model, intensity=replace(record.model.intensity, shape=Shape.none()))
    plain = pt.Fit(replace(record, draws=replace(record.draws, model=model)))
    errors = [abs(np.log(model.discover(60).estimate.values[-1] / expected)) for model in (fit, plain)]
    assert errors[0] < min(0.2, errors[1] / 2)


def test_accumulation_is_the_mean_over_orders_and_joins_the_forecast():
    curve = small_fit().accumulation(10)
    present = small().presence.values
    rng = np.random.default_rng(0)
    orders = [np.maximum.accumulate(rng.permutation(present)).sum(axis=1) for _ in range(3000)]
    np.testing.assert_allclose(curve.estimate[:40], np.mean(orders, axis=0), atol=0.7)
    np.testing.assert_allclose(
        curve.estimate[curve.is_forecast] - small().n_species, small_fit().discover(10).estimate
    )
