"""mothur's count tables. In the compressed kind a row lists only its own samples, each as "number,count"."""

import re
from collections.abc import Iterator

from pytrace.errors import InputError
from pytrace.survey.formats.counts import Counts, Request
from pytrace.survey.formats.wide.known import Format
from pytrace.survey.formats.wide.reading import read_wide
from pytrace.survey.tables.table import Row, Table, find_table

_TOTAL = 1
_FIRST_SAMPLE = 2
_PAIR = re.compile(r"(?P<sample>\d{1,9}),(?P<count>\d{1,18})", re.ASCII)


def _is_compressed(table: Table) -> bool:
    """A full table has a 0 somewhere, even if a spreadsheet has put commas in its thousands."""
    cells = [cell for row in table.head for cell in row[_FIRST_SAMPLE:] if cell]
    return bool(cells) and all(map(_PAIR.fullmatch, cells))


def _expanded(table: Table) -> Table:
    n_samples = len(table.header) - _FIRST_SAMPLE

    def rows() -> Iterator[Row]:
        yield table.header_row, table.header
        for number, cells in table.body():
            counts = ["0"] * n_samples
            for cell in filter(None, cells[_FIRST_SAMPLE:]):
                pair = _PAIR.fullmatch(cell.strip())
                if pair is None or not 1 <= int(pair["sample"]) <= n_samples:
                    raise InputError(
                        f"{table.name}, row {number}: {cell!r} is not a sample's number and a count."
                    )
                counts[int(pair["sample"]) - 1] = pair["count"]
            if str(sum(map(int, counts))) != cells[_TOTAL].strip():
                raise InputError(
                    f"{table.name}, row {number}: the counts do not add up to the total. Is it cut short?"
                )
            yield number, [*cells[:_FIRST_SAMPLE], *counts]

    expanded = find_table(table.name, rows)
    expanded.notes = table.notes
    return expanded


def read(table: Table, request: Request) -> Counts | None:
    if len(table.header) <= _FIRST_SAMPLE or (table.key(0), table.key(_TOTAL)) != (
        "representativesequence",
        "total",
    ):
        return None
    known = Format("A mothur count table", species_in_rows=True, unused=[_TOTAL], id_column=0)
    return read_wide(_expanded(table) if _is_compressed(table) else table, request, known)
