import numpy as np
import pytest
from scipy.sparse import csc_array

from pytrace.engine.ep.patterns import Incidence
from pytrace.engine.estimation.likelihood import Likelihood
from pytrace.engine.model.intensity import Family
from pytrace.engine.model.structure import Structure
from pytrace.numerics.arrays import Rows
from pytrace.numerics.workers import Workers


def differences(function, point, step=1e-4):
    return np.array(
        [(function(point + e) - function(point - e)) / (2 * step) for e in step * np.eye(len(point))]
    )


@pytest.mark.parametrize(
    ("flexible", "beta_variance", "gamma"),
    [(True, None, None), (False, None, None), (True, 0.5, 9.0), (True, None, 9.0)],
)
def test_gradient_matches_finite_differences(flexible, beta_variance, gamma):
    rng = np.random.default_rng(0)
    count, family = 70, Family(2, flexible=flexible, beta_variance=beta_variance)
    present = rng.random((count, 90)) < rng.beta(0.4, 3, 90)
    present[rng.integers(count, size=90), np.arange(90)] = True
    missing = (rng.random(present.shape) < 0.1) & ~present
    x, offset = np.column_stack([np.ones(count), rng.normal(size=(count, 2))]), rng.normal(0, 0.3, count)
    likelihood = Likelihood(
        Incidence.merge(csc_array(present), csc_array(missing)), family, Workers(), gamma, 1e-9
    )
    phi = family.start(x) + rng.normal(0, 0.2, len(family.start(x)))

    def at(phi, offset):
        return likelihood(
            phi, Rows(x, offset, np.full(count, 1.05)), Rows(np.eye(1, 3), np.zeros(1), np.ones(1))
        )

    result = at(phi, offset)
    np.testing.assert_allclose(
        result.gradient, differences(lambda p: at(p, offset).value, phi), rtol=1e-4, atol=1e-3
    )
    np.testing.assert_allclose(
        result.slope[0], differences(lambda o: at(phi, o).value, offset), rtol=1e-4, atol=1e-3
    )
    np.testing.assert_allclose(
        family.log_prior(phi)[1], differences(lambda p: family.log_prior(p)[0], phi), atol=1e-5
    )


def test_gradients_of_levels_and_factor_scores():
    rng, count = np.random.default_rng(1), 30
    structure = Structure(np.column_stack([np.arange(count) % 3, np.arange(count) // 5]), np.array([-1]))
    present = rng.random((count, 80)) < rng.beta(0.4, 3, 80)
    present[rng.integers(count, size=80), np.arange(80)] = True
    family = Family(1, flexible=True, structure=structure)
    x, unit = structure.place(np.column_stack([np.ones(count), rng.normal(size=(count, 5))]), structure.units)
    likelihood = Likelihood(
        Incidence.merge(csc_array(present), csc_array(present & False)), family, Workers(), None, 1e-9
    )
    phi = family.start(x) + 0.2

    def at(phi, scores):
        rows = Rows(np.column_stack([x[:, :-1], scores]), np.zeros(count), np.ones(count), unit)
        return likelihood(phi, rows, rows[:1])

    scores = x[:, -1] / 3
    result = at(phi, scores)
    np.testing.assert_allclose(
        result.gradient, differences(lambda p: at(p, scores).value, phi), rtol=1e-4, atol=1e-3
    )
    np.testing.assert_allclose(
        result.slope[1], differences(lambda s: at(phi, s).value, scores), rtol=1e-4, atol=1e-3
    )
