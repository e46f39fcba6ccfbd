"""The standard normal law, where SciPy has no plain function. `probit.py` is for compiled kernels."""

import numpy as np
from scipy.special import log_ndtr

from pytrace.numerics.arrays import Floats


def normal_density(z: Floats) -> Floats:
    return np.asarray(np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi))


def inverse_mills_ratio(z: Floats) -> Floats:
    """The density over the distribution function, which is the derivative of log Phi."""
    return np.asarray(np.exp(-(z**2) / 2 - log_ndtr(z)) / np.sqrt(2 * np.pi))
