"""Symmetric matrices whose entries are SIMD vectors, with the lower triangle packed row by row."""

import math

import numpy as np

from pytrace.numerics.arrays import Floats
from pytrace.numerics.compiling import inlined, kernel
from pytrace.numerics.simd import WIDTH, add_to, load, store, zeros


@inlined
def packed(a: int, b: int) -> int:
    """Where entry (a, b) is kept."""
    return max(a, b) * (max(a, b) + 1) // 2 + min(a, b)


@inlined
def zero_matrix(size: int) -> Floats:
    return zeros(packed(size, 0))


@kernel
def invert_negated(size: int, matrix: Floats) -> Floats:
    """Turn minus a positive definite matrix into its inverse, by the sweep operator.

    Returns the log determinant of the inverse.
    """
    log_determinant = np.zeros(WIDTH)
    inverse_pivot = np.empty(WIDTH)
    column = zeros(size)
    for k in range(size):
        for a in range(size):
            store(column, a, load(matrix, packed(a, k)))
            store(matrix, packed(a, k), 0.0)
        for j in range(WIDTH):
            inverse_pivot[j] = -1.0 / column[k * WIDTH + j]
            log_determinant[j] += math.log(inverse_pivot[j])
        store(column, k, 1.0)
        for a in range(size):
            scaled = load(column, a) * load(inverse_pivot, 0)
            for b in range(a + 1):
                add_to(matrix, packed(a, b), scaled * load(column, b))
    return log_determinant


@kernel
def multiply(size: int, matrix: Floats, vector: Floats, product: Floats) -> None:
    for a in range(size):
        store(product, a, 0.0)
        for b in range(size):
            add_to(product, a, load(matrix, packed(a, b)) * load(vector, b))


@kernel
def unpack(size: int, matrix: Floats) -> Floats:
    """As an ordinary (WIDTH, size, size) array."""
    matrices = np.empty((WIDTH, size, size))
    for j in range(WIDTH):
        for a in range(size):
            for b in range(size):
                matrices[j, a, b] = matrix[packed(a, b) * WIDTH + j]
    return matrices
