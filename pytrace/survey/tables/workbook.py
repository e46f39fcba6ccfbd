"""Excel and OpenDocument workbooks. Formulas are never computed: a cell's saved value is read."""

import datetime
import io
import re
from collections.abc import Iterator, Sequence

from pytrace.errors import InputError
from pytrace.survey.tables.sheet_extent import refuse_huge_sheets
from pytrace.survey.tables.source import Source
from pytrace.survey.tables.table import Row, Table, find_table

_XLS_SIGNATURE = b"\xd0\xcf\x11\xe0"
_MAIN_MEMBERS = ("xl/workbook.xml", "xl/workbook.bin", "content.xml")
"""The zip member that marks an .xlsx, an .xlsb and an .ods file."""


def is_workbook(source: Source, members: list[str]) -> bool:
    return any(name in members for name in _MAIN_MEMBERS) or source.head.startswith(_XLS_SIGNATURE)


def _text(cell: object) -> str:
    if isinstance(cell, float):
        if cell.is_integer():
            return str(int(cell))
        # A fourth decimal keeps 1.234 from looking like a thousand and more.
        return re.sub(r"\.\d{3}$", r"\g<0>0", repr(cell))
    if isinstance(cell, datetime.date):
        return cell.isoformat()
    return str(cell)


class Workbook:
    """`sheets` names those of its sheets that are not empty."""

    def __init__(self, source: Source) -> None:
        import python_calamine

        refuse_huge_sheets(source)
        self._name = source.name
        self._damage = python_calamine.CalamineError
        try:
            self._book = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(source.read()))
        except self._damage as problem:
            raise InputError(
                f"{source.name} is damaged, has a password, or is not a workbook ({problem})."
            ) from None
        self.sheets = [name for name in self._book.sheet_names if self._cells(name, max_rows=1)]

    def _cells(self, sheet: str, max_rows: int | None = None) -> Sequence[Sequence[object]]:
        try:
            return self._book.get_sheet_by_name(sheet).to_python(skip_empty_area=False, nrows=max_rows)
        except self._damage as problem:
            raise InputError(f"{self._name}, sheet {sheet!r} is damaged ({problem}).") from None

    def table(self, sheet: str) -> Table:
        cells = self._cells(sheet)

        def rows() -> Iterator[Row]:
            for number, row in enumerate(cells, 1):
                yield number, list(map(_text, row))

        table = find_table(f"{self._name}, sheet {sheet!r}", rows)
        table.notes.insert(0, f"A workbook, at the sheet {sheet!r}.")
        return table
