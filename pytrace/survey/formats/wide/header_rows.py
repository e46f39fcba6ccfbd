"""Tables with several header rows, as relevés have: the observer, the date and the plot, one under the other."""

from typing import NamedTuple

from pytrace.survey import names
from pytrace.survey.formats.counts import Request
from pytrace.survey.roles.vocabulary import ANNOTATIONS
from pytrace.survey.tables.cells import is_count
from pytrace.survey.tables.columns import all_different
from pytrace.survey.tables.table import Row, Table, fitted

_DESCRIPTIONS = (ANNOTATIONS["species"] | ANNOTATIONS["samples"]) - {*names.SAMPLE, *names.SPECIES}
_CELLS_EXAMINED = 200
"""About how many cells, evenly spaced, vote on whether a row is text."""


class _Merit(NamedTuple):
    """How well a row would serve as the ids of the columns. Earlier entries weigh more."""

    is_possible: bool
    is_in_other_tables: bool = False
    is_apt: bool = False
    """By its label or its entries, or because it is the first row."""
    is_no_description: bool = False


def _is_text(cells: list[str]) -> bool:
    examined = cells[:: max(1, len(cells) // _CELLS_EXAMINED)]
    return 2 * sum(map(is_count, examined)) < len(examined)


def _are_counts(cells: list[str]) -> bool:
    """Whether a row is plainly no header."""
    return (
        "0" in cells or "" in cells[1:] or (not _is_text(cells) and names.key(cells[0]) not in names.SAMPLE)
    )


def _merit(cells: list[str], width: int, request: Request, *, is_first: bool) -> _Merit:
    label, *ids = [cell for cell in cells if cell] or [""]
    if not cells[0] and len(ids) + 2 >= width:  # ids under a blank corner have no label
        label, ids = "", [label, *ids]
    names_ids = names.key(label) in names.SAMPLE + names.SPECIES
    has_gaps = 2 * len(ids) < width  # as merged cells leave
    if has_gaps or not all_different(ids) or not (is_first or names_ids or _is_text(ids)):
        return _Merit(False)
    if names.key(label) in _DESCRIPTIONS:
        return _Merit(True)
    n_known = len(request.sample_ids.intersection(ids) | request.species_ids.intersection(ids))
    is_apt = (is_first and "" not in cells[1:width]) or names_ids or names.look_like_species(ids)
    return _Merit(True, 2 * n_known > len(ids), is_apt, is_no_description=True)


def with_row_of_ids(table: Table, request: Request) -> tuple[Table, list[Row]]:
    """The table from the row that names its columns, and the other header rows that stand above that."""
    if names.key(table.header[0]) in names.ID or len(table.head) < 2:
        return table, []
    first = _merit(table.header, len(table.header), request, is_first=True)
    if first.is_in_other_tables or (first.is_apt and _are_counts(table.head[0])):
        return table, []
    rows = table.first_rows()[:-1]  # the row of ids has another under it
    width = max(len(cells) for _, cells in rows)
    merits = [_merit(table.header, width, request, is_first=True)]
    for _, cells in rows[1:]:
        if cells.count("0") > width / 2:  # the counts have begun
            break
        merits.append(_merit(cells, width, request, is_first=False))
    best = merits.index(max(merits))
    if best == 0 or not (merits[best].is_apt or merits[best].is_no_description):
        return table, []
    number, header = rows[best]
    lower = table.under(number, header)
    lower.notes.append(f"The columns are named in row {number}.")
    return lower, [(row, fitted(cells, len(header))) for row, cells in rows[:best]]
