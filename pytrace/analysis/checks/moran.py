"""Moran's I of residuals at scattered points: whether near ones are alike, and by distance (eq. 11.4)."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import orth
from scipy.sparse import csr_array
from scipy.spatial import KDTree
from scipy.special import chdtrc

from pytrace.analysis.checks.grouping import UNTESTED, Likeness
from pytrace.numerics.arrays import BLOCK_CELLS, Floats, Ints, spans

NEIGHBOURS = 16
"""Of each point, at each scale. On a plane, that is the first two or three rings around it."""
NEAR_SHARE = 1 / 4
"""Of a point's partners, those that the test counts as near. Further off, centred residuals turn negative."""
MAX_CLASSES = 12
MIN_PAIRS_IN_CLASS = 15
MAX_DEGREES = 1e6
"""A chi-squared law with this many is as good as normal."""


class Pairs(NamedTuple):
    """Of points. Each is listed once."""

    first: Ints
    second: Ints
    distance: Floats
    rank: Ints
    """About how many points are as close to one of the two as the other is."""


def pairs_at_all_scales(points: Floats) -> Pairs:
    """Each point with its nearest among all points, among every second one, every fourth, and so on.

    That makes about n log n pairs, spread evenly over the logarithm of their rank.
    """
    count = len(points)
    tree_order = KDTree(
        points, leafsize=1
    ).indices  # near points are near in it, so a slice thins them evenly
    found = []
    for step in 2 ** np.arange(max(np.ceil(np.log2(count / NEIGHBOURS)), 0) + 1, dtype=int):
        for start in range(step):
            members = tree_order[start::step]
            ranks = np.arange(1, min(NEIGHBOURS, len(members) - 1) + 1)
            _, nearest = KDTree(points[members]).query(points[members], ranks + 1)
            found.append(
                np.reshape(np.broadcast_arrays(members[:, None], members[nearest], step * ranks), (3, -1))
            )
    own, other, rank = np.hstack(found)
    by_rank = np.argsort(rank, kind="stable")
    by_rank = by_rank[own[by_rank] != other[by_rank]]
    codes = np.minimum(own, other) * count + np.maximum(own, other)
    distinct, lowest = np.unique(codes[by_rank], return_index=True)
    first, second = np.divmod(distinct, count)
    return Pairs(first, second, np.linalg.norm(points[first] - points[second], axis=1), rank[by_rank[lowest]])


def _row_products(left: Floats, right: Floats, pairs: Pairs) -> Floats:
    blocks = spans(len(pairs.first), BLOCK_CELLS // max(left.shape[1], 1))
    return np.concatenate(
        [np.einsum("ij,ij->i", left[pairs.first[block]], right[pairs.second[block]]) for block in blocks]
    )


def _trace_of_cube(matrix: csr_array) -> float:
    """Of a symmetric one."""
    count = matrix.shape[0]
    cells_in_row_of_square = min((matrix.nnz // count + 1) ** 2, count)
    blocks = spans(count, BLOCK_CELLS // cells_in_row_of_square)
    return float(sum((matrix[block] @ matrix).multiply(matrix[block]).sum() for block in blocks))


def _share_of_variance_left(weights: csr_array, basis: Floats) -> float:
    """Of Moran's I, by fitting the orthonormal basis Q: from the traces of A = (I - QQ') W (I - QQ') and its square."""
    count, rank = basis.shape
    spread = weights @ basis
    fitted = basis.T @ spread
    whole = weights.power(2).sum()
    left = whole - 2 * np.sum(spread**2) + np.sum(fitted**2) - np.trace(fitted) ** 2 / (count - rank)
    return float(left / whole * (count / (count - rank)) ** 2)  # the products themselves have shrunk already


@dataclass(frozen=True)
class Products:
    """Of two points' residuals, over the mean square. Their average over some pairs is Moran's I."""

    pairs: Pairs
    values: Floats
    """(pair): less their expectation for independent points, which fitting a design makes negative for like ones."""
    basis: Floats
    """(point, column): the design, made orthonormal."""

    @classmethod
    def of(cls, residuals: Floats, pairs: Pairs, design: Floats) -> "Products":
        """`residuals` is (point, column). The points may differ in variance, and the columns be correlated."""
        basis = orth(design, 1e-9)
        residuals = residuals - basis @ (basis.T @ residuals)
        leverage = np.sum(basis**2, axis=1)
        variances = np.sum(residuals**2, axis=1) / np.maximum(1 - leverage, 1e-6)
        # Off its diagonal, (I - H) V (I - H) = H V H - V H - H V = C Q' + Q C', where H = Q Q'.
        weighted = variances[:, None] * basis
        half = basis @ (basis.T @ weighted) / 2 - weighted
        null_mean = _row_products(half, basis, pairs) + _row_products(basis, half, pairs)
        excess = _row_products(residuals, residuals, pairs) - null_mean
        return cls(pairs, excess / max(variances.mean(), 1e-12), basis)

    def likeness(self) -> Likeness:
        """Of near points. The null law is that of giving each point's residuals a random sign."""
        count = len(self.basis)
        is_near = self.pairs.rank <= NEAR_SHARE * count
        cells = (self.pairs.first[is_near], self.pairs.second[is_near])

        def symmetric(values: Floats) -> csr_array:
            upper = csr_array((values, cells), (count, count))
            return csr_array(upper + upper.T)

        weights = 1 / np.sqrt(np.minimum(self.pairs.rank[is_near], NEIGHBOURS))
        terms = weights * self.values[is_near]
        variance = terms @ terms * _share_of_variance_left(symmetric(weights), self.basis)
        if variance <= 1e-12:
            return UNTESTED
        z = terms.sum() / np.sqrt(variance)
        skewness = _trace_of_cube(symmetric(terms)) / (terms @ terms) ** 1.5
        degrees = 8 / max(skewness, np.sqrt(8 / MAX_DEGREES)) ** 2  # Pearson's, by three moments
        p_value = chdtrc(degrees, max(degrees + z * np.sqrt(2 * degrees), 0))
        return Likeness(float(terms.sum() / weights.sum()), float(z), float(p_value))

    def by_distance(self) -> pd.DataFrame:
        """For classes with similar numbers of pairs: the mean `distance`, the `correlation`, and its null `sd`."""
        distance = self.pairs.distance
        class_count = int(np.clip(len(distance) // MIN_PAIRS_IN_CLASS, 1, MAX_CLASSES))
        edges = np.quantile(distance, np.arange(1, class_count) / class_count, method="lower")
        table = pd.DataFrame({"distance": distance, "correlation": self.values, "square": self.values**2})
        # Distances that differ only by rounding stay in one class.
        classes = table.groupby(np.searchsorted(edges * (1 + 1e-9), distance))
        means = classes.mean()
        return means[["distance", "correlation"]].assign(sd=np.sqrt(means["square"] / classes.size()))
