"""A grid of text cells, from a text file or a worksheet, with its header found."""

import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import islice

from pytrace.errors import InputError, advise
from pytrace.survey import names
from pytrace.survey.tables.cells import is_count

Row = tuple[int, list[str]]
"""A row's number in the file, from 1, and its cells."""


class NoCountsError(InputError):
    """There is no table of counts here at all, as against one with a fault in it."""


_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b"))


def tidy(cell: str) -> str:
    """Without the differences that a reader cannot see: kinds and runs of spaces, and ways to encode an accent."""
    return " ".join(
        (cell if cell.isascii() else unicodedata.normalize("NFC", cell.translate(_INVISIBLE))).split()
    )


def _width(cells: list[str]) -> int:
    width = len(cells)
    while width and not cells[width - 1].strip():
        width -= 1
    return width


@dataclass
class Table:
    name: str
    header: list[str]
    header_row: int
    decimal_comma: bool
    """Whether a comma in a number can be a decimal mark."""
    _rows: Callable[[], Iterator[Row]]
    _margin: int
    head: list[list[str]] = field(default_factory=list)
    """The first rows under the header."""
    types: list[str] | None = None
    """From the `#q2:types` row of QIIME 2 metadata."""
    short_rows: dict[int, int] = field(default_factory=dict)
    """The length of each row, by number, that `body` found to end early and filled with blanks."""
    may_be_trimmed: bool = False
    """Whether short rows are to be expected, as editors trim the tabs at the end of a line."""
    notes: list[str] = field(default_factory=list)

    def _is_remark(self, text: str) -> bool:
        """Whether a row with only this in it is a note, and not an id whose other cells are blank."""
        return (
            text.count(" ")
            >= max(cells[0].count(" ") for cells in self.head[: max(len(self.head) // 2, 1)]) + 2
        )

    def body(self) -> Iterator[Row]:
        """The rows under the header, all as wide as it is. Cells are not yet tidied."""
        width, margin, start = len(self.header), self._margin, self.header_row
        for number, cells in self._rows():
            if number <= start:
                continue
            if margin:
                if _width(cells[:margin]):
                    raise InputError(f"{self.name}, row {number}: a value stands to the left of the table.")
                cells = cells[margin:]
            if len(cells) != width or not cells[-1] or not cells[0].strip() or cells[0][0] == "#":
                used = _width(cells)
                if used == 0 or (cells[0].startswith("#") and (used == 1 or cells[0].startswith("#q2:"))):
                    continue
                if used == 1 < width and self._is_remark(cells[0].strip()):
                    advise(f"{self.name}, row {number} was taken as a remark: {cells[0]!r}.")
                    continue
                if used > width:
                    raise InputError(
                        f"{self.name}, row {number} has {used} cells, but the header in row {start} has {width}. "
                        "Does a cell hold the separator, without quotes around it?"
                    )
                if len(cells) < width:
                    self.short_rows[number] = len(cells)
                cells = cells[:width] + [""] * (width - len(cells))
            yield number, cells

    def refuse_short_rows(self, needed: int) -> None:
        for number, length in self.short_rows.items():
            if length < needed:
                raise InputError(
                    f"{self.name}, row {number} has {length} cells, but the header has {len(self.header)}. "
                    "Is a cell missing, or the file cut short?"
                )

    def place(self, row: int, column: int) -> str:
        title = f" ({self.header[column]!r})" if self.header[column] else ""
        return f"{self.name}, row {row}, column {column + self._margin + 1}{title}"


def _is_title(cells: list[str], below: list[list[str]]) -> bool:
    """Whether a row above the others is a title or a comment, not their header."""
    filled, width = sum(map(bool, cells)), max(map(_width, below))
    if cells[0].startswith("#") and (below[0][0].startswith("#") or filled + 1 < width):
        return not below[0][0].startswith("#q2:")
    if width < 2 or (width == 2 and filled == 1 and is_count(below[0][-1]) and below[0][-1] != ""):
        return False  # the one name that R writes above a single column of numbers
    if filled == 1 and (cells[0] or width > 2):
        return True
    if names.find(cells, names.SAMPLE + names.SPECIES) is not None and 2 * filled > width:
        return False
    is_long = all(names.find(below[0], side) is not None for side in (names.SAMPLE, names.SPECIES))
    return is_long or (filled + 1 < width and 2 * filled <= width and filled <= 4)


def find_table(name: str, rows: Callable[[], Iterator[Row]], *, decimal_comma: bool = True) -> Table:
    """Skip titles, comments and an empty margin, and allow for the short header of R's write.table."""
    filled = (row for row in rows() if _width(row[1]))
    numbers, head = [], []
    for number, cells in islice(filled, 60):
        numbers.append(number)
        head.append([tidy(cell) for cell in cells])
    start = 0
    while start < len(head) - 1 and _is_title(head[start], head[start + 1 :]):
        start += 1
    if start >= len(head) - 1:
        raise NoCountsError(
            f"{name} is empty." if not head else f"{name} has no rows of data under a header."
        )
    margin = min(next(k for k, cell in enumerate(cells) if cell) for cells in head[start:])
    header, body = head[start][margin:], [cells[margin:] for cells in head[start + 1 :]]
    data = [cells for cells in body if not cells[0].startswith("#")] or body
    if (
        header[0]
        and all(len(cells) == len(header) + 1 for cells in data)
        and any(cells[-1] for cells in data)
    ):
        header = ["", *header]
    table = Table(name, header[: _width(header)], numbers[start], decimal_comma, rows, margin)
    table.head = [(cells + [""] * len(header))[: len(table.header)] for cells in data]
    table.types = next((cells for cells in body if cells[0].lower() == "#q2:types"), None)
    if start:
        table.notes.append(f"The header is row {numbers[start]}; what stands above it was taken as a title.")
    return table
