"""A wide table's cells, held sparsely: for each row its most common text, and the cells that differ."""

from array import array
from collections import Counter
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from pytrace.survey.tables.cells import Kind, Meanings, Vocabulary
from pytrace.survey.tables.table import Table, tidy


class Grid:
    def __init__(self, table: Table) -> None:
        vocabulary, usual = Vocabulary(), "0"
        columns, codes, ends, backgrounds, numbers = array("i"), array("i"), [0], [], []
        for number, cells in table.body():
            if 2 * cells.count(usual) < len(cells):
                usual = Counter(cells).most_common(1)[0][0]
            different = [k for k, cell in enumerate(cells) if cell != usual]
            columns.extend(different)
            codes.extend([vocabulary[cells[k]] for k in different])
            ends.append(len(columns))
            backgrounds.append(vocabulary[usual])
            numbers.append(number)
        self.numbers: list[int] = numbers
        self.meanings = Meanings.of(vocabulary)
        self._background = np.array(backgrounds, np.int32)
        shape = (len(numbers), len(table.header))
        self._codes = sparse.csr_array((np.array(codes, np.int32) + 1, columns, ends), shape=shape).tocsc()

    def column(self, position: int) -> NDArray[np.int32]:
        codes, entries = self._background.copy(), slice(*self._codes.indptr[position : position + 2])
        codes[self._codes.indices[entries]] = self._codes.data[entries] - 1
        return codes

    def texts(self, position: int) -> list[str]:
        return [tidy(self.meanings.texts[code]) for code in self.column(position)]

    def is_text(self, position: int) -> bool:
        """Whether a column holds words, as against counts with a slip or two."""
        kinds = self.meanings.kinds[self.column(position)]
        text, filled = (kinds == Kind.TEXT).sum(), ((kinds != Kind.BLANK) & (kinds != Kind.MISSING)).sum()
        return bool(text >= min(2, len(kinds)) and 2 * text > filled)

    def has_numbers(self, position: int) -> bool:
        return bool((self.meanings.kinds[self.column(position)] == Kind.NUMBER).any())

    def cells(self, positions: list[int], skip: NDArray[np.bool_]) -> tuple[NDArray[Any], ...]:
        """Rows, columns and codes of the cells in these columns, in reading order.

        `skip` marks, by code, the texts that may be left out where they are a row's most common one.
        """
        stored = self._codes[:, positions].tocsr()
        filled = np.flatnonzero(~skip[self._background] & (np.diff(stored.indptr) < len(positions)))
        if len(filled):
            gaps = (stored[filled].toarray() == 0) * (self._background[filled, None] + 1)
            rows, columns = np.nonzero(gaps)
            stored = stored + sparse.csr_array(
                (gaps[rows, columns], (filled[rows], columns)), shape=stored.shape
            )
        entries = sparse.coo_array(stored)
        return entries.coords[0], entries.coords[1], entries.data - 1

    def used(self, positions: list[int]) -> NDArray[np.bool_]:
        """By code, whether it occurs in these columns."""
        stored = self._codes[:, positions]
        showing = np.bincount(stored.indices, minlength=len(self._background)) < len(positions)
        codes = np.concatenate([stored.data - 1, self._background[showing]])
        return np.bincount(codes, minlength=len(self.meanings.texts)) > 0
