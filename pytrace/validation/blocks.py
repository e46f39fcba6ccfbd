"""Cutting units of unequal size into blocks of similar size, by recursive bisection."""

import numpy as np

from pytrace.numerics.arrays import Floats, Ints

DIRECTIONS = 16
"""Tried at each cut. On a plane, the best is then about 5 degrees from the best of all."""


def _balanced_cut(sizes: Ints, count: int) -> int:
    """How many of the units, in order, make the first `count // 2` of `count` blocks. Each block needs a unit."""
    first = count // 2
    cuts = np.arange(first, len(sizes) - (count - first) + 1)
    imbalance = np.abs(np.cumsum(sizes)[cuts - 1] * count - sizes.sum() * first)
    return int(cuts[np.argmin(imbalance)])


def consecutive_blocks(sizes: Ints, count: int) -> Ints:
    """Each unit's block, from 0, for units that keep their order.

    >>> consecutive_blocks(np.array([4, 1, 3, 2, 2]), 3).tolist()
    [0, 1, 1, 2, 2]
    """
    if count == 1:
        return np.zeros(len(sizes), np.intp)
    cut = _balanced_cut(sizes, count)
    first = count // 2
    return np.concatenate(
        [consecutive_blocks(sizes[:cut], first), first + consecutive_blocks(sizes[cut:], count - first)]
    )


def _sum_of_squares(centres: Floats, sizes: Ints) -> float:
    return float(sizes @ np.sum((centres - np.average(centres, axis=0, weights=sizes)) ** 2, axis=1))


def compact_blocks(centres: Floats, sizes: Ints, count: int, rng: np.random.Generator) -> Ints:
    """Each unit's block, from 0. Of straight cuts in random directions, the one with the tightest sides is taken."""
    blocks = np.zeros(len(sizes), np.intp)
    if count == 1:
        return blocks
    cuts = []
    for direction in rng.normal(size=(DIRECTIONS, centres.shape[1])):
        order = np.argsort(centres @ direction, kind="stable")
        cuts.append(np.split(order, [_balanced_cut(sizes[order], count)]))
    near, far = min(
        cuts, key=lambda sides: sum(_sum_of_squares(centres[side], sizes[side]) for side in sides)
    )
    first = count // 2
    blocks[near] = compact_blocks(centres[near], sizes[near], first, rng)
    blocks[far] = first + compact_blocks(centres[far], sizes[far], count - first, rng)
    return blocks
