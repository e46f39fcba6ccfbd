"""Column spaces, where columns may repeat one another."""

import numpy as np

from pytrace.numerics.arrays import Floats

RANK_TOLERANCE = 1e-7
"""A direction this short beside the columns it came from is rounding error. It is near the root of the precision."""


def orthonormal_basis(columns: Floats, against: Floats | None = None) -> Floats:
    """Of the columns' span, or of what they add to that of the orthonormal columns `against`."""
    lengths = np.linalg.norm(columns, axis=0)
    unit_length = columns[:, lengths > 0] / lengths[lengths > 0]
    if against is not None:
        unit_length = residuals(unit_length, against)
    left, singular_values, _ = np.linalg.svd(unit_length, full_matrices=False)
    return np.asarray(left[:, singular_values > RANK_TOLERANCE])


def residuals(columns: Floats, basis: Floats) -> Floats:
    """From their regression on an orthonormal basis."""
    return np.asarray(columns - basis @ (basis.T @ columns))
