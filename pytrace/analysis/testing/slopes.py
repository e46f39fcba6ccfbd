"""An interaction of what differs between units with what varies within them, such as arm:period (eq. 13.10).

Each site changes over time in its own way. So the sites, and not their visits, are the replicates of such a term.
"""

from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from pytrace.analysis.testing.hypotheses import Hypothesis
from pytrace.analysis.testing.quadratic import Products
from pytrace.analysis.testing.units import Units, is_constant_within, unit_means
from pytrace.formula.design import interact
from pytrace.numerics.arrays import Floats
from pytrace.numerics.basis import is_nested
from pytrace.numerics.least_squares import orthonormal_basis


class Split(NamedTuple):
    """An interaction as the product of two sets of columns."""

    units: Units
    between: Floats
    within: Floats


def _is_adjusted_for(columns: Floats, hypothesis: Hypothesis) -> bool:
    return not orthonormal_basis(columns, against=orthonormal_basis(hypothesis.nuisance)).size


def splits(multiplicands: list[Floats], hypothesis: Hypothesis) -> list[Split]:
    """For each level that holds some of them constant, unless a level around it does."""
    found: list[Split] = []
    for units in hypothesis.levels:
        between = [part for part in multiplicands if is_constant_within(part, units).all()]
        within = [part for part in multiplicands if not is_constant_within(part, units).all()]
        if between and within and not any(is_nested(units, split.units) for split in found):
            split = Split(units, reduce(interact, between), reduce(interact, within))
            if _is_adjusted_for(
                split.within, hypothesis
            ):  # otherwise the term asks about the common slope too
                found.append(split)
    return found


def of_slopes(split: Split, hypothesis: Hypothesis, products: Products) -> tuple[Hypothesis, Products]:
    """Whether the units' slopes on the columns that vary within them depend on those that do not. Eq. 13.10."""
    constant = hypothesis.nuisance[:, is_constant_within(hypothesis.nuisance, split.units)]
    changes_slopes = [_is_adjusted_for(z[:, None] * split.within, hypothesis) for z in constant.T]
    nuisance = constant[:, changes_slopes]
    between_units = replace(
        hypothesis,
        tested=orthonormal_basis(split.between, against=orthonormal_basis(nuisance)),
        nuisance=nuisance,
        levels=tuple(level for level in hypothesis.levels if is_nested(split.units, level)),
    )
    within = orthonormal_basis(split.within - unit_means(split.within, split.units, products.weights))
    return between_units, products.times(within * np.sqrt(len(within)))
