"""Whether samples that share a value, or have close ones, have residuals alike (eq. 11.2)."""

from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import orth
from scipy.sparse import csr_array
from scipy.special import chdtrc

from pytrace.analysis.checks.residuals import Residuals
from pytrace.analysis.gradient import is_continuous
from pytrace.engine.model.terms import Kind
from pytrace.formula.evaluation import TOTAL_COUNT
from pytrace.numerics.arrays import Floats, Ints

MAX_BINS = 6
"""Along a number: enough for a peak, a step or a plateau."""
MIN_BIN_SIZE = 4
MIN_ROWS = 6
MAX_GROUP_SHARE = 2 / 3
"""Of the samples. A column with more distinct values than this is an id or a measurement."""


class Likeness(NamedTuple):
    correlation: float
    """Between the residuals of two samples in one group."""
    z: float
    p_value: float


UNTESTED = Likeness(0.0, 0.0, 1.0)


def group_sums(values: Floats, groups: Ints) -> Floats:
    """`groups` numbers the rows' groups from 0."""
    members = csr_array((np.ones(len(groups)), (groups, np.arange(len(groups)))))
    return np.asarray(members @ values)


def group_means(values: Floats, groups: Ints) -> Floats:
    """Of (row, column)."""
    return np.asarray(group_sums(values, groups) / np.bincount(groups)[:, None])


def linked_units(places: Ints, groups: Ints) -> Ints:
    """Each sample's unit, if those that share a place or a group are in one. Numbered in the order of the places."""
    from scipy.sparse.csgraph import connected_components

    group_nodes = places.max() + 1 + groups
    n_nodes = group_nodes.max() + 1
    visits = csr_array((np.ones(len(places)), (places, group_nodes)), shape=(n_nodes, n_nodes))
    _, component = connected_components(visits, directed=False)
    return np.asarray(component[places], np.intp)


def level_units(residuals: Residuals) -> dict[str, Ints]:
    """For each random level, each sample's unit, from 0."""
    return {
        term.name: np.unique(term.basis.units[residuals.samples], return_inverse=True)[1]
        for term in residuals.record.model.predictor.of_kind(Kind.OWN)
        if term.basis.units is not None
    }


def _null_mean(squares: Floats, groups: Ints, basis: Floats) -> float:
    """Of T. Fitting the orthonormal `basis` makes the residuals of like samples negatively correlated."""
    spread = (group_sums(basis, groups)[groups] - basis) / np.bincount(groups)[groups, None]
    diagonal = np.sum(basis * (basis @ (basis.T @ spread) - 2 * spread), axis=1)
    leverage = np.sum(basis**2, axis=1)
    return float(diagonal @ (squares / np.maximum(1 - leverage, 1e-6)))


def likeness(residuals: Floats, groups: Ints, design: Floats | None = None) -> Likeness:
    """`residuals` is (row, column). The rows may differ in variance, and the columns be correlated.

    Without the `design` that was fitted to the rows, the test errs on the side of passing.
    """
    basis = np.zeros((len(groups), 0)) if design is None else orth(design, 1e-9)
    residuals = residuals - basis @ (basis.T @ residuals)
    sizes = np.bincount(groups)
    squares = np.sum(residuals**2, axis=1)
    own = np.bincount(groups, squares)
    products = np.sum(group_sums(residuals, groups) ** 2, axis=1) - own  # over pairs of rows in a group
    squared_products = -np.bincount(groups, squares**2)
    for group, block in enumerate(
        np.split(residuals[np.argsort(groups, kind="stable")], np.cumsum(sizes)[:-1])
    ):
        gram = block @ block.T if len(block) < block.shape[1] else block.T @ block
        squared_products[group] += np.sum(gram**2)
    variance = 2 * np.sum(squared_products / sizes**2)
    if variance <= 1e-12 or sizes.max() == 1:
        return UNTESTED
    excess = np.sum(products / sizes) - _null_mean(squares, groups, basis)
    z = excess / np.sqrt(variance)
    degrees = 2 * np.sum(own * (sizes - 1) / sizes**2) ** 2 / variance  # Satterthwaite's
    p_value = chdtrc(degrees, max(degrees + z * np.sqrt(2 * degrees), 0))
    return Likeness(float(excess / (own @ (1 - 1 / sizes))), float(z), float(p_value))


