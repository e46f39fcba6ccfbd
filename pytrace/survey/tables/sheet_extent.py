"""How far a workbook's values reach. A sheet is held as one rectangle, which a single stray cell can make vast.

Cells that have a format and no value take no room, however far away they are.
"""

import re
from collections.abc import Iterator

from pytrace.errors import InputError
from pytrace.survey.tables.source import Source

MAX_CELLS = 100_000_000
"""A sheet is held whole, and Python's pointers to this many cells alone take 800 MB."""

_XLSX_DIMENSION = re.compile(rb'<dimension ref="\w+:([A-Z]{1,3})(\d{1,9})"')
_XLSX_VALUE = re.compile(rb'\br="([A-Z]{1,7})(\d{1,10})"[^<>]*(?<!/)>\s*<(?!/)')
_ODS_TAG = re.compile(rb"<table:(table|table-row|table-cell|covered-table-cell)(?=[\s/>])([^<>]*)")
_ODS_REPEATS = re.compile(rb'number-(?:rows|columns)-repeated="(\d{1,18})"')

Cell = tuple[int, int]
"""A row and a column, from 1."""


def _column_number(letters: bytes) -> int:
    """A spreadsheet's column as a number.

    >>> _column_number(b"A"), _column_number(b"AB")
    (1, 28)
    """
    number = 0
    for letter in letters:
        number = 26 * number + letter - ord("A") + 1
    return number


def _column_letters(number: int) -> str:
    letters = ""
    while number:
        number, letter = divmod(number - 1, 26)
        letters = chr(ord("A") + letter) + letters
    return letters


def _refuse_far_cells(cells: Iterator[Cell | None], name: str) -> None:
    """None marks the start of another sheet."""
    height = 0
    width = 0
    for cell in cells:
        if cell is None:
            height = width = 0
            continue
        height = max(height, cell[0])
        width = max(width, cell[1])
        if height * width > MAX_CELLS:
            raise InputError(
                f"{name} has a sheet whose values reach cell {_column_letters(width)}{height}, beyond the limit "
                f"of {MAX_CELLS:,} cells. Delete its stray cells, or save it as CSV."
            )


def _xlsx_values(sheet: Source) -> Iterator[Cell]:
    """The cells with a value, unless the sheet says that all its cells are within the limit."""
    stated = _XLSX_DIMENSION.search(sheet.head)
    if stated and _column_number(stated[1]) * int(stated[2]) <= MAX_CELLS:
        return
    for match in _XLSX_VALUE.finditer(sheet.read()):
        yield int(match[2]), _column_number(match[1])


def _ods_values(content: bytes) -> Iterator[Cell | None]:
    """The last cell of each block of values. OpenDocument writes equal rows or cells once, with their number."""
    row = 0
    column = 0
    for match in _ODS_TAG.finditer(content):
        tag, attributes = match.groups()
        repeats = _ODS_REPEATS.search(attributes) if b"-repeated" in attributes else None
        step = int(repeats[1]) if repeats else 1
        if tag == b"table":
            row = 0
            yield None
        elif tag == b"table-row":
            row += step
            column = 0
        else:
            column += step
            if b"value" in attributes or b"formula" in attributes:
                yield row, column


def _ods_bound(content: bytes) -> int:
    """A quick upper bound on a sheet's cells, which spares most files a look at every cell."""
    height = 0
    width = 0
    n_rows = 0
    for row in content.split(b"<table:table-row")[1:]:
        start_tag, _, cells = row.partition(b">")
        n_rows += sum(map(int, _ODS_REPEATS.findall(start_tag))) or 1
        last_value = max(cells.rfind(b"value"), cells.rfind(b"formula"))
        if last_value >= 0:
            used = cells[: cells.find(b">", last_value)]
            height = n_rows
            width = max(width, used.count(b"<table:") + sum(map(int, _ODS_REPEATS.findall(used))))
    return height * width


def refuse_huge_sheets(source: Source) -> None:
    if not source.head.startswith(b"PK"):
        return
    for member in source.members():
        if member.startswith("xl/worksheets/") and member.endswith(".xml"):
            _refuse_far_cells(_xlsx_values(source.inside(member)), source.name)
        elif member == "content.xml":
            content = source.inside(member).read()
            if _ods_bound(content) > MAX_CELLS:
                _refuse_far_cells(_ods_values(content), source.name)
