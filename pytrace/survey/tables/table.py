"""A grid of text cells, from a text file or a worksheet, with its header found."""

import unicodedata
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field, replace
from itertools import islice

from pytrace.errors import InputError, advise
from pytrace.survey import names
from pytrace.survey.tables import qiime_metadata
from pytrace.survey.tables.cells import is_count

Row = tuple[int, list[str]]
"""A row's number in the file, from 1, and its cells. A plain tuple, as there may be millions."""
RowReader = Callable[[], Iterator[Row]]
"""Reads the rows afresh at each call, so that a large file is never held whole."""

HEAD_ROWS = 60
"""How many rows are examined to find the header and the layout: more than any likely title, yet quick to read."""
MAX_TITLE_CELLS = 4
"""A title may be a few cells, such as "Exported:" and a date. A row with more is sooner a header with gaps."""
MIN_EXTRA_WORDS_IN_REMARK = 2
"""How much longer than the ids a lone text must be to count as a remark. One more word could still be an id."""

_INVISIBLE = dict.fromkeys(map(ord, "\N{ZERO WIDTH NO-BREAK SPACE}\N{ZERO WIDTH SPACE}"))


class NoCountsError(InputError):
    """There is no table of counts here at all, as against one with a fault in it."""


def tidy(cell: str) -> str:
    """Without the differences that a reader cannot see: kinds and runs of spaces, and ways to encode an accent."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell.translate(_INVISIBLE))
    return " ".join(cell.split())


def _width(cells: list[str]) -> int:
    """The number of cells, less the blank ones at the end."""
    width = len(cells)
    while width and not cells[width - 1].strip():
        width -= 1
    return width


def fitted(cells: list[str], width: int) -> list[str]:
    """Cut, or filled with blanks, to this width."""
    return cells[:width] + [""] * (width - len(cells))


@dataclass
class Table:
    name: str
    header: list[str]
    header_row: int
    decimal_comma: bool
    """Whether a comma in a number can be a decimal mark."""
    _rows: RowReader
    _margin: int
    """The number of empty columns to the left of the table."""
    head: list[list[str]] = field(default_factory=list)
    """The first rows under the header."""
    declared: qiime_metadata.Declarations = field(default_factory=qiime_metadata.Declarations)
    short_rows: dict[int, int] = field(default_factory=dict)
    """The length of each row, by number, that `body` found to end early and filled with blanks."""
    may_be_trimmed: bool = False
    """Whether short rows are to be expected, as editors trim the tabs at the end of a line."""
    notes: list[str] = field(default_factory=list)

    @property
    def comma_is_usual(self) -> bool:
        """Whether the separator suggests a decimal comma, as a semicolon does and a tab does not."""
        return self.decimal_comma and not self.may_be_trimmed

    def head_of(self, column: int) -> list[str]:
        """The first cells under the header in one column."""
        return [cells[column] for cells in self.head]

    def key(self, column: int) -> str:
        """A column's header, as the lists in `names` spell it."""
        return names.key(self.header[column])

    def place(self, row: int, column: int) -> str:
        """Where a cell is in the file, for a message."""
        title = f" ({self.header[column]!r})" if self.header[column] else ""
        return f"{self.name}, row {row}, column {column + self._margin + 1}{title}"

    def body(self, *, skip_comments: bool = False) -> Iterator[Row]:
        """The rows under the header, all as wide as it is. Cells are not yet tidied.

        A row that starts with "#" and has further cells is data, unless `skip_comments`.
        """
        # The loop runs for every row of the file, so an ordinary row takes as few steps as it can.
        width = len(self.header)
        margin = self._margin
        header_row = self.header_row
        for number, cells in self._rows():
            if number <= header_row:
                continue
            if margin:
                if _width(cells[:margin]):
                    raise InputError(f"{self.name}, row {number}: a value stands to the left of the table.")
                cells = cells[margin:]
            is_ordinary = len(cells) == width and cells[-1] and cells[0].strip() and cells[0][0] != "#"
            if not is_ordinary:
                used = _width(cells)
                if used == 0:
                    continue
                is_comment = (used == 1 or skip_comments) and cells[0].startswith("#")
                if is_comment or cells[0].startswith(qiime_metadata.DIRECTIVE):
                    continue
                if used == 1 and width > 1 and self._is_remark(cells[0].strip()):
                    advise(f"{self.name}, row {number} was taken as a remark: {cells[0]!r}.")
                    continue
                if used > width:
                    raise InputError(
                        f"{self.name}, row {number} has {used} cells, but the header in row {header_row} has "
                        f"{width}. Does a cell hold the separator, without quotes around it?"
                    )
                if len(cells) < width:
                    self.short_rows[number] = len(cells)
                if len(cells) != width:
                    cells = fitted(cells, width)
            yield number, cells

    def first_rows(self) -> list[Row]:
        """The header and the filled rows under it, tidied, and each as wide as its values reach."""
        rows = ((number, cells[self._margin :]) for number, cells in self._rows() if number > self.header_row)
        filled = ((number, cells[: _width(cells)]) for number, cells in rows if _width(cells))
        below = [(number, list(map(tidy, cells))) for number, cells in islice(filled, HEAD_ROWS)]
        return [(self.header_row, self.header), *below]

    def under(self, header_row: int, header: list[str]) -> "Table":
        """The same table, with a later row as its header."""
        head = [fitted(cells, len(header)) for number, cells in self.first_rows() if number > header_row]
        return replace(self, header=header, header_row=header_row, head=head, short_rows={})

    def only(self, rows: Collection[int]) -> "Table":
        """The same table, with only the rows of these numbers."""
        return replace(self, _rows=lambda: (row for row in self._rows() if row[0] in rows))

    def refuse_short_rows(self, needed: int) -> None:
        """Refuse the table if `body` met a row with fewer cells than this."""
        for number, length in self.short_rows.items():
            if length < needed:
                raise InputError(
                    f"{self.name}, row {number} has {length} cells, but the header has {len(self.header)}. "
                    "Is a cell missing, or the file cut short?"
                )

    def _is_remark(self, text: str) -> bool:
        """Whether a row with only this in it is a note, and not an id whose other cells are blank."""
        # In a short table the remarks at its foot are within `head`, so only the upper half is compared.
        upper_half = self.head[: max(len(self.head) // 2, 1)]
        spaces_in_ids = max(cells[0].count(" ") for cells in upper_half)
        return text.count(" ") >= spaces_in_ids + MIN_EXTRA_WORDS_IN_REMARK


def _is_title(cells: list[str], below: list[list[str]]) -> bool:
    """Whether a row above the others is a title or a comment, not their header."""
    filled = sum(map(bool, cells))
    width = max(map(_width, below))
    next_row = below[0]
    is_too_short = filled < width - 1  # a header may lack one name, that of the ids

    # A header may start with "#" too, as "#OTU ID" does. QIIME 2's directives stand right under the header.
    comments_go_on = next_row[0].startswith("#") and not all(row[0].startswith("#") for row in below)
    if cells[0].startswith("#") and (comments_go_on or is_too_short):
        return not next_row[0].startswith(qiime_metadata.DIRECTIVE)
    if width < 2:
        return False
    if width == 2 and filled == 1 and is_count(next_row[-1]) and next_row[-1] != "":
        return False  # the one name that R writes above a single column of numbers
    if filled == 1 and (cells[0] or width > 2):
        return True

    is_mostly_filled = filled > width / 2
    if is_mostly_filled and names.find(cells, names.SAMPLE + names.SPECIES) is not None:
        return False
    next_names_samples = names.find(next_row, names.SAMPLE) is not None
    next_names_species = names.find(next_row, names.SPECIES) is not None
    if next_names_samples and next_names_species:
        return True  # the header of a long table comes next
    return is_too_short and not is_mostly_filled and filled <= MAX_TITLE_CELLS


def _header_position(name: str, head: list[list[str]]) -> int:
    """The first of these rows that is no title, and has a row under it."""
    if not head:
        raise NoCountsError(f"{name} is empty.")
    among_comments = qiime_metadata.header_position(head)
    if among_comments is not None:
        return among_comments
    for position in range(len(head) - 1):
        if not _is_title(head[position], head[position + 1 :]):
            return position
    raise NoCountsError(f"{name} has no rows of data under a header.")


def _leading_blanks(cells: list[str]) -> int:
    return next(k for k, cell in enumerate(cells) if cell)


def _lacks_first_name(header: list[str], data: list[list[str]]) -> bool:
    """Whether the header has no cell above the row names, as R's write.table leaves it."""
    rows_are_one_longer = all(len(cells) == len(header) + 1 for cells in data)
    return bool(header[0]) and rows_are_one_longer and any(cells[-1] for cells in data)


def find_table(name: str, rows: RowReader, *, decimal_comma: bool = True) -> Table:
    """Skip titles, comments and an empty margin, and allow for the short header of R's write.table."""
    # By `tidy`, since a row may hold only a byte order mark, where two files were joined.
    filled_rows = ((number, cells) for number, cells in rows() if any(map(tidy, cells)))
    numbers = []
    head = []
    for number, cells in islice(filled_rows, HEAD_ROWS):
        numbers.append(number)
        head.append([cell if cell.isdigit() else tidy(cell) for cell in cells])

    start = _header_position(name, head)
    margin = min(_leading_blanks(cells) for cells in head[start:])
    header = head[start][margin:]
    below = [cells[margin:] for cells in head[start + 1 :]]
    uncommented = [cells for cells in below if not cells[0].startswith("#")]
    data = uncommented or below
    if _lacks_first_name(header, data):
        header = ["", *header]
    header = header[: _width(header)]

    table = Table(name, header, numbers[start], decimal_comma, rows, margin)
    table.head = [fitted(cells, len(header)) for cells in data]
    table.declared = qiime_metadata.Declarations.of(header, below)
    if start > 0:
        table.notes.append(f"The header is row {numbers[start]}; what stands above it was taken as a title.")
    return table
