import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import log_ndtr, logsumexp

from pytrace import theory
from pytrace.engine.ep.batches import Request
from pytrace.engine.ep.integration import integrate
from pytrace.engine.ep.pattern_sets import PatternSet
from pytrace.engine.ep.patterns import first_sightings
from pytrace.engine.model.intensity import MIN_DELTA, Intensity
from pytrace.engine.model.rows import Rows
from pytrace.numerics.workers import Workers
from tests.engine.ep.twin import expectation_propagation


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.integers(1, 6), st.integers(1, 40))
def test_kernel_matches_its_twin(seed, size, count):
    rng = np.random.default_rng(seed)
    x = np.column_stack([np.ones(count), rng.normal(size=(count, size - 1))])
    rows = Rows(x, rng.normal(0, 0.5, count), rng.uniform(1, 1.5, count))
    root = rng.normal(size=(size, size + 3))
    intensity = Intensity(rng.normal(), rng.normal(size=size), root @ root.T + 0.1 * np.eye(size))
    signs = rng.choice(np.array([-1, 0, 1], np.int8), (count, 3), p=[0.7, 0.1, 0.2])
    block = integrate(signs, rows, intensity, tolerance=1e-11, is_skewed=False)
    for j in range(3):
        ours = (
            block.log_evidence[j],
            block.posteriors.mean[j],
            block.posteriors.covariance[j],
            block.slope[:, j],
        )
        for value, expected in zip(
            ours, expectation_propagation(signs[:, j], rows, intensity, 25), strict=True
        ):
            np.testing.assert_allclose(value, expected, rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("delta", [MIN_DELTA, 0.3])
@pytest.mark.parametrize("presences", [1, 2, 10, 55])
def test_moments_and_evidence_match_quadrature(presences, delta):
    rng = np.random.default_rng(presences)
    rows = Rows(np.column_stack([np.ones(60), rng.normal(size=60)]), rng.normal(0, 0.3, 60), np.full(60, 1.1))
    signs = np.where(np.arange(60) < presences, 1, -1).astype(np.int8)
    intensity = Intensity(0.0, np.array([-1 - 2 * delta, 0.5]), np.diag([delta, 5.0]))
    grid = np.stack(np.meshgrid(np.arange(-10, 5, 0.04), np.arange(-3, 3, 0.04)), -1).reshape(-1, 2)
    logs = log_ndtr(signs * (grid @ rows.x.T + rows.offset) / np.sqrt(rows.noise)).sum(axis=1)
    logs += grid @ intensity.shift - np.sum(grid @ intensity.precision * grid, axis=1) / 2
    weights = np.exp(logs - logsumexp(logs))
    sd = np.sqrt(np.diag(np.cov(grid.T, aweights=weights, ddof=0)))

    # EP's error comes from the posterior's skew, which fades with the rarer of the two outcomes.
    rarer = min(presences, 60 - presences)
    found = integrate(signs[:, None], rows, intensity)
    assert found.log_evidence[0] == pytest.approx(
        logsumexp(logs) + 2 * np.log(0.04), abs=0.05 / rarer + 0.003
    )
    assert np.abs((found.posteriors.mean[0] - weights @ grid) / sd).max() < 0.02
    np.testing.assert_allclose(np.sqrt(np.diag(found.posteriors.covariance[0])), sd, rtol=0.1 / rarer + 0.01)


def test_first_sightings_add_up_to_theorem_3():
    count = 150
    intensity = Intensity(np.log(70) - 0.5, np.array([-1.0]), np.array([[1e-6]]))
    rows = Rows(np.ones((count, 1)), np.zeros(count), np.ones(count))
    total = PatternSet(lambda span: first_sightings(np.ones(count), span), np.ones(count)).log_sum(
        Request(rows, intensity), Workers()
    )
    alone = integrate(np.ones((1, 1), np.int8), rows[:1], intensity, is_skewed=False)  # exact for one sample
    assert np.exp(alone.log_evidence[0]) == pytest.approx(70, rel=1e-4)
    assert np.exp(total.value) == pytest.approx(theory.expected_total_richness(70, count), rel=0.003)


def test_unit_effects_equal_dummy_columns():
    rng = np.random.default_rng(0)
    count = 40
    variance = 0.6
    x = np.column_stack([np.ones(count), rng.normal(size=count)])
    unit = rng.integers(0, 5, count)
    rows = Rows(x, rng.normal(0, 0.3, count), np.full(count, 1.2), unit)
    signs = rng.choice(np.array([-1, -1, 0, 1], np.int8), (count, 2))
    intensity = Intensity(0.0, np.array([-1.0, 0.4]), np.diag([0.3, 2.0]), variance)
    block = integrate(signs, rows, intensity, tolerance=1e-11, is_skewed=False)
    wide = Rows(np.column_stack([x, unit[:, None] == np.arange(5)]), rows.offset, rows.noise)
    dense = Intensity(
        -2.5 * np.log(2 * np.pi * variance),
        np.pad(intensity.shift, (0, 5)),
        np.diag([0.3, 2, *[1 / variance] * 5]),
    )
    centre, spread = block.posteriors.predictor_moments(rows, variance)
    for j in range(2):
        log_evidence, mean, covariance, slopes = expectation_propagation(signs[:, j], wide, dense)
        assert block.log_evidence[j] == pytest.approx(log_evidence, abs=1e-7)
        np.testing.assert_allclose(block.slope[:, j], slopes, atol=1e-7)
        np.testing.assert_allclose(centre[:, j], wide.x @ mean, atol=1e-7)
        np.testing.assert_allclose(spread[:, j], np.sum(wide.x @ covariance * wide.x, axis=1), atol=1e-7)
