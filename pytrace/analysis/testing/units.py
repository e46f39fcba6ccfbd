"""The ways in which samples are grouped: by the units of a level, and by place or time."""

import numpy as np
from scipy.sparse import csr_array

from pytrace.engine.model.terms import Predictor
from pytrace.numerics.arrays import Flags, Floats, Ints
from pytrace.numerics.basis import Basis
from pytrace.numerics.least_squares import RANK_TOLERANCE

Units = Ints
"""(sample): each one's unit, numbered from 0."""


def count_of(units: Units) -> int:
    return int(units.max()) + 1


def indicators(units: Units) -> csr_array:
    """(sample, unit)."""
    return Basis.indicators(units, count_of(units)).matrix


def unit_means(columns: Floats, units: Units, weights: Floats) -> Floats:
    """(sample, column): the weighted mean of each sample's unit."""
    members = indicators(units).T
    return np.asarray((members @ (columns * weights[:, None]) / (members @ weights)[:, None])[units])


def is_constant_within(columns: Floats, units: Units) -> Flags:
    """(column)."""
    within = columns - unit_means(columns, units, np.ones(len(units)))
    return np.asarray(np.abs(within).max(axis=0) <= RANK_TOLERANCE * np.abs(columns).max(axis=0))


def levels_of(predictor: Predictor) -> dict[str, Units]:
    """By name, with the fewest units first. A field's places are a level if they have two samples on average."""
    levels = {}
    for term in predictor.shared_terms:
        units = term.basis.units
        if units is not None and (not term.is_of_places or 2 * count_of(units) <= len(units)):
            levels[term.name] = units
    return dict(sorted(levels.items(), key=lambda item: count_of(item[1])))
