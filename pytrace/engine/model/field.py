"""A field: Gaussian processes over space or time, in the shared effect and in some factors (eq. 12.1 to 12.4)."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pytrace.numerics.arrays import BLOCK_CELLS, Floats, spans
from pytrace.numerics.basis import Basis

ROUGH = 0.5
SMOOTHNESSES = (ROUGH, 2.5)
"""Matérn's. The first is the exponential kernel."""
SMOOTH_RATE = 2.90463
"""Solves (1 + a + a^2 / 3) exp(-a) = 1 / e."""
SHARED_COLUMNS = 150
"""The shared effect takes this many of the smoothest columns. Each adds an error to every draw and prediction."""


def smooth_name(field: str) -> str:
    """Of the shared term that is smooth. The terms that have an indicator for each place go by the field's own."""
    return f"{field} field"


def matern(points: Floats, knots: Floats, range_: float, smoothness: float) -> Floats:
    """(point, knot): their correlations, which are 1 / e at the range. Eq. 12.1."""
    from scipy.spatial.distance import cdist

    distances = cdist(points, knots) / range_
    if smoothness == ROUGH:
        return np.asarray(np.exp(-distances))
    scaled = SMOOTH_RATE * distances
    return np.asarray((1 + scaled + scaled**2 / 3) * np.exp(-scaled))


class Scores(NamedTuple):
    """(sample, factor)."""

    mean: Floats
    variance: Floats


@dataclass(frozen=True)
class KnotBasis:
    """Columns z(s) whose products are the correlations of a process, as far as the knots can tell. Eq. 12.2."""

    range: float
    smoothness: float
    knots: Floats
    """(knot, axis)."""
    projection: Floats
    """(knot, column). The columns are orthogonal over the fitted places, and the smoothest come first."""
    mean: Floats
    """(column): over the fitted places."""
    mean_square: Floats

    @property
    def width(self) -> int:
        return len(self.mean)

    def correlations(self, points: Floats) -> Floats:
        return matern(points, self.knots, self.range, self.smoothness)

    def columns(self, points: Floats, width: int | None = None) -> Floats:
        """(point, column). A point that may be anywhere has the mean."""
        columns = self.correlations(np.nan_to_num(points)) @ self.projection[:, :width]
        columns[np.isnan(points).any(axis=1)] = self.mean[:width]
        return columns

    def unexplained(self, columns: Floats) -> Floats:
        """The share of the variance that these rows lack, beyond what the fitted places lack. Eq. 12.4."""
        return np.asarray(
            np.maximum(self.mean_square[: columns.shape[1]].sum() - np.sum(columns**2, axis=1), 0)
        )

    def shared_basis(self, places: Basis) -> Basis:
        """What the columns lack at a new place is a novel column of its own."""
        assert places.points is not None
        blocks = spans(len(places.points), BLOCK_CELLS // len(self.knots))
        known = np.vstack([self.columns(places.points[block], SHARED_COLUMNS) for block in blocks])
        novel = sparse.diags_array(np.sqrt(self.unexplained(known))) @ places.novel_columns
        matrix = sparse.csr_array(sparse.hstack([sparse.csr_array(known), novel]))
        return Basis(matrix, known.shape[1], points=places.points)


@dataclass(frozen=True)
class Field:
    """A factor's score at a place is z(s)'w, plus a nugget of the place's own. Eq. 12.3."""

    name: str
    basis: KnotBasis
    variance: Floats
    """(factor): of its weights w."""
    nugget: Floats
    """(factor): the variance of that part."""
    weight_mean: Floats
    """(column, factor): of the posterior."""
    weight_variance: Floats
    loading_penalty: Floats
    """(factor): see eq. 12.8."""
    anywhere_shift: float
    """Added to the effect of a sample that may be anywhere. Eq. 12.12."""

    def shift(self, variance: Floats) -> Floats:
        """(sample): for new places, whose scores have these variances (sample, factor). Eq. 12.12."""
        anywhere = self.scores(np.full((1, self.basis.knots.shape[1]), np.nan)).variance.sum()
        return np.asarray(self.anywhere_shift * np.minimum(variance.sum(axis=1) / anywhere, 1) ** 2)

    def scores(self, points: Floats) -> Scores:
        """At new places. Eq. 12.4."""
        mean = np.zeros((len(points), len(self.variance)))
        variance = np.zeros_like(mean)
        for block in spans(len(points), BLOCK_CELLS // len(self.basis.knots)):
            columns = self.basis.columns(points[block])
            mean[block] = columns @ self.weight_mean
            variance[block] = columns**2 @ self.weight_variance
            variance[block] += self.basis.unexplained(columns)[:, None] * self.variance + self.nugget
        return Scores(mean, variance)
