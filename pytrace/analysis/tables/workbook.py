"""Tables as one Excel workbook, in which text stays text."""

import math
from collections.abc import Callable, Container, Mapping
from datetime import date
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pytrace.errors import InputError, advise
from pytrace.numerics.workers import Tick, quiet
from pytrace.support.scratch import temporary_folder

# Excel's limits.
MAX_ROWS = 1_048_576
MAX_COLUMNS = 16_384
MAX_TEXT_LENGTH = 32_767
"""In UTF-16 code units."""
MAX_SHEET_NAME = 31
MAX_WHOLE_NUMBER = 10**15
"""Excel keeps 15 digits."""
FIRST_DATE = pd.Timestamp("1900-03-01")
"""Excel has no dates before 1900, and takes that year for a leap year."""

_MAX_WIDTH = 100
_ROWS_FOR_WIDTH = 200
_ROWS_PER_BLOCK = 10_000
"""Made into Python's objects at a time."""
_USE_CSV = "Export to a folder, as CSV."


def _check_limits(name: str, table: pd.DataFrame) -> None:
    if table.shape[1] > MAX_COLUMNS:
        raise InputError(
            f"The table {name} has {table.shape[1]:,} columns, and a sheet holds {MAX_COLUMNS:,}. {_USE_CSV}"
        )
    for label, column in table.items():
        texts = column.dropna().unique() if column.dtype.kind == "O" else []
        longest = max(len(str(text).encode("utf-16-le", "replace")) // 2 for text in [label, *texts])
        if longest > MAX_TEXT_LENGTH:
            raise InputError(
                f"In the table {name}, the column {str(label)[:40]!r} has a text of {longest:,} characters, and a "
                f"cell holds {MAX_TEXT_LENGTH:,}. {_USE_CSV}"
            )


def _sheet_name(name: str, taken: Container[str]) -> str:
    """The name, then "name 2" and so on."""
    sheet = name[:MAX_SHEET_NAME]
    number = 1
    while sheet in taken:
        number += 1
        ending = f" {number}"
        sheet = name[: MAX_SHEET_NAME - len(ending)] + ending
    return sheet


class _Sheet:
    """Each cell is written by its type. A writer that guesses would make a formula or a link of some text."""

    def __init__(self, sheet: Any, formats: Mapping[str, Any]) -> None:
        self._sheet = sheet
        self._formats = formats

    def text(self, row: int, column: int, text: str, style: str = "text") -> None:
        if text.startswith("<r>") and text.endswith("</r>"):  # XlsxWriter 3.2 takes that for its own markup
            self._sheet.write_rich_string(row, column, text[0], text[1], text[2:], self._formats[style])
        else:
            self._sheet.write_string(row, column, text, self._formats[style])

    def number(self, row: int, column: int, number: float) -> None:
        if math.isinf(number):
            self.text(row, column, "Inf" if number > 0 else "-Inf")
        else:
            self._sheet.write_number(row, column, number)

    def moment(self, row: int, column: int, moment: pd.Timestamp) -> None:
        if moment.tz is not None or moment < FIRST_DATE:
            self.text(row, column, moment.isoformat())
        else:
            style = "date" if moment == moment.normalize() else "time"
            self._sheet.write_datetime(row, column, moment.to_pydatetime(warn=False), self._formats[style])

    def anything(self, row: int, column: int, value: Any) -> None:
        if isinstance(value, str):
            self.text(row, column, value)
        elif isinstance(value, bool | np.bool_):
            self._sheet.write_boolean(row, column, bool(value))
        elif isinstance(value, Integral) and abs(int(value)) >= MAX_WHOLE_NUMBER:
            self.text(row, column, str(value))
        elif isinstance(value, Real):
            self.number(row, column, float(value))
        elif isinstance(value, date):
            self.moment(row, column, pd.Timestamp(value))
        else:
            self.text(row, column, str(value))

    def header(self, table: pd.DataFrame) -> None:
        for position, (label, column) in enumerate(table.items()):
            shown = column[:_ROWS_FOR_WIDTH].tolist() if column.dtype.kind in "OM" else ["-0.12345678"]
            width = max(len(str(cell)) for cell in [label, *shown])
            self._sheet.set_column(position, position, min(width + 2, _MAX_WIDTH))
            self.text(0, position, str(label), "header")
        self._sheet.freeze_panes(1, 0)

    def body(self, table: pd.DataFrame, tick: Tick) -> None:
        """A missing value is an empty cell."""
        writers: list[Callable[[int, int, Any], None]] = [
            self.number if dtype.kind == "f" else self.anything for dtype in table.dtypes
        ]
        for start in range(0, len(table), _ROWS_PER_BLOCK):
            block = table.iloc[start : start + _ROWS_PER_BLOCK].astype(object)
            for row, cells in enumerate(block.where(block.notna(), None).to_numpy().tolist(), start + 1):
                for column, cell in enumerate(cells):
                    if cell is not None:
                        writers[column](row, column, cell)
            tick(len(block))


def write_workbook(tables: Mapping[str, pd.DataFrame], path: Path, tick: Tick = quiet) -> None:
    """A sheet for each table. One with more rows than a sheet holds goes on in further sheets."""
    import xlsxwriter

    for name, table in tables.items():
        _check_limits(name, table)
    with temporary_folder() as temporary, path.open("wb") as file:
        # Rows go to the temporary folder as they are written, and so take no memory.
        book = xlsxwriter.Workbook(
            file, {"constant_memory": True, "tmpdir": str(temporary), "use_zip64": True}
        )
        formats = {
            "text": book.add_format({"num_format": "@"}),  # so that 00123 stays text after editing too
            "header": book.add_format({"num_format": "@", "bold": True}),
            "date": book.add_format({"num_format": "yyyy-mm-dd"}),
            "time": book.add_format({"num_format": "yyyy-mm-dd hh:mm:ss"}),
        }
        try:
            for name, table in tables.items():
                _write_table(book, formats, name, table, tick)
            book.close()
        except xlsxwriter.exceptions.FileCreateError as problem:
            raise OSError(f"Cannot write the workbook: {problem}") from None
        finally:
            for sheet in book.worksheets():  # after a failure, their temporary files are still open
                sheet.row_data_fh.close()


def _write_table(book: Any, formats: Mapping[str, Any], name: str, table: pd.DataFrame, tick: Tick) -> None:
    rows_per_sheet = MAX_ROWS - 1  # each has the header
    starts = range(0, max(len(table), 1), rows_per_sheet)
    for start in starts:
        sheet = _Sheet(book.add_worksheet(_sheet_name(name, book.sheetnames)), formats)
        sheet.header(table)
        sheet.body(table.iloc[start : start + rows_per_sheet], tick)
    if len(starts) > 1:
        advise(
            f"The table {name} has {len(table):,} rows, more than a sheet holds, so it takes {len(starts)} sheets. "
            "For one file, export to a folder."
        )