def codes_of(column: "pd.Series[Any]") -> Ints:
    """A gap is a group of its own."""
    codes = pd.factorize(column.astype(str).where(column.notna()))[0]
    gaps = codes < 0
    codes[gaps] = codes.max() + 1 + np.arange(gaps.sum())
    return np.asarray(codes)


def bins_of(column: "pd.Series[Any]") -> Ints:
    """Of about equal size. Equal values stay together."""
    bins = int(np.clip(len(column) // MIN_BIN_SIZE, 2, MAX_BINS))
    return codes_of((column.rank() - 0.5) * bins // len(column))


class Grouping(NamedTuple):
    """The samples, grouped by one column of the sample table."""

    column: str
    groups: Ints
    is_binned: bool
    is_in_formula: bool


def _is_measurement(column: "pd.Series[Any]") -> bool:
    return column.dtype.kind == "f" and bool((column.dropna() % 1 != 0).any())


def groupings(residuals: Residuals, *, only_unused_labels: bool = False) -> Iterator[Grouping]:
    """By each covariate, and by each other column that is a label or a number."""
    record = residuals.record
    design = record.design
    levels = {name for term in design.random_terms if term.family == "level" for name in term.columns}
    coordinates = {name for field in design.fields if field.family == "spatial" for name in field.columns}
    for label, column in record.covariates.iloc[residuals.samples].items():
        name = str(label)
        if only_unused_labels and (name in design.covariates or _is_measurement(column)):
            continue
        if name in design.covariates:
            is_binned = is_continuous(record, name)
        elif name in levels or name in coordinates or name == TOTAL_COUNT:
            continue
        else:
            has_repeats = codes_of(column).max() < MAX_GROUP_SHARE * len(column)
            is_binned = _is_measurement(column) or not has_repeats
            if is_binned and (only_unused_labels or column.dtype.kind not in "fiuM"):
                continue
        groups = bins_of(column) if is_binned else codes_of(column)
        if groups.max() > 0:
            yield Grouping(name, groups, is_binned, name in design.covariates)


class Verdict(NamedTuple):
    richness: Likeness
    composition: Likeness

    @property
    def either(self) -> Likeness:
        """The clearer of the two, with Bonferroni's p-value."""
        clearer = min(self, key=lambda found: (found.p_value, -found.z))
        return clearer._replace(p_value=min(2 * clearer.p_value, 1))


class Judge:
    """A column that is constant within a level's units is judged on those units, since they are its replicates."""

    def __init__(self, residuals: Residuals) -> None:
        self._units = level_units(residuals)
        self._design = residuals.record.model.predictor.x[residuals.samples]
        self._richness = cache(residuals.richness)
        self._composition = cache(residuals.composition)

    def rows(self, groups: Ints) -> tuple[Floats, Floats, Ints]:
        """The residuals of richness and of composition, and the groups, with a row for each replicate."""
        nested = tuple(
            name
            for name, units in self._units.items()
            if len(set(zip(units, groups, strict=True))) == units.max() + 1
        )
        richness = self._richness(nested)[:, None]
        composition = self._composition(nested)
        if not nested:
            return richness, composition, groups
        units = min((self._units[name] for name in nested), key=np.max)
        _, first = np.unique(units, return_index=True)
        richness = group_means(richness, units)
        composition = group_means(composition, units)
        return richness - richness.mean(), composition - composition.mean(axis=0), groups[first]

    def __call__(self, groups: Ints) -> Verdict:
        richness, composition, groups = self.rows(groups)
        if len(groups) < MIN_ROWS:
            return Verdict(UNTESTED, UNTESTED)
        has_room = len(groups) == len(self._design) > 2 * self._design.shape[1]
        design = self._design if has_room else None
        return Verdict(likeness(richness, groups), likeness(composition, groups, design))
