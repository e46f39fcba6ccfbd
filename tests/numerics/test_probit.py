import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import log_ndtr

from pytrace.numerics.elementary import exp, log
from pytrace.numerics.probit import probit
from pytrace.numerics.simd import WIDTH, load, store

each_precision = pytest.mark.parametrize("dtype", [np.float32, np.float64])


@numba.njit
def in_a_vector(z):
    results = np.empty((3, WIDTH))
    for row, vector in enumerate(probit(load(np.full(WIDTH, z), 0))):
        store(results, row, vector)
    return results[:, 0]


@numba.njit
def exp_and_log(x, y):
    results = np.empty((2, WIDTH))
    store(results, 0, exp(load(np.full(WIDTH, x), 0)))
    store(results, 1, log(load(np.full(WIDTH, y), 0)))
    return results[:, 0]


@given(st.floats(-300, 11))
def test_probit_matches_scipy(z):
    ratio, factor, exponent = in_a_vector(z)
    assert np.log(factor) + exponent == pytest.approx(log_ndtr(z), rel=1e-12, abs=1e-13)
    assert ratio == pytest.approx(np.exp(-z * z / 2 - log_ndtr(z)) / np.sqrt(2 * np.pi), rel=1e-9)


@given(st.floats(-300, 8, width=32))
def test_probit_in_single_precision(z):
    ratio, factor, exponent = in_a_vector(np.float32(z))
    assert np.log(factor) + exponent == pytest.approx(log_ndtr(z), rel=1e-6, abs=1e-6)
    # The exponent z^2 / 2 is itself rounded a few times, by up to 2e-6 each.
    assert ratio == pytest.approx(np.exp(-z * z / 2 - log_ndtr(z)) / np.sqrt(2 * np.pi), rel=1e-5)


@each_precision
@given(x=st.floats(-35, 80, width=32), y=st.floats(2.0**-120, 2.0**120, width=32))
def test_exp_and_log_are_right_to_a_few_roundings(dtype, x, y):
    rounding = float(np.finfo(dtype).eps)
    power, logarithm = exp_and_log(dtype(x), dtype(y))
    assert power == pytest.approx(np.exp(x), rel=4 * rounding * (1 + abs(x)), abs=0)
    assert logarithm == pytest.approx(np.log(y), rel=4 * rounding, abs=0)


@each_precision
@pytest.mark.parametrize("y", [-1.0, np.nan])
def test_what_is_no_number_stays_so(dtype, y):
    assert np.isnan(exp_and_log(dtype(np.nan), dtype(y))).all()
