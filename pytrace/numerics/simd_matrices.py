"""Symmetric matrices whose entries are SIMD vectors, with the lower triangle packed row by row."""

from functools import cache

import numpy as np

from pytrace.numerics.arrays import Floats, Ints
from pytrace.numerics.compiling import in_place_kernel, inlined
from pytrace.numerics.elementary import log
from pytrace.numerics.simd import WIDTH, add_to, load, store


@inlined
def packed(a: int, b: int) -> int:
    """Where entry (a, b) is kept, for b <= a."""
    return (a * (a + 1) >> 1) + b


@inlined
def either_way(a: int, b: int) -> int:
    """The same for any a and b."""
    return packed(a, b) if b < a else packed(b, a)


def triangle(size: int) -> int:
    """How many entries are kept."""
    return size * (size + 1) // 2


@cache
def places(size: int) -> Ints:
    """(a, b): where each entry is kept."""
    a, b = np.indices((size, size))
    return np.asarray(np.maximum(a, b) * (np.maximum(a, b) + 1) // 2 + np.minimum(a, b))


@in_place_kernel
def sweep_operator(matrices: Floats, log_determinants: Floats, column: Floats) -> None:
    """Turn each [[-A, h], [h', c]] into [[A^-1, A^-1 h], [h'A^-1, c + h'A^-1 h]], and add log |A^-1|.

    The arrays are (entry, matrix) and (1, matrix). `column` is room for one column of a block.
    """
    size = len(column) - 1
    for start in range(0, matrices.shape[1], WIDTH):
        matrix = matrices[:, start:]
        for k in range(size):
            for a in range(size + 1):
                store(column, a, load(matrix, either_way(a, k)))
                store(matrix, either_way(a, k), 0.0)
            inverse_pivot = -1.0 / load(column, k)
            add_to(log_determinants[:, start:], 0, log(inverse_pivot))
            store(column, k, 1.0)
            for a in range(size + 1):
                scaled = load(column, a) * inverse_pivot
                for b in range(a + 1):
                    add_to(matrix, packed(a, b), scaled * load(column, b))
