"""Excel and OpenDocument workbooks. Formulas are never computed: a cell's saved value is read."""

import datetime
import io
import re
from collections.abc import Iterator

from pytrace.errors import InputError
from pytrace.survey.tables.source import Source
from pytrace.survey.tables.table import Row, Table, find_table

OLD_EXCEL = b"\xd0\xcf\x11\xe0"
MOST_CELLS = 100_000_000


def is_workbook(members: list[str]) -> bool:
    return any(name in members for name in ("xl/workbook.xml", "xl/workbook.bin", "content.xml"))


def _text(cell: object) -> str:
    if isinstance(cell, float):
        # A fourth decimal keeps 1.234 from looking like a thousand and more.
        return str(int(cell)) if cell.is_integer() else re.sub(r"\.\d{3}$", r"\g<0>0", repr(cell))
    return cell.isoformat() if isinstance(cell, datetime.date) else str(cell)


def _refuse_huge_sheets(source: Source) -> None:
    """A sheet is held as one rectangle, which a single stray cell can make vast."""
    for member in source.members() if source.head.startswith(b"PK") else ():
        found = member.startswith("xl/worksheets/") and re.search(
            rb'<dimension ref="\w+:([A-Z]+)(\d+)"', source.inside(member).head
        )
        if found and sum((c - 64) * 26**k for k, c in enumerate(found[1][::-1])) * int(found[2]) > MOST_CELLS:
            raise InputError(
                f"{source.name} has a sheet that reaches cell {(found[1] + found[2]).decode()}, beyond the limit of "
                f"{MOST_CELLS:,} cells. Delete its stray cells, or save it as CSV."
            )


class Workbook:
    def __init__(self, source: Source) -> None:
        import python_calamine

        _refuse_huge_sheets(source)
        self._name, self._damage = source.name, python_calamine.CalamineError
        try:
            self._book = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(source.read()))
        except self._damage as problem:
            raise InputError(
                f"{source.name} is damaged, has a password, or is not a workbook ({problem})."
            ) from None
        self.sheets = [name for name in self._book.sheet_names if self._cells(name, 1)]

    def _cells(self, sheet: str, most: int | None = None) -> list[list[object]]:
        try:
            return list(self._book.get_sheet_by_name(sheet).to_python(skip_empty_area=False, nrows=most))  # type: ignore[arg-type]
        except self._damage as problem:
            raise InputError(f"{self._name}, sheet {sheet!r} is damaged ({problem}).") from None

    def table(self, sheet: str) -> Table:
        cells = self._cells(sheet)

        def rows() -> Iterator[Row]:
            return ((number, list(map(_text, row))) for number, row in enumerate(cells, 1))

        table = find_table(f"{self._name}, sheet {sheet!r}", rows)
        table.notes.insert(0, f"A workbook, at the sheet {sheet!r}.")
        return table
