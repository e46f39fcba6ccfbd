"""What the cells of a table hold, as far as the roles of its lines depend on it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from pytrace.numerics.arrays import Flags, Floats, Ints
from pytrace.survey.tables.cells import Kind

LARGEST = 1e100
"""Larger numbers say no more about a line's role, and their sums could overflow."""


def bounded(values: Floats) -> Floats:
    """With zero for NaN."""
    return np.clip(np.nan_to_num(values), -LARGEST, LARGEST)


@dataclass(frozen=True)
class Contents:
    """Every cell but those with the table's usual mark of an absence, which is either a zero or a blank."""

    absence: Kind
    """NUMBER for a zero, or else BLANK."""
    n_lines: int
    length: int
    """The number of cells in a line."""
    lines: NDArray[Any]
    places: NDArray[Any]
    """Where in its line each cell is."""
    kinds: NDArray[np.int8]
    values: Floats
    """Zero for a cell that is no number."""

    @classmethod
    def of_rows(cls, matrix: sparse.coo_array) -> "Contents":
        """Of a matrix of numbers, with NaN for missing."""
        is_stored = matrix.data != 0
        data = matrix.data[is_stored]
        is_missing = np.isnan(data)
        kinds = np.where(is_missing, np.int8(Kind.MISSING), np.int8(Kind.NUMBER))
        n_rows, n_columns = matrix.shape
        values = bounded(data)
        return cls(
            Kind.NUMBER, n_rows, n_columns, matrix.row[is_stored], matrix.col[is_stored], kinds, values
        )

    def transposed(self) -> "Contents":
        return replace(self, n_lines=self.length, length=self.n_lines, lines=self.places, places=self.lines)

    def within(self, places: Flags) -> "Contents":
        """Every line, with only its cells at these places."""
        if places.all():
            return self
        kept = places[self.places]
        new_place = (np.cumsum(places) - 1).astype(self.places.dtype)
        length = int(places.sum())
        return Contents(
            self.absence,
            self.n_lines,
            length,
            self.lines[kept],
            new_place[self.places[kept]],
            self.kinds[kept],
            self.values[kept],
        )

    def count(self, cells: Flags) -> Ints:
        """How many of these cells each line has."""
        return np.bincount(self.lines[cells], minlength=self.n_lines)

    @cached_property
    def _by_kind(self) -> Ints:
        """(line, kind)."""
        pairs = self.lines.astype(np.intp) * len(Kind) + self.kinds
        return np.bincount(pairs, minlength=self.n_lines * len(Kind)).reshape(self.n_lines, len(Kind))

    def n_of(self, *kinds: Kind) -> Ints:
        """How many cells of these kinds each line has, beside its usual absences."""
        return np.asarray(self._by_kind[:, list(kinds)].sum(axis=1))

    @property
    def n_usual_absences(self) -> Ints:
        return self.length - self.n_of(*Kind)

    def of_line(self, line: int) -> Floats:
        """All its values, in order."""
        stored = slice(*self._matrix.indptr[line : line + 2])
        values = np.zeros(self.length)
        values[self._matrix.indices[stored]] = self._matrix.data[stored]
        return values

    def sum_of(self, lines: Flags) -> Floats:
        return np.asarray(lines.astype(float) @ self._matrix)

    def richness_of(self, lines: Flags) -> Ints:
        """At each place, how many of these lines have a positive value."""
        return np.bincount(self.places[lines[self.lines] & (self.values > 0)], minlength=self.length)

    @cached_property
    def _matrix(self) -> sparse.csr_array:
        return sparse.csr_array((self.values, (self.lines, self.places)), shape=(self.n_lines, self.length))
