"""A wide table's cells, held sparsely: for each row its most common text, and the cells that differ."""

from array import array
from collections import Counter
from collections.abc import Iterable
from copy import copy
from itertools import chain, compress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from pytrace.numerics.arrays import Flags
from pytrace.survey.tables.cells import Kind, Meanings, Vocabulary
from pytrace.survey.tables.contents import Contents, bounded
from pytrace.survey.tables.table import NoCountsError, Row, Table, tidy


class Entries(NamedTuple):
    """Some cells of a grid, in reading order."""

    rows: NDArray[Any]
    columns: NDArray[Any]
    """Counted among the columns that were asked for."""
    codes: NDArray[Any]


class Grid:
    """Each cell is a code into `meanings`. A row's usual text, such as "0" or a blank, is its background."""

    def __init__(self, table: Table, rows_above: Iterable[Row] = ()) -> None:
        self.row_numbers: list[int] = []
        vocabulary = Vocabulary()
        backgrounds = []
        columns = array("i")
        codes = array("i")
        row_starts = [0]
        background = "0"
        for number, cells in chain(rows_above, table.body()):
            # Counting every text is slow, and the background of the row above nearly always serves.
            if 2 * cells.count(background) < len(cells):
                background, _ = Counter(cells).most_common(1)[0]
            different = [k for k, cell in enumerate(cells) if cell != background]
            columns.extend(different)
            codes.extend([vocabulary[cells[k]] for k in different])
            row_starts.append(len(columns))
            backgrounds.append(vocabulary[background])
            self.row_numbers.append(number)
        if not self.row_numbers:
            raise NoCountsError(f"{table.name} has no rows of data under a header.")
        self.meanings = Meanings.of(vocabulary)
        self._background = np.array(backgrounds, np.int32)
        # Codes are stored plus one, since a sparse matrix keeps 0 for the cells that it does not hold.
        stored = np.array(codes, np.int32) + 1
        shape = (len(self.row_numbers), len(table.header))
        self._stored = sparse.csr_array((stored, columns, row_starts), shape=shape).tocsc()

    def _codes(self, column: int) -> NDArray[np.int32]:
        start, stop = self._stored.indptr[column : column + 2]
        rows = self._stored.indices[start:stop]
        codes = self._background.copy()
        codes[rows] = self._stored.data[start:stop] - 1
        return codes

    def texts(self, column: int) -> list[str]:
        texts = self.meanings.texts
        return [tidy(texts[code]) for code in self._codes(column).tolist()]

    def row_texts(self, row: int) -> list[str]:
        stored = self._stored[[row]].toarray()[0]
        codes = np.where(stored > 0, stored - 1, self._background[row])
        return [tidy(self.meanings.texts[code]) for code in codes]

    def only(self, rows: Flags) -> "Grid":
        if rows.all():
            return self
        grid = copy(self)
        grid.row_numbers = list(compress(self.row_numbers, rows))
        grid._background = self._background[rows]
        grid._stored = self._stored[np.flatnonzero(rows)]
        return grid

    def contents(self) -> Contents:
        """With the rows as its lines. The usual absence is a zero or a blank, whichever is the more common."""
        meanings = self.meanings
        n_rows, n_columns = self._stored.shape
        n_stored = np.bincount(self._stored.indices, minlength=n_rows)
        n_cells = np.bincount(self._background, n_columns - n_stored, len(meanings.texts))
        n_cells += np.bincount(self._stored.data - 1, minlength=len(meanings.texts))
        values = bounded(np.where(np.isnan(meanings.point), meanings.comma, meanings.point))
        is_zero = (values == 0) & (meanings.kinds == Kind.NUMBER)
        is_blank = (meanings.kinds == Kind.BLANK) | (meanings.kinds == Kind.MISSING)
        absence = Kind.NUMBER if n_cells[is_zero].sum() >= n_cells[is_blank].sum() else Kind.BLANK
        is_absence = is_zero if absence == Kind.NUMBER else is_blank
        entries = self.entries(list(range(n_columns)), skip=is_absence)
        kept = ~is_absence[entries.codes]
        codes = entries.codes[kept]
        rows = entries.rows[kept]
        return Contents(
            absence, n_rows, n_columns, rows, entries.columns[kept], meanings.kinds[codes], values[codes]
        )

    def decimal_mark(self, columns: list[int]) -> str | None:
        """The one that the numbers in these columns call for, if any."""
        return self.meanings.decimal_mark(self.used(columns)) if columns else None

    def entries(self, columns: list[int], skip: Flags) -> Entries:
        """The cells in these columns.

        `skip` marks, by code, the texts that may be left out where they are a row's background.
        """
        stored = self._stored[:, columns].tocsr()
        shows_background = np.diff(stored.indptr) < len(columns)
        rows_to_fill = np.flatnonzero(shows_background & ~skip[self._background])
        if len(rows_to_fill):
            gap_rows, gap_columns = np.nonzero(stored[rows_to_fill].toarray() == 0)
            gap_rows = rows_to_fill[gap_rows]
            fill = self._background[gap_rows] + 1
            stored = stored + sparse.csr_array((fill, (gap_rows, gap_columns)), shape=stored.shape)
        cells = sparse.coo_array(stored)
        return Entries(cells.row, cells.col, cells.data - 1)

    def used(self, columns: list[int]) -> Flags:
        """By code, whether it occurs in these columns."""
        stored = self._stored[:, columns]
        stored_per_row = np.bincount(stored.indices, minlength=len(self._background))
        shows_background = stored_per_row < len(columns)
        codes = np.concatenate([stored.data - 1, self._background[shows_background]])
        return np.bincount(codes, minlength=len(self.meanings.texts)) > 0
