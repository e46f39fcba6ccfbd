import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import log_ndtr

from pytrace.numerics.probit import probit
from pytrace.numerics.simd import WIDTH, load, store


@numba.njit
def in_a_vector(z):
    results = np.empty((3, WIDTH))
    for row, vector in enumerate(probit(load(np.full(WIDTH, z), 0))):
        store(results, row, vector)
    return results[:, 0]


@given(st.floats(-300, 11))
def test_probit_matches_scipy(z):
    ratio, factor, exponent = in_a_vector(z)
    assert np.log(factor) + exponent == pytest.approx(log_ndtr(z), rel=1e-12, abs=1e-13)
    assert ratio == pytest.approx(np.exp(-z * z / 2 - log_ndtr(z)) / np.sqrt(2 * np.pi), rel=1e-9)
