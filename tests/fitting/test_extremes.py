"""Simulated surveys at the edge of what the approximations can take."""

import numpy as np
import pytest
from scipy.special import ndtr

import pytrace as pt
from pytrace.engine.model import priors
from pytrace.engine.model.hyperparameters import Parameterisation
from pytrace.engine.model.terms import Predictor
from tests.surveys import advice_from, survey_of


@pytest.mark.parametrize("run", [2, 8])
def test_replicates_that_nearly_agree(run):
    """By chance the first has no singleton. In the second a fixed correction for skew leads away from the mode."""
    rng = np.random.default_rng(0).spawn(run + 1)[run]
    chance = ndtr(rng.normal(-2.8, 0.9, 1500))
    extract = np.repeat(np.arange(40), 3)
    present = (rng.random((40, 1500)) < chance)[extract] & (rng.random((120, 1500)) < 0.9)
    survey = survey_of(present[:60], extract=[f"e{e}" for e in extract[:60]])
    fit, advice = advice_from(pt.fit, survey, "~ (1 | extract)", seed=1)
    assert fit.diagnostics.converged
    assert "filtered" not in advice
    # About 500 presences in extracts, so three standard errors are 14%.
    assert fit.richness({"extract": ["new"]}).estimate.item() == pytest.approx(0.9 * chance.sum(), rel=0.14)


@pytest.mark.parametrize(
    "chance", [np.full(20_000, 0.002), 0.1 / np.arange(1, 30_000) ** 0.6], ids=["even", "Zipf"]
)
def test_nearly_all_species_are_singletons(chance):
    present = np.random.default_rng(1).random((50, len(chance))) < chance
    fit = pt.fit(survey_of(present), seed=1)
    # At least 700 presences, so three standard errors are 12%.
    assert fit.richness().estimate.mean().item() == pytest.approx(present.sum(axis=1).mean(), rel=0.12)
    planned = fit.discover(fit.survey.samples).isel(effort=-1)
    assert planned.lower < planned.estimate < planned.upper


def test_the_prior_keeps_a_response_from_vanishing_beyond_the_digits():
    x = np.column_stack([np.ones(4), [-1, -1, 1, 1]])
    parameterisation = Parameterisation(Predictor(x, np.zeros(4), ()), flexible=False)
    at_sd = {
        sd: priors.log_prior(parameterisation, np.array([0, -np.log(sd)]), np.ones(1))
        for sd in (1e-2, 1e-3, 1e-6)
    }
    assert at_sd[1e-3] - at_sd[1e-2] == pytest.approx(np.log(0.1) + 0.018, abs=0.02)  # the exponential law's
    assert at_sd[1e-6] < at_sd[1e-3] - 1000
