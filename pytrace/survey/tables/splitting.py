"""Cutting lines of text into cells, where a cell may be very long and a quotation mark may be only text."""

import csv
import io
import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import chain, islice
from typing import Any

from pytrace.errors import InputError, advise
from pytrace.survey.tables.source import Source
from pytrace.survey.tables.table import Row

MAX_CELL_LENGTH = 2**24
"""In characters: room for a coastline as a polygon, and a bound on what an open quotation mark can swallow."""

_LIMIT_LOCK = threading.RLock()


@contextmanager
def long_cells() -> Iterator[None]:
    """The csv module has one limit for the whole process, so it is raised only for a moment."""
    with _LIMIT_LOCK:
        before = csv.field_size_limit(MAX_CELL_LENGTH)
        try:
            yield
        finally:
            csv.field_size_limit(before)


def _has_swallowed_rows(cells: list[str], separator: str) -> bool:
    """Whether a cell of several lines holds what looks like a whole row."""
    separators_in_a_row = max(len(cells) - 1, 1)
    for cell in cells:
        for line in cell.splitlines()[1:]:
            if line.count(separator) >= separators_in_a_row:
                return True
    return False


def _is_left_open(cell: str) -> bool:
    return cell.lstrip(" ").startswith('"') and cell.count('"') % 2 == 1


def _unquoted(cell: str) -> str:
    is_enclosed = cell.startswith('"') and cell.endswith('"') and not _is_left_open(cell)
    return cell[1:-1].replace('""', '"') if is_enclosed else cell


class Splitter:
    """Reads a file's rows quickly up to the first one that is in doubt, and carefully from there."""

    def __init__(
        self, source: Source, encoding: str, separator: str, *, quoted: bool, first_lines: list[str]
    ) -> None:
        self._source = source
        self._encoding = encoding
        self._separator = separator
        self._quote = '"' if quoted else None
        # Darwin Core, GBIF and eBird write tabs and no quotes. Where the header is quoted, quotes are in use.
        self._may_have_strays = quoted and separator == "\t" and '"' not in "".join(first_lines[:1])
        n_lines_with = Counter(line.count("\t") for line in first_lines)
        self._tabs_in_a_row = max(n_lines_with, key=n_lines_with.__getitem__, default=0)
        self._has_advised = False

    @contextmanager
    def _lines(self) -> Iterator[Iterator[str]]:
        with self._source.open() as stream:
            yield io.TextIOWrapper(stream, self._encoding, newline="")

    def _reader(self, lines: Iterator[str]) -> Any:
        return csv.reader(lines, delimiter=self._separator, skipinitialspace=True, quotechar=self._quote)

    def _is_in_doubt(self, cells: list[str], n_lines: int) -> bool:
        has_swallowed_cells = self._may_have_strays and "\t" in "".join(cells)
        return has_swallowed_cells or (n_lines > 1 and _has_swallowed_rows(cells, self._separator))

    def rows(self) -> Iterator[Row]:
        # The loop runs for every row of the file, so an ordinary row takes as few steps as it can.
        number = 1  # the line on which the next row starts
        width = 0
        with self._lines() as lines, suppress(csv.Error):
            reader = self._reader(lines)
            for cells in reader:
                last_line = reader.line_num
                if last_line != number or len(cells) != width:
                    width = len(cells)
                    if self._is_in_doubt(cells, last_line - number + 1):
                        break
                yield number, cells
                number = last_line + 1
            else:
                return
        yield from self._careful_rows(number)

    def _has_stray_quote(self, line: str, next_line: str) -> bool:
        """Whether a quotation mark opens a cell in a line that is a whole row as it stands."""
        if not self._may_have_strays or '"' not in line or line.count("\t") != self._tabs_in_a_row:
            return False
        next_is_a_row = not next_line or "\t" in next_line
        return next_is_a_row and any(map(_is_left_open, line.split("\t")))

    def _advise_once(self, number: int) -> None:
        if not self._has_advised:
            self._has_advised = True
            advise(
                f"{self._source.name}, row {number}: a quotation mark is never closed, so it was read as text."
            )

    def _careful_rows(self, number: int) -> Iterator[Row]:
        with self._lines() as all_lines:
            lines = islice(all_lines, number - 1, None)
            line = next(lines, "")
            while line:
                next_line = next(lines, "")
                if self._has_stray_quote(line, next_line):
                    self._advise_once(number)
                    cells = [_unquoted(cell) for cell in line.rstrip("\r\n").split("\t")]
                    n_lines = 1
                else:
                    cells, n_lines = self._one_row(chain([line, next_line], lines), number)
                yield number, cells
                number += n_lines
                line = next_line if n_lines == 1 else next(lines, "")

    def _one_row(self, lines: Iterator[str], number: int) -> tuple[list[str], int]:
        """The cells of the row that starts here, and how many lines it takes."""
        reader = self._reader(lines)
        try:
            with long_cells():
                cells = next(reader)
            if reader.line_num > 1 and _has_swallowed_rows(cells, self._separator):
                raise csv.Error("a cell runs on over the rows below")
        except csv.Error as problem:
            raise InputError(
                f"{self._source.name}, row {number}: {problem}. Is a quotation mark left open?"
            ) from None
        return cells, reader.line_num
