"""Interpolated rates, against those that EP gives for every sample."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr

import pytrace as pt
from pytrace.engine.discovery import rates
from pytrace.engine.prediction import many_rates
from pytrace.engine.prediction.samples import new_samples, repeated_samples
from pytrace.engine.prediction.unseen import History
from pytrace.errors import without_advice
from pytrace.numerics.workers import Workers, workers
from pytrace.results.fit import Fit, record_of

SAMPLES = 800
FORMULAS = ["~ 1", "~ a + b", "~ a + b + (1 | site)"]


@cache
def fit_of(formula):
    """Strong responses, and sites of very unequal size, the largest with more samples than stand for it."""
    rng = np.random.default_rng(1)
    x = rng.normal(size=(SAMPLES, 2))
    site = np.minimum(rng.geometric(0.2, SAMPLES), 15) - 1
    latent = rng.normal(-3.6, 0.8, 600) + x @ rng.normal(0, 0.5, (2, 600)) + rng.normal(0, 0.3, (SAMPLES, 1))
    latent += rng.normal(0, 0.6, (15, 600))[site]
    samples = pd.DataFrame({"a": x[:, 0], "b": x[:, 1], "site": site.astype(str)})
    with without_advice():
        return pt.fit(
            pt.Survey(rng.random(latent.shape) < ndtr(latent), samples), formula, iterations=10, seed=1
        )


@pytest.fixture
def computed(monkeypatch):
    """The numbers of rates that EP was asked for."""
    counts = []
    original = History._rates
    monkeypatch.setattr(
        History, "_rates", lambda self, count, *rest: counts.append(count) or original(self, count, *rest)
    )
    return counts


def assert_close(found, exact):
    errors = found.log_rate - exact.log_rate
    assert np.sqrt(np.mean(errors**2)) < 0.02
    assert np.abs(errors).max() < 0.1
    assert found.rate.sum() == pytest.approx(exact.rate.sum(), rel=0.005)
    np.testing.assert_allclose(found.slope, exact.slope, rtol=0.05)
    np.testing.assert_allclose(found.rate @ found.by_shape, exact.rate @ exact.by_shape, rtol=0.01)
    sds = [np.linalg.norm(each.rate @ each.sensitivity) for each in (found, exact)]
    assert sds[0] == pytest.approx(sds[1], rel=0.01)


@pytest.mark.parametrize("formula", FORMULAS)
def test_left_out_rates_are_the_exact_ones_for_less_work(formula, computed):
    model = record_of(fit_of(formula)).model
    fresh = new_samples(model, model.predictor.in_new_units())
    for stand_ins in [None, repeated_samples(model).rows, fresh.rows]:
        computed.clear()
        found = many_rates.all_left_out(model, Workers(), stand_ins)
        assert sum(computed) < SAMPLES / 2
        assert_close(found, History.of(model).rates_left_out(model.order, Workers(), stand_ins))


@pytest.mark.parametrize("formula", FORMULAS)
def test_rates_of_repeats_are_the_exact_ones(formula):
    model = record_of(fit_of(formula)).model
    found = many_rates.all_alone(model, model.rows, Workers())
    assert_close(found, History.of(model).rates_alone(model.rows, Workers()))


def test_rates_that_are_not_smooth_are_all_computed(monkeypatch):
    monkeypatch.setattr(many_rates, "_depletion", lambda history, rows, *rest: np.zeros(len(rows)))
    model = record_of(fit_of(FORMULAS[2])).model
    exact = History.of(model).rates_left_out(model.order, Workers())
    np.testing.assert_allclose(many_rates.all_left_out(model, Workers()).rate, exact.rate, rtol=1e-3)


def test_partly_searched_samples_keep_their_rates():
    model = record_of(fit_of(FORMULAS[2])).model
    model = replace(
        model, searched=np.random.default_rng(1).choice([0, 0.7, 1], SAMPLES, p=[0.05, 0.1, 0.85])
    )
    exact = History.of(model).rates_alone(model.rows, Workers())
    assert_close(many_rates.all_alone(model, model.rows, Workers()), exact)


def test_threads_do_not_change_the_rates():
    model = record_of(fit_of(FORMULAS[2])).model
    with workers(1) as one, workers(3) as three:
        found = [many_rates.all_left_out(model, team).log_rate for team in (one, three)]
    np.testing.assert_array_equal(*found)


@pytest.mark.parametrize("formula", FORMULAS[1:])
def test_forecasts_are_those_from_exact_rates(formula, monkeypatch):
    def forecasts():
        fit = Fit(replace(record_of(fit_of(formula))))  # which remembers no rates
        with without_advice():
            return [fit.discover(future, draws=4000) for future in (SAMPLES, fit.survey.samples.iloc[:100])]

    found = forecasts()
    monkeypatch.setattr(many_rates, "MAX_EXACT", SAMPLES)
    monkeypatch.setattr(rates, "MAX_EXACT", SAMPLES)
    for ours, exact in zip(found, forecasts(), strict=True):
        np.testing.assert_allclose(ours.estimate, exact.estimate, rtol=0.01)
        np.testing.assert_allclose(ours.sd[-1], exact.sd[-1], rtol=0.05)
