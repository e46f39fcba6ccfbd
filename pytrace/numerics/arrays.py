"""Array types, and small operations on stacks of vectors and matrices."""

from collections.abc import Iterable
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64 | Any]
"""Doubles. NumPy's stubs often know only that a result is floating, which the Any lets through."""
Flags = NDArray[np.bool_]
Ints = NDArray[np.intp]
Signs = NDArray[np.int8]
"""Observations: +1 present, -1 absent, 0 not assessed."""

TINY = 1e-300
"""Near the least positive double. A floor that keeps a logarithm or a ratio finite."""
BLOCK_CELLS = 2**20
"""The numbers in one block of work: 8 MB of doubles, so that a few temporaries cost little memory."""


def spans(length: int, size: int) -> list[slice]:
    """Cut range(length) into slices of at most `size`."""
    size = max(size, 1)
    return [slice(start, min(start + size, length)) for start in range(0, length, size)]


def consecutive(lengths: Iterable[int]) -> list[slice]:
    """Slices of these lengths, one after another."""
    return [slice(start, stop) for start, stop in pairwise(accumulate(lengths, initial=0))]


def span_length(span: slice) -> int:
    return int(span.stop - span.start)


def quadratic_forms(x: Floats, matrices: Floats) -> Floats:
    """(i, j): x_i' M_j x_i for every row i and matrix j, as one matrix product."""
    cells = x.shape[1] ** 2
    outer_products = x[:, :, None] * x[:, None, :]
    return outer_products.reshape(len(x), cells) @ matrices.reshape(len(matrices), cells).T


def matvec(matrices: Floats, vectors: Floats) -> Floats:
    """M_j v_j for every j."""
    return np.asarray(np.einsum("jab,jb->ja", matrices, vectors))


def transposed(matrices: Floats) -> Floats:
    return np.swapaxes(matrices, -1, -2)


def diagonals(matrices: Floats) -> Floats:
    return np.diagonal(matrices, axis1=-2, axis2=-1)


def with_eigenvalues(eigenvectors: Floats, eigenvalues: Floats) -> Floats:
    """The symmetric matrices that have these eigenvectors and eigenvalues."""
    return (eigenvectors * eigenvalues[..., None, :]) @ transposed(eigenvectors)


def log_sum_exp(logs: Floats, axis: int = -1) -> Floats:
    """SciPy's takes fifty times as long for a few numbers, and a fit needs it hundreds of times."""
    peak = logs.max(axis, keepdims=True)
    return np.asarray(np.log(np.exp(logs - peak).sum(axis)) + peak.squeeze(axis))


def normalised_exp(logs: Floats) -> Floats:
    """Weights that add up to 1, from their logs up to a constant."""
    weights = np.exp(logs - logs.max())
    return np.asarray(weights / weights.sum())
