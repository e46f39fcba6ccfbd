"""Derivatives that are exact to rounding, with no formula to keep in step with the function."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pytrace.numerics.arrays import Floats

Numbers = NDArray[Any]
"""Real or complex."""

_STEP = 1e-30
"""Nothing is subtracted, so the step can be far too small for its square to matter."""


def complex_step(function: Callable[[Numbers], Numbers], point: Floats) -> Floats:
    """(coordinate, ...): Im f(x + ih) / h. The function must be analytic, and take a stack of points."""
    return np.asarray(function(point + 1j * _STEP * np.eye(len(point))).imag * (1 / _STEP))
