"""The flexible law of commonness, on communities whose every species has a known chance."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import pytrace as pt
from pytrace.analysis.forecasts.filtering import detected_min_prevalence
from pytrace.engine.model.commonness import Profiles
from tests.surveys import advice_from, small, survey_of

SAMPLES = 60


def community(chances, seed=1):
    """The presences, and the expected number of new species in as many samples again."""
    present = np.random.default_rng(seed).random((SAMPLES, len(chances))) < chances
    return present, np.sum(1 - (1 - chances[~present.any(axis=0)]) ** SAMPLES)


def log_normal():
    return community(-np.expm1(-np.random.default_rng(0).lognormal(-4, 1.8, 1500)))


def test_strays_are_forecast_and_leave_the_pool_unbounded():
    present, expected = community(np.append(np.linspace(0.1, 0.8, 120), np.full(1500, 0.0015)))
    fit = pt.fit(survey_of(present), seed=1)
    # About 125 singletons, so three standard errors are 30%.
    assert fit.discover(SAMPLES).estimate[-1] == pytest.approx(expected, rel=0.3)
    pool = fit.pool()
    assert not pool["bounded"]
    assert fit.survey.n_species < pool["lower"] <= 1620
    assert "at least" in pool.statement


def test_a_finished_inventory_has_nothing_left():
    fit = pt.fit(survey_of(community(np.linspace(0.2, 0.7, 150))[0]), seed=1)
    assert fit.discover(SAMPLES).upper[-1] <= 3
    assert 150 <= fit.pool()["upper"] <= 155


@pytest.mark.parametrize("least", [2, 3])
def test_a_filter_is_detected_and_widens_the_forecast(least):
    present, expected = log_normal()
    survey = survey_of(present & (present.sum(axis=0) >= least))
    detected, advice = advice_from(pt.fit, survey, seed=1)
    assert f"min_prevalence={least}" in advice
    stated = pt.fit(survey, min_prevalence=least, seed=1).discover(SAMPLES)
    xr.testing.assert_identical(advice_from(detected.discover, SAMPLES)[0], stated)
    assert stated.lower[-1] < expected < stated.upper[-1]
    whole = pt.fit(survey_of(present), seed=1).discover(SAMPLES)
    assert (stated.upper - stated.lower)[-1] > 2 * (whole.upper - whole.lower)[-1]


def test_a_filter_is_archived(tmp_path):
    present, _ = log_normal()
    fit = pt.fit(survey_of(present & (present.sum(axis=0) >= 2)), min_prevalence=2, seed=1)
    fit.to_netcdf(tmp_path / "fit.nc")
    opened = pt.open_fit(tmp_path / "fit.nc")
    xr.testing.assert_identical(opened.discover(10), fit.discover(10))
    xr.testing.assert_identical(opened.richness(), fit.richness())


def test_a_filter_that_the_table_contradicts_is_refused():
    with pytest.raises(pt.InputError, match="such species are there"):
        pt.fit(small(), min_prevalence=2)


@given(st.lists(st.integers(1, 30), max_size=200))
def test_a_table_with_a_singleton_is_never_taken_as_filtered(prevalence):
    prevalence = np.array([1, *prevalence])
    assert detected_min_prevalence(prevalence, prevalence) == 1


@given(arrays(float, (3, 5), elements=st.floats(-4, 3)))
def test_moving_a_posterior_to_the_knots_keeps_its_mass_and_mean(alphas):
    knots = np.linspace(-4, 3, 12)
    on_knots = Profiles(alphas, np.full((3, 5), 0.2)).on(knots)
    np.testing.assert_allclose(on_knots.sum(axis=1), 1)
    np.testing.assert_allclose(on_knots @ knots, alphas.mean(axis=1), atol=1e-9)
