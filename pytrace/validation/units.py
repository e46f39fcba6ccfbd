"""The units of a survey that are independent of one another, and the variance of a mean over them."""

from collections.abc import Iterable, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from pytrace.formula import Design
from pytrace.numerics.arrays import Flags, Floats, Ints
from pytrace.numerics.basis import is_nested
from pytrace.numerics.geometry import place_numbers
from pytrace.survey import Survey
from pytrace.survey.covariates import covariate_table
from pytrace.validation.blocks import compact_blocks, consecutive_blocks

FIELD_BLOCKS = 8
"""Fewer blocks give a noisier standard error. More are smaller, and so more alike their neighbours."""


class Units(NamedTuple):
    name: str
    """In the plural, such as "groups of site"."""
    codes: Ints
    """Each scored sample's unit, from 0."""

    @classmethod
    def of(cls, name: str, labels: Ints) -> "Units":
        return cls(name, np.unique(labels, return_inverse=True)[1])

    @property
    def size(self) -> int:
        return int(self.codes.max()) + 1


def _intersection(several: Sequence[Units]) -> Units:
    """Samples are together if they are so in each."""
    _, codes = np.unique([units.codes for units in several], axis=1, return_inverse=True)
    return Units("", codes.ravel())


def block_units(name: str, points: Floats, rng: np.random.Generator) -> Units:
    """Compact blocks with similar numbers of samples. Samples at one point stay together."""
    place_of, places = place_numbers(points, points)
    sizes = np.bincount(place_of)
    count = min(FIELD_BLOCKS, len(places))
    if points.shape[1] == 1:
        return Units.of(name, consecutive_blocks(sizes, count)[place_of])
    return Units.of(name, compact_blocks(places, sizes, count, rng)[place_of])


def units_of_model(survey: Survey, design: Design, is_scored: Flags, seed: int) -> list[Units]:
    """A model with a level or a field says that those samples are alike."""
    table = covariate_table(survey)
    found = []
    for term in design.random_terms:
        labels = term.basis(table, table).units
        if labels is not None:
            found.append(Units.of(f"units of {term.name}", labels[is_scored]))
    for field in design.fields:
        name = f"{'blocks' if field.family == 'spatial' else 'periods'} of {', '.join(field.columns)}"
        found.append(block_units(name, field.points(table)[is_scored], np.random.default_rng(seed)))
    return found


def coarsest(candidates: Iterable[Units]) -> list[Units]:
    """Those that are nested in no other, from the fewest units up. If there are several, they are crossed."""
    kept: list[Units] = []
    for units in sorted(candidates, key=lambda units: units.size):
        if not any(is_nested(units.codes, larger.codes) for larger in kept):
            kept.append(units)
    return kept


def _variance(residuals: Floats, shares: Floats, units: Units) -> float:
    """Eq. 17.3. Dividing by 1 - share makes up for the unit's own pull on the mean."""
    totals = np.bincount(units.codes, residuals)
    unit_shares = np.bincount(units.codes, shares)
    return float(np.sum(totals**2 / (1 - unit_shares)))


def variance_over_units(residuals: Floats, shares: Floats, candidates: Sequence[Units]) -> float:
    """Of a weighted mean, from each sample's weighted residual and its share of the weight (eq. 17.4)."""
    crossed = coarsest(candidates)
    together = 0.0
    for count in range(1, len(crossed) + 1):
        for several in combinations(crossed, count):
            together += (-1) ** (count + 1) * _variance(residuals, shares, _intersection(several))
    # Few units can agree by chance, and the alternating sum can even be negative.
    alone = [_variance(residuals, shares, units) for units in candidates]
    return max(together, *alone)


def degrees_of_freedom(shares: Floats, candidates: Sequence[Units]) -> float:
    """Eq. 17.5: one less than the number of units, and fewer if they differ in size."""
    effective = min(1 / np.sum(np.bincount(units.codes, shares) ** 2) for units in coarsest(candidates))
    return float(max(effective - 1, 1))
