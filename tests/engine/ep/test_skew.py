"""The corrected evidences and moments, against quadrature where plain EP is furthest off."""

import numpy as np
import pytest
from scipy.special import log_ndtr, logsumexp

from pytrace.engine.ep import skew
from pytrace.engine.ep.integration import integrate
from pytrace.engine.model.intensity import MIN_DELTA, Intensity
from pytrace.engine.model.posterior import Posteriors
from pytrace.engine.model.rows import Rows


def by_quadrature(signs, rows, intensity):
    """log Z, alpha's mean and variance, and the derivative of log Z by the log of the units' variance."""
    sd = intensity.unit_variance**0.5
    alpha = np.linspace(-12, 9, 421) * np.hypot(1, sd)
    z = np.linspace(-7, 7, 141)
    logs = intensity.shift[0] * alpha - intensity.precision[0, 0] * alpha**2 / 2
    by_variance = 0
    units = np.arange(len(signs)) if rows.unit is None else rows.unit
    for unit in np.unique(units):
        terms = -(z**2) / 2 - logsumexp(-(z**2) / 2)
        for i in np.flatnonzero(units == unit):
            terms = terms + log_ndtr(signs[i] * (alpha[:, None] + rows.offset[i] + sd * z))
        of_unit = logsumexp(terms, axis=1)
        logs = logs + of_unit
        by_variance = by_variance + (np.exp(terms - of_unit[:, None]) @ z**2 - 1) / 2
    weights = np.exp(logs - logsumexp(logs))
    mean = weights @ alpha
    log_evidence = logsumexp(logs) + np.log(alpha[1] - alpha[0])
    return log_evidence, mean, weights @ (alpha - mean) ** 2, weights @ by_variance


@pytest.mark.parametrize("presences", [1, 3, 30])
@pytest.mark.parametrize(
    ("size", "variance", "kappa", "delta"),
    [(1, 0, 1, MIN_DELTA), (1, 0, 1.9, 0.35), (5, 0.8, 0.3, 1.2), (20, 0.5, 1, 0.3), (3, 20, 0.3, 0.06)],
)
def test_alpha_and_units_are_integrated_exactly(presences, size, variance, kappa, delta):
    offset = np.random.default_rng(0).normal(0, 0.3, 60)
    rows = Rows(np.ones((60, 1)), offset, np.ones(60), np.arange(60) // size if variance else None)
    intensity = Intensity(0.0, np.array([-kappa - 2 * delta]), np.array([[delta]]), variance)
    signs = np.where(np.arange(60) < presences, 1, -1).astype(np.int8)
    log_evidence, mean, alpha_variance, by_variance = by_quadrature(signs, rows, intensity)

    # With alpha alone only the quadrature errs. It leaves out 0.1% of a singleton's mass, far in its tail.
    found = integrate(signs[:, None], rows, intensity)
    assert found.log_evidence[0] == pytest.approx(log_evidence, abs=0.005)
    assert found.posteriors.mean[0, 0] == pytest.approx(mean, abs=0.02 * alpha_variance**0.5)
    assert found.posteriors.covariance[0, 0, 0] == pytest.approx(alpha_variance, rel=0.06)
    assert found.unit_variance_slope[0] == pytest.approx(by_variance, abs=0.02, rel=0.02)


def test_a_cliff_in_the_profile_is_not_overshot():
    def log_ratio(z):  # of a thousand absences that only a large alpha contradicts
        return 1000 * log_ndtr(9 - 2.2 * z)

    z = np.linspace(-8, 8, 1601)
    weights = np.exp(log_ratio(z) - z**2 / 2) * (z[1] - z[0]) / np.sqrt(2 * np.pi)
    standard = Posteriors.without_units(np.zeros((1, 1)), np.ones((1, 1, 1)))
    found = skew.corrected(log_ratio(skew.NODES)[None], standard, None)
    # The nodes cannot place the cliff exactly. An overshoot errs by whole standard deviations.
    assert found.log_factor[0] == pytest.approx(np.log(weights.sum()), abs=0.1)
    assert found.posteriors.mean[0, 0] == pytest.approx(weights @ z / weights.sum(), abs=0.1)
