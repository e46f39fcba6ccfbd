"""Single precision is used only where it agrees with double, and no start changes the answer."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pytrace.engine.ep.integration import integrate
from pytrace.engine.model.intensity import MIN_DELTA, Intensity
from pytrace.engine.model.rows import Rows

TOLERANCE = 1e-3


def problem(seed, size=4, count=200, centre=0.0, spread=1.0, delta=0.3, variance=0.2, unit_variance=0.0):
    rng = np.random.default_rng(seed)
    x = np.column_stack([np.ones(count), rng.normal(centre, spread, (count, size - 1))])
    unit = rng.integers(0, 9, count) if unit_variance else None
    rows = Rows(x, rng.normal(0, 0.3, count), rng.uniform(1, 1.3, count), unit)
    precision = np.diag([delta, *[1 / variance] * (size - 1)])
    shift = np.append(-1 - 2 * delta, rng.normal(0, 0.2, size - 1) / variance / max(spread, centre))
    present = rng.random((count, 70)) < np.geomspace(0.2 / count, 0.9, 70)
    present[rng.integers(count, size=70), np.arange(70)] = True
    return np.where(present, 1, -1).astype(np.int8), rows, Intensity(0.0, shift, precision, unit_variance)


def assert_agree(found, expected):
    """The sweeps that were not made would move a posterior by less than the last one did."""
    sd = np.sqrt(np.diagonal(expected.posteriors.covariance, axis1=1, axis2=2))
    assert np.abs((found.posteriors.mean - expected.posteriors.mean) / sd).max() < 2 * TOLERANCE
    found_sd = np.sqrt(np.diagonal(found.posteriors.covariance, axis1=1, axis2=2))
    np.testing.assert_allclose(found_sd, sd, rtol=2 * TOLERANCE)
    np.testing.assert_allclose(found.log_evidence, expected.log_evidence, rtol=0, atol=2 * TOLERANCE)


@settings(max_examples=40)
@given(
    seed=st.integers(0, 10**6),
    size=st.integers(1, 8),
    count=st.sampled_from([2, 30, 400]),
    centre=st.sampled_from([0.0, 10.0, 2000.0]),
    spread=st.sampled_from([0.01, 1.0, 30.0]),
    delta=st.sampled_from([0.01, 0.3, 5.0]),
    variance=st.sampled_from([1e-6, 0.2]),
    unit_variance=st.sampled_from([0.0, 0.5]),
)
def test_the_precision_that_is_chosen_is_enough(**options):
    case = problem(**options)
    found, expected = (integrate(*case, tolerance=each, is_skewed=False) for each in (TOLERANCE, 1e-8))
    assert_agree(found, expected)


@pytest.mark.parametrize("unit_variance", [0.0, 0.5])
def test_an_ordinary_problem_is_solved_in_single_precision(unit_variance):
    case = problem(1, unit_variance=unit_variance)
    found, expected = (integrate(*case, tolerance=each) for each in (TOLERANCE, 1e-8))
    assert (found.slope.dtype, expected.slope.dtype) == (np.float32, np.float64)
    assert_agree(found, expected)


@pytest.mark.parametrize(
    "options", [{"centre": 2000.0}, {"count": 1, "delta": MIN_DELTA}], ids=["years", "no cavity"]
)
def test_a_hard_problem_is_solved_in_double_precision(options):
    assert integrate(*problem(1, **options), tolerance=TOLERANCE).slope.dtype == np.float64


@pytest.mark.parametrize("start", ["sites", "q"])
def test_a_start_from_another_problem_changes_nothing(start):
    signs, rows, intensity = problem(2)
    other = integrate(signs, *problem(3, delta=1.0)[1:])
    found = integrate(signs, rows, intensity, getattr(other, start), TOLERANCE)
    assert_agree(found, integrate(signs, rows, intensity, tolerance=1e-8))


def test_a_pattern_does_not_depend_on_its_block():
    signs, rows, intensity = problem(4)
    together = integrate(signs, rows, intensity, tolerance=1e-10)
    alone = integrate(signs[:, -2:], rows, intensity, tolerance=1e-10)
    np.testing.assert_allclose(together.log_evidence[-2:], alone.log_evidence, rtol=1e-9)
    np.testing.assert_allclose(together.slope[:, -2:], alone.slope, atol=1e-8)
