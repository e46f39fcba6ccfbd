"""Replicates: samples that the model cannot tell apart. Work that they share is done once."""

from typing import NamedTuple

import numpy as np

from pytrace.numerics.arrays import Floats, Ints


class Replicates(NamedTuple):
    order: Ints
    """Of the samples, with each group together."""
    bounds: Ints
    """Where each group starts in that order, and where the last one ends."""


def replicates(table: Floats, max_size: int) -> Replicates:
    """Groups of equal rows. A larger group than `max_size` is split."""
    _, kinds, sizes = np.unique(table, axis=0, return_inverse=True, return_counts=True)
    place_in_kind = np.arange(len(table)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    starts = np.flatnonzero(place_in_kind % max_size == 0)
    return Replicates(np.argsort(kinds.ravel(), kind="stable"), np.append(starts, len(table)))
