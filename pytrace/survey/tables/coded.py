"""A long table's columns, each held as its distinct texts and a small integer for every row."""

from array import array
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pytrace.numerics.arrays import Flags
from pytrace.survey.tables.cells import Vocabulary
from pytrace.survey.tables.table import Table, tidy

UNFILLED = ("", "NA")
"""What stands in a cell that has no value: in text, and from R."""
_BATCH_CELLS = 20_000
"""How many cells are coded at a time: enough to make NumPy's calls cheap, and little to hold as text."""


@dataclass(frozen=True)
class CodedColumn:
    texts: list[str]
    codes: NDArray[Any]
    """For each row, the position of its text."""

    @classmethod
    def of(cls, cells: Sequence[str]) -> "CodedColumn":
        vocabulary = Vocabulary()
        codes = np.fromiter(map(vocabulary.__getitem__, cells), np.int32, len(cells))
        return cls(list(vocabulary), codes).renamed(tidy)

    @classmethod
    def joined(cls, parts: Sequence["CodedColumn"], joint: str) -> "CodedColumn":
        """A text for each combination of the parts' texts, in the order in which they first occur."""
        whole = parts[0]
        for part in parts[1:]:
            pairs = whole.codes.astype(np.int64) * len(part.texts) + part.codes
            codes, distinct = pd.factorize(pairs)
            lefts, rights = np.divmod(distinct, len(part.texts))
            texts = [whole.texts[i] + joint + part.texts[j] for i, j in zip(lefts, rights, strict=True)]
            whole = cls(texts, codes)
        return whole

    def renamed(self, rename: Callable[[str], str]) -> "CodedColumn":
        """With each text changed. Those that become the same are merged."""
        vocabulary = Vocabulary()
        new_code = np.array([vocabulary[rename(text)] for text in self.texts], np.int32)
        return CodedColumn(list(vocabulary), new_code[self.codes])

    def blanked(self, rows: Flags) -> "CodedColumn":
        """With a blank in these rows."""
        with_blank = CodedColumn([*self.texts, ""], np.where(rows, len(self.texts), self.codes))
        return with_blank.renamed(str).select(np.ones(len(rows), bool))

    @property
    def is_empty(self) -> bool:
        return all(text in UNFILLED for text in self.texts)

    @property
    def is_unfilled(self) -> Flags:
        return self.is_any(*UNFILLED)

    def divides(self, groups: "CodedColumn") -> bool:
        """Whether this column has two values within some group. Unfilled cells, in either, do not count."""
        if self.constant_by(groups) is not None:
            return False
        is_filled = ~self.is_unfilled & ~groups.is_unfilled
        filled = CodedColumn(self.texts, self.codes[is_filled])
        return filled.constant_by(CodedColumn(groups.texts, groups.codes[is_filled])) is None

    def select(self, rows: Flags) -> "CodedColumn":
        """These rows, and only the texts that they use."""
        used, codes = np.unique(self.codes[rows], return_inverse=True)
        return CodedColumn([self.texts[code] for code in used], codes)

    def is_any(self, *texts: str) -> Flags:
        """For each row, whether it holds one of these texts."""
        wanted = set(texts)
        by_code = np.array([text in wanted for text in self.texts], bool)
        return np.asarray(by_code[self.codes])

    def constant_by(self, groups: "CodedColumn") -> list[str] | None:
        """This column's one text for each text of `groups`. None if it varies within a group."""
        code_of_group = np.zeros(len(groups.texts), np.int32)
        code_of_group[groups.codes] = self.codes
        if (code_of_group[groups.codes] != self.codes).any():
            return None
        return [self.texts[code] for code in code_of_group]


@dataclass(frozen=True)
class Records:
    """The rows of a long table."""

    row_numbers: NDArray[Any]
    columns: dict[int, CodedColumn]
    """By position in the table."""

    def select(self, rows: Flags) -> "Records":
        columns = {position: column.select(rows) for position, column in self.columns.items()}
        return Records(self.row_numbers[rows], columns)

    def first_row(self, rows: Flags) -> int:
        """The number in the file of the first of these rows."""
        return int(self.row_numbers[rows][0])


class _Coder:
    """Builds a column from batches of its cells."""

    def __init__(self) -> None:
        self._vocabulary = Vocabulary()
        self._batches: list[NDArray[np.int32]] = []

    def extend(self, cells: list[str]) -> None:
        self._batches.append(np.fromiter(map(self._vocabulary.__getitem__, cells), np.int32, len(cells)))

    def column(self) -> CodedColumn:
        """Texts that differ only by stray spaces are merged here, where each is tidied just once."""
        return CodedColumn(list(self._vocabulary), np.concatenate(self._batches)).renamed(tidy)


def read_records(table: Table, wanted: list[int]) -> Records:
    """The columns at these positions."""
    coders = {position: _Coder() for position in wanted}
    width = len(table.header)
    row_numbers = array("i")
    batch: list[str] = []  # the cells of several rows, end to end

    def code_batch() -> None:
        for position, coder in coders.items():
            coder.extend(batch[position::width])
        batch.clear()

    for number, cells in table.body():  # rows are let go at once, which keeps the garbage collector idle
        row_numbers.append(number)
        batch += cells
        if len(batch) > _BATCH_CELLS:
            code_batch()
    code_batch()

    columns = {}
    for position in list(coders):
        columns[position] = coders.pop(position).column()  # popped, so that its batches are freed
    return Records(np.array(row_numbers), columns)
