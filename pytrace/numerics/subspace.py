"""Vectors that are kept orthogonal to the columns of a matrix."""

import numpy as np

from pytrace.numerics.arrays import Floats

RANK_TOLERANCE = 1e-7
"""As in R's `lm`: a direction is collinear with the others if it is this much smaller than the largest."""


class OrthogonalComplement:
    """With x = span diag(singular_values) directions', its thin singular value decomposition."""

    def __init__(self, x: Floats) -> None:
        left, singular_values, right = np.linalg.svd(x, full_matrices=False)
        kept = singular_values > RANK_TOLERANCE * singular_values[0]
        self.span = left[:, kept]
        self.singular_values = singular_values[kept]
        self.directions = right[kept].T

    @property
    def dimension(self) -> int:
        return int(self.span.shape[0] - self.span.shape[1])

    def project(self, values: Floats) -> Floats:
        return np.asarray(values - self.span @ (self.span.T @ values))

    def regress(self, values: Floats) -> Floats:
        """The least-squares coefficients of the columns."""
        return np.asarray(self.directions @ (self.span.T @ values / self.singular_values))

    def newton_step(self, information: Floats, gradient: Floats) -> Floats:
        """For a diagonal information matrix, the step that stays within the complement."""
        scaled = self.span / information[:, None]
        multipliers = np.linalg.solve(self.span.T @ scaled, scaled.T @ gradient)
        return np.asarray(gradient / information - scaled @ multipliers)
