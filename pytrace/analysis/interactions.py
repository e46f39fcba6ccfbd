"""Which covariates interact, and at which of their settings the survey can speak.

Where a number interacts with a factor, each level has its own slope. A level that was sampled over a short stretch
says nothing of the rest of the number's range, however well the other levels cover it.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from pytrace.analysis.gradient import is_continuous, landmarks, shown, with_typical_others
from pytrace.errors import advise, listing
from pytrace.formula.values import from_column
from pytrace.numerics.arrays import Flags
from pytrace.record.record import Record

Cell = tuple[int, ...]
"""For each covariate of a grid, the position of one of its landmarks."""


def interactions(record: Record) -> dict[str, list[str]]:
    """The covariates of each term such as "arm:period"."""
    design = record.design
    crossed = [column for column in design.columns if ":" in column.term and len(column.covariates) > 1]
    return {
        column.term: [name for name in design.covariates if name in column.covariates] for column in crossed
    }


def factors_and_numbers(record: Record, covariates: list[str]) -> tuple[list[str], list[str]]:
    numbers = [name for name in covariates if is_continuous(record, name)]
    return [name for name in covariates if name not in numbers], numbers


def _levels(table: pd.DataFrame, factors: list[str]) -> "pd.Index[str]":
    """A label for each row's combination of these factors."""
    return pd.Index(
        [repr(row) for row in zip(*(from_column(table[name]).labels() for name in factors), strict=True)]
    )


def _is_far(record: Record, table: pd.DataFrame, number: str, factors: list[str]) -> Flags:
    """Whether the number is over a standard deviation outside its range among the samples with the same levels."""
    values = from_column(table[number])
    if values.kind != "number":
        return np.zeros(len(table), bool)
    fitted = pd.Series(from_column(record.covariates[number]).data, _levels(record.covariates, factors))
    groups = fitted.groupby(level=0)
    margin = groups.std(ddof=0)
    levels = _levels(table, factors)
    lowest = (groups.min() - margin).reindex(levels).to_numpy()
    highest = (groups.max() + margin).reindex(levels).to_numpy()
    return np.asarray((values.data < lowest) | (values.data > highest))


def _far_by_term(record: Record, table: pd.DataFrame) -> dict[str, Flags]:
    """For each term that crosses a number with a factor."""
    far = {}
    for term, covariates in interactions(record).items():
        factors, numbers = factors_and_numbers(record, covariates)
        if factors and numbers and set(covariates) <= set(table.columns):
            far[term] = np.any([_is_far(record, table, number, factors) for number in numbers], axis=0)
    return far


def is_extrapolated(record: Record, table: pd.DataFrame) -> Flags:
    """Whether a row puts a level far from where it was sampled, along a number that it interacts with."""
    return np.asarray(np.any([np.zeros(len(table), bool), *_far_by_term(record, table).values()], axis=0))


def advise_on_extrapolation(record: Record, table: pd.DataFrame) -> None:
    far = {term: is_far for term, is_far in _far_by_term(record, table).items() if is_far.any()}
    if far:
        count = np.any(list(far.values()), axis=0).sum()
        advise(
            f"{count:,} of the {len(table):,} new samples put a level of "
            f"{listing(far)} far from the values at which that level was sampled. "
            "The result for them is a guess, and its interval may be too narrow."
        )


class Grid(NamedTuple):
    """Combinations of some covariates' landmarks, with the others typical."""

    covariates: list[str]
    labels: list[list[str]]
    """Of each covariate's landmarks."""
    cells: list[Cell]
    table: pd.DataFrame
    """A row for each cell."""

    def described(self, cell: Cell) -> str:
        """Such as "arm = impact, period = after"."""
        parts = zip(self.covariates, self.labels, cell, strict=True)
        return ", ".join(f"{name} = {labels[k]}" for name, labels, k in parts)


def grid(record: Record, covariates: list[str]) -> Grid:
    """Numbers are at their 10% and 90% points. Unsampled combinations of levels, and extrapolations, are left out."""
    values = {name: landmarks(record, name, (0.1, 0.9)) for name in covariates}
    every_cell = np.array(list(product(*(range(len(marks)) for marks in values.values()))))
    table = pd.DataFrame(
        {
            name: values[name].take(every_cell[:, k]).reset_index(drop=True)
            for k, name in enumerate(covariates)
        }
    )
    factors, _ = factors_and_numbers(record, covariates)
    sampled = {tuple(row) for row in record.covariates[factors].to_numpy(object)}
    is_sampled = np.array([tuple(row) in sampled for row in table[factors].to_numpy(object)])
    is_sampled &= ~is_extrapolated(record, table)
    return Grid(
        covariates=covariates,
        labels=[shown(marks) for marks in values.values()],
        cells=[tuple(cell) for cell in every_cell[is_sampled].tolist()],
        table=with_typical_others(record, table[is_sampled].reset_index(drop=True)),
    )
