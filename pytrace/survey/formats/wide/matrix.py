"""The counts in a wide table's cells, once it is known which cells hold counts."""

import numpy as np
from scipy import sparse

from pytrace.errors import advise
from pytrace.survey.formats.counts import Request
from pytrace.survey.tables.cells import Kind
from pytrace.survey.tables.grid import Grid
from pytrace.survey.tables.table import Table


def matrix_of(
    table: Table,
    grid: Grid,
    columns: list[int],
    row_ids: list[str],
    request: Request,
    decimal_mark: str | None,
) -> sparse.coo_array:
    """As the table has them. Unless `missing` says otherwise, a blank is an absence only if no absence is written."""
    meanings = grid.meanings
    is_used = grid.used(columns)
    is_zero = (meanings.point == 0) | (meanings.comma == 0)
    is_blank = meanings.kinds == Kind.BLANK
    writes_zeros = (is_used & is_zero).any()
    writes_missing = (is_used & (meanings.kinds == Kind.MISSING)).any()
    if request.missing is None:
        blanks_are_absences = not writes_zeros
    else:
        blanks_are_absences = request.missing == "absent" or (writes_missing and not writes_zeros)
    entries = grid.entries(columns, skip=is_zero | is_blank if blanks_are_absences else is_zero)

    def place(entry: int) -> str:
        row = entries.rows[entry]
        column = columns[entries.columns[entry]]
        return f"{table.place(grid.row_numbers[row], column)}, at {row_ids[row]!r}"

    values = meanings.counts(entries.codes, place, request.min_count, decimal_mark)
    blanks = np.flatnonzero(is_blank[entries.codes])
    if writes_zeros:
        table.refuse_short_rows(columns[-1] + 1)
    if blanks_are_absences:
        values[blanks] = 0
        if request.missing is None and (is_used & is_blank).any():
            advise(f"{table.name} never writes 0, so its blank cells were read as absences.")
    elif request.missing is None and len(blanks):
        advise(
            f"{place(blanks[0])} is the first of {len(blanks):,} blank cell(s) in a table that writes 0 too."
        )
    return sparse.coo_array((values, (entries.rows, entries.columns)), shape=(len(row_ids), len(columns)))
