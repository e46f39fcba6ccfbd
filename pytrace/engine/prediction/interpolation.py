"""A smooth and costly function at many points, by interpolation between some of them, with a check on the error."""

from collections.abc import Callable, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from pytrace.numerics.arrays import BLOCK_CELLS, Floats, Ints, spans
from pytrace.numerics.workers import Workers

TOLERANCE = 0.01
"""For the root mean square error at the points furthest from any knot. The others' is about half of that."""
CHECKS = 64
"""How many such points are computed both ways."""
KNOT_COUNTS = (256, 512, 768, 1024, 1536, 2048, 3072, 4096)
"""Tried in turn. The last has a matrix of 130 MB."""
LENGTH_SCALE = 3.0
"""In units over which the function changes by about 1. It gave the least error on three real surveys."""
JITTER = 1e-9
"""Keeps the kernel's matrix invertible where knots are close."""


def _kernel(points: Floats, knots: Floats) -> Floats:
    """Hardy's inverse multiquadric, 1 / sqrt(1 + (distance / LENGTH_SCALE)^2)."""
    values = points @ (knots.T * (-2 / LENGTH_SCALE**2))
    values += np.sum(points**2, axis=1)[:, None] / LENGTH_SCALE**2
    values += np.sum(knots**2, axis=1) / LENGTH_SCALE**2 + 1
    return np.asarray(np.reciprocal(np.sqrt(values, out=values), out=values))


class Interpolant(NamedTuple):
    """By radial basis functions. SciPy's evaluates them without a matrix product, which takes several times as long."""

    knots: Floats
    mean: Floats
    weights: Floats

    @classmethod
    def through(cls, knots: Floats, values: Floats, jitter: float) -> "Interpolant":
        mean = values.mean(axis=0)
        matrix = _kernel(knots, knots)
        matrix[np.diag_indices(len(knots))] += jitter
        return cls(knots, mean, cho_solve(cho_factor(matrix.T, overwrite_a=True), values - mean))

    def at(self, points: Floats) -> Floats:
        return self.mean + _kernel(points, self.knots) @ self.weights


def maximin_order(points: Floats) -> Iterator[int]:
    """Of centred points: the most central, and then each time the furthest from those taken."""
    squared_norms = np.sum(points**2, axis=1)
    by_axis = np.ascontiguousarray(-2 * points.T)
    squared_distances = np.full(len(points), np.inf)
    chosen = int(np.argmin(squared_norms))
    while True:
        yield chosen
        to_chosen = squared_norms + squared_norms[chosen] + points[chosen] @ by_axis
        np.minimum(squared_distances, to_chosen, out=squared_distances)
        squared_distances[chosen] = -np.inf
        chosen = int(np.argmax(squared_distances))


def interpolated(
    function: Callable[[Ints], Floats],
    points: Floats,
    max_knots: float,
    team: Workers,
    tolerance: float = TOLERANCE,
    jitter: float = JITTER,
) -> Floats:
    """(point, value). `function` gives the rows of some points, by their positions.

    Knots are added until the first value passes the check. If it never does, every point is computed.
    """
    points = points - points.mean(axis=0)
    order = maximin_order(points)
    known = np.zeros(0, np.intp)
    blocks = []
    for count in KNOT_COUNTS:
        if count > min(max_knots, len(points) / 2):
            break
        added = np.fromiter(islice(order, count + CHECKS - len(known)), np.intp)
        known = np.append(known, added)
        blocks.append(function(added))
        values = np.vstack(blocks)
        if not np.isfinite(values).all():
            break
        trial = Interpolant.through(points[known[:count]], values[:count, 0], jitter)
        errors = trial.at(points[known[count:]]) - values[count:, 0]
        if np.sqrt(np.mean(errors**2)) < tolerance:
            interpolant = Interpolant.through(points[known], values, jitter)
            parts = spans(len(points), BLOCK_CELLS // len(known))
            return np.vstack(list(team.map(interpolant.at, (points[part] for part in parts))))
    rest = np.setdiff1d(np.arange(len(points)), known)
    return np.vstack([*blocks, function(rest)])[np.argsort(np.append(known, rest))]
