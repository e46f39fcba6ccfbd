"""Text files: their separator, and their cells."""

import csv
import io
import re
from collections import Counter
from dataclasses import dataclass
from itertools import islice

from pytrace.survey.tables.encoding import find_encoding
from pytrace.survey.tables.source import Source
from pytrace.survey.tables.splitting import Splitter, long_cells
from pytrace.survey.tables.table import RowReader, Table, find_table

_LINES_EXAMINED = 40
"""How many lines vote on the separator: enough to outvote a title, and few, as each is parsed for every candidate."""
_SEPARATOR_NAMES = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}
_EXCEL_DECLARATION = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)


@dataclass(frozen=True)
class DelimitedText:
    """A text file that is cut into cells, and whose header is yet to be found."""

    name: str
    rows: RowReader
    separator: str
    note: str
    """A sentence on the encoding and the separator."""

    def table(self) -> Table:
        table = find_table(self.name, self.rows, decimal_comma=self.separator != ",")
        table.notes.insert(0, self.note)
        table.may_be_trimmed = self.separator == "\t"
        return table


def _agreement(lines: list[str], separator: str) -> int:
    """How many of the lines this separator cuts into the same number of cells."""
    try:
        with long_cells():
            rows = [row for row in csv.reader(lines, delimiter=separator, skipinitialspace=True) if row]
    except csv.Error:
        rows = []
    widths = Counter(len(row) for row in rows if len(row) > 1)
    if separator == "\t":  # tabs are rare inside cells, so ragged rows count for them too
        n_with_tabs = sum("\t" in line for line in lines)  # which a stray quotation mark does not change
        if n_with_tabs >= len(lines) / 2:
            return n_with_tabs
        return widths.total() if widths.total() >= len(rows) / 2 else 0
    return max(widths.values(), default=0)


def _find_separator(lines: list[str]) -> str:
    declared = _EXCEL_DECLARATION.fullmatch(lines[0]) if lines else None
    if declared:
        return declared[1]
    # A tie goes to the earlier one: a table with semicolons may well have decimal commas in every row.
    best = max(["\t", ";", ",", "|"], key=lambda separator: _agreement(lines, separator))
    if _agreement(lines, best) > len(lines) / 2:
        return best
    # Spaces are common inside cells, so they must fit every line but the header, and two lines at least.
    if _agreement(lines, " ") >= max(len(lines) - 1, 2):
        return " "
    return best


def read_delimited(
    source: Source, encoding: str | None, separator: str | None = None, *, quoted: bool = True
) -> DelimitedText:
    """Settle a text file's encoding and separator. Its rows are read only when they are asked for."""
    encoding = find_encoding(source, encoding)
    with source.open() as stream:
        filled_lines = (line for line in io.TextIOWrapper(stream, encoding) if line.strip())
        lines = list(islice(filled_lines, _LINES_EXAMINED))
    separator = separator or _find_separator(lines)
    splitter = Splitter(source, encoding, separator, quoted=quoted, first_lines=lines)
    separator_name = _SEPARATOR_NAMES.get(separator, repr(separator))
    note = f"Text in {encoding.removesuffix('-sig')}, separated by {separator_name}."
    return DelimitedText(source.name, splitter.rows, separator, note)
