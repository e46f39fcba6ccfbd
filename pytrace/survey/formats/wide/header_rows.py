"""Tables with several header rows, as relevés have: the observer, the date and the plot, one under the other."""

from typing import NamedTuple

from pytrace.survey import names
from pytrace.survey.formats.counts import Request
from pytrace.survey.roles.vocabulary import ANNOTATIONS
from pytrace.survey.tables.cells import is_count
from pytrace.survey.tables.columns import all_different
from pytrace.survey.tables.table import Row, Table, fitted

_DESCRIPTIONS = (ANNOTATIONS["species"] | ANNOTATIONS["samples"]) - {*names.SAMPLE, *names.SPECIES}


class _Merit(NamedTuple):
    """How well a row would serve as the ids of the columns. Earlier entries weigh more."""

    is_possible: bool
    is_in_other_tables: bool = False
    is_apt: bool = False
    """By its label or its entries, or because it is the first row."""
    is_no_description: bool = False


def _merit(cells: list[str], width: int, request: Request, *, is_first: bool) -> _Merit:
    label, *ids = [cell for cell in cells if cell] or [""]
    if not cells[0] and len(ids) + 2 >= width:  # ids under a blank corner have no label
        label, ids = "", [label, *ids]
    names_ids = names.key(label) in names.SAMPLE + names.SPECIES
    is_text = 2 * sum(map(is_count, ids)) < len(ids)
    has_gaps = 2 * len(ids) < width  # as merged cells leave
    if has_gaps or not all_different(ids) or not (is_first or is_text or names_ids):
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
    rows = table.first_rows()[:-1]  # the row of ids has another under it
    width = max(len(cells) for _, cells in rows)
    merits = [_merit(table.header, width, request, is_first=True)]
    has_known_ids = bool(request.sample_ids or request.species_ids)
    if merits[0].is_in_other_tables or (merits[0].is_apt and not has_known_ids):
        return table, []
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
