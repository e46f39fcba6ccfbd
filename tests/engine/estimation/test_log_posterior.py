"""Every gradient against finite differences of the value."""

import numpy as np
import pytest
from scipy.sparse import csc_array

from pytrace.engine.ep.patterns import Patterns
from pytrace.engine.estimation.factor_scores import FactorEstimator
from pytrace.engine.estimation.likelihood import Likelihood
from pytrace.engine.estimation.log_posterior import LogPosterior, Parameters
from pytrace.engine.estimation.shared_effect import SharedEffectEstimator
from pytrace.engine.model.hyperparameters import Parameterisation
from pytrace.engine.model.terms import SAMPLES, Kind, Predictor, Term
from pytrace.numerics.basis import Basis
from pytrace.numerics.workers import Workers

COUNT = 70
SITE = Basis.indicators(np.arange(COUNT) % 3, 3)
TRAP = Basis.indicators(np.arange(COUNT) // 5, 14)
SAMPLE_EFFECT = Term(SAMPLES, Kind.SHARED, Basis.identity(COUNT))
LEVELS = (Term("site", Kind.OWN, SITE), Term("trap", Kind.OWN, TRAP))
FACTORS = (Term(SAMPLES, Kind.FACTOR, Basis.identity(COUNT)), Term("trap", Kind.FACTOR, TRAP))
WAVES = Term("waves", Kind.OWN, Basis.dense(np.cos(np.outer(np.arange(COUNT), [0.1, 0.2]))))


def log_posterior_of(terms, flexible, beta_variance, gamma, rng):
    present = rng.random((COUNT, 90)) < rng.beta(0.4, 3, 90)
    present[rng.integers(COUNT, size=90), np.arange(90)] = True
    missing = (rng.random(present.shape) < 0.1) & ~present
    x = np.column_stack([np.ones(COUNT), rng.normal(size=(COUNT, 2))])
    predictor = Predictor(x, rng.normal(0, 0.3, COUNT), (*terms, SAMPLE_EFFECT))
    parameterisation = Parameterisation(predictor, flexible=flexible, beta_variance=beta_variance)
    patterns = Patterns.merge(csc_array(present), csc_array(missing))
    return LogPosterior(
        predictor,
        parameterisation,
        Likelihood(patterns, parameterisation, Workers(), gamma, 1e-9),
        SharedEffectEstimator(predictor, learns_nu=beta_variance is None),
        FactorEstimator(predictor),
    )


@pytest.mark.parametrize(
    ("terms", "flexible", "beta_variance", "gamma"),
    [
        ((), True, None, None),
        ((), False, None, None),
        ((), True, 0.5, 9.0),
        ((), True, None, 9.0),
        ((*LEVELS, *FACTORS), True, None, None),
        ((WAVES,), True, None, None),
        (LEVELS, True, None, 9.0),
    ],
)
def test_gradient_matches_finite_differences(terms, flexible, beta_variance, gamma):
    rng = np.random.default_rng(0)
    log_posterior = log_posterior_of(terms, flexible, beta_variance, gamma, rng)
    phi = log_posterior.parameterisation.start(log_posterior.predictor.x)

    def allowed(vector):
        parts = log_posterior.unpack(vector)
        effects = log_posterior.shared.project(parts.effects)
        return Parameters(parts.phi, effects, log_posterior.factors.project(parts.weights)).joined()

    size = len(phi) + COUNT + len(log_posterior.factors)
    position = log_posterior.position_of(
        allowed(np.pad(phi, (0, size - len(phi))) + rng.normal(0, 0.2, size))
    )
    log_posterior.revise(position, log_posterior.log_likelihood(position))
    gradient = log_posterior(position).gradient
    steps = [1e-4 * allowed(direction) for direction in np.eye(size)]
    differences = [
        log_posterior(position + step).value - log_posterior(position - step).value for step in steps
    ]
    np.testing.assert_allclose(gradient, np.array(differences) / 2e-4, rtol=1e-4, atol=1e-3)
