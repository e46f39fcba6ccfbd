"""The default fit against simulated truth, and against held-out real data."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import pytrace as pt
from tests.outside import shared
from tests.surveys import FUNGI_FORMULA, advice_from, fungi

TRUTH = {
    "gamma": 30,
    "nu": [0.3, -0.2],
    "beta_variance": [0.2, 0.1],
    "kappa": 0.8,
    "delta": 0.3,
    "sample_variance": 0.15,
}


@cache
def replicates():
    """Fits to the first 80 samples of 140."""
    found = []
    for seed in range(60):
        simulation = pt.simulate(140, covariates=2, seed=seed, **TRUTH)
        past, future = (
            simulation.survey.select(samples=(np.arange(140) < 80) == side) for side in (True, False)
        )
        found.append((simulation, pt.fit(past, "~ x1 + x2", draws=400, seed=seed), future))
    return found


def test_coefficient_intervals_cover():
    hits = []
    for simulation, fit, _ in replicates():
        summary = fit.coefficients
        truth = simulation.truth["coefficients"].sel(species=summary.species)
        hits.append(((summary.lower < truth) & (truth < summary.upper)).mean("species").values)
        assert np.corrcoef(summary.estimate[:, 0], truth[:, 0])[0, 1] > 0.8
    assert all(0.85 < coverage < 0.95 for coverage in np.mean(hits, axis=0))


@pytest.mark.parametrize("name", ["gamma", "nu", "beta_sd", "kappa", "delta", "sample_variance"])
def test_hyperparameters_are_recovered(name):
    truth = np.sqrt(TRUTH["beta_variance"]) if name == "beta_sd" else np.array(TRUTH[name])
    draws = np.array([fit.posterior[name].values[0] for _, fit, _ in replicates()])
    lower, upper = np.quantile(draws, [0.05, 0.95], axis=1)
    np.testing.assert_allclose(draws.mean(axis=(0, 1)), truth, rtol=0.12)
    assert np.mean((lower < truth) & (truth < upper)) >= 0.78


@pytest.mark.parametrize("knows_covariates", [True, False])
@pytest.mark.filterwarnings("ignore:.*outside the sampled range")
def test_forecasts_are_unbiased_and_cover(knows_covariates):
    rows = []
    for simulation, fit, future in replicates():
        last = fit.discover(future.samples if knows_covariates else 60).isel(effort=-1)
        truth = simulation.survey.n_species - fit.coefficients.sizes["species"]
        rows.append([truth, last.estimate.item(), last.lower <= truth <= last.upper])
    truth, estimate, coverage = np.mean(rows, axis=0)
    assert estimate == pytest.approx(truth, rel=0.08)
    assert 0.8 <= coverage <= 0.98


def test_richness_of_new_samples_is_unbiased():
    pairs = [(fit.richness(new.samples).estimate.sum(), new.n_presences) for _, fit, new in replicates()]
    assert np.divide(*np.sum(pairs, axis=0)) == pytest.approx(1, abs=0.04)


def test_missing_cells_are_not_absences():
    simulation = pt.simulate(100, gamma=60, delta=0.3, seed=1)
    table = simulation.survey.presence.to_pandas().astype(float)
    holed = table.mask(np.random.default_rng(1).random(table.shape) < 0.4)
    whole, partial = (
        pt.fit(pt.Survey(t, missing="unassessed"), seed=1).richness().estimate.values.mean()
        for t in (table, holed)
    )
    assert partial == pytest.approx(whole, rel=0.04)


def test_an_offset_acts_as_a_known_effect():
    samples = pd.DataFrame({"effort": np.random.default_rng(2).normal(3, 0.5, 120)})
    formula = "~ offset(effort - 3)"
    simulation = pt.simulate(120, covariates=samples, formula=formula, gamma=40, delta=0.3, seed=2)
    fit = pt.fit(simulation.survey, "~ offset(effort)", seed=1)
    errors = fit.coefficients.estimate - (simulation.truth["coefficients"] - 3)
    assert abs(errors.mean()) < 0.05
    assert fit.posterior["sample_variance"].mean() < 0.01


def test_held_out_log_loss_on_fungi():
    folds = pd.read_csv(shared("reference/fungi_folds.csv"))
    losses = []
    for fold in folds["fold"].unique():
        train, test = (
            fungi().select(samples=folds["sample"][(folds["fold"] == fold) == side]) for side in (False, True)
        )
        predicted = advice_from(pt.fit, train, FUNGI_FORMULA)[0].predict(test.samples)
        observed = test.presence.sel(species=predicted.species)
        losses.append(-np.log(np.where(observed, predicted, 1 - predicted)).mean())
    assert np.mean(losses) <= 0.164
