"""Tables with several header rows, as relevés have: the observer, the date and the plot, one under the other."""

from itertools import islice

from pytrace.survey import names
from pytrace.survey.formats.counts import Request
from pytrace.survey.roles.vocabulary import ANNOTATIONS
from pytrace.survey.tables.cells import is_count
from pytrace.survey.tables.columns import all_different
from pytrace.survey.tables.table import Row, Table, find_table

_DESCRIPTIONS = (ANNOTATIONS["species"] | ANNOTATIONS["samples"]) - {*names.SAMPLE, *names.SPECIES}


def _merit(cells: list[str], request: Request, *, is_first: bool) -> tuple[bool, bool, bool, bool]:
    """How well a row would serve as the ids of the columns. Earlier entries weigh more."""
    filled = [cell for cell in cells if cell]
    label = names.key(filled[0])
    ids = filled[1:]
    is_text = 2 * sum(map(is_count, ids)) < len(ids)
    names_ids = label in names.SAMPLE + names.SPECIES
    could_be_ids = bool(ids) and all_different(ids) and (is_first or is_text or names_ids)
    n_known = len(request.sample_ids.intersection(ids) | request.species_ids.intersection(ids))
    is_description = bool(cells[0]) and label in _DESCRIPTIONS
    is_known = 2 * n_known > len(ids) and not is_description
    is_apt = not is_description and (is_first or names_ids or names.look_like_species(ids))
    return (
        could_be_ids,
        could_be_ids and is_known,
        could_be_ids and is_apt,
        could_be_ids and not is_description,
    )


def with_row_of_ids(table: Table, request: Request) -> tuple[Table, list[Row]]:
    """The table from the row that names its columns, and the other header rows that stand above that."""
    if names.key(table.header[0]) in names.ID:
        return table, []
    merits = [_merit(table.header, request, is_first=True)]
    has_known_ids = bool(request.sample_ids or request.species_ids)
    if merits[0][1] or (merits[0][2] and not has_known_ids):
        return table, []
    # The row of ids has rows under it. Above it there are none but header rows, which are nearly full.
    for cells in table.head[:-1]:
        if 2 * (cells.count("") + cells.count("0")) > len(cells) or not any(cells):
            break
        merits.append(_merit(cells, request, is_first=False))
    best = merits.index(max(merits))
    if best == 0 or not merits[best][0]:
        return table, []
    rows = [(table.header_row, table.header), *islice(table.body(), best)]
    number, _ = rows.pop()
    lower = find_table(
        table.name, lambda: (r for r in table._rows() if r[0] >= number), decimal_comma=table.decimal_comma
    )
    lower.notes = table.notes
    width = len(lower.header)
    lower.notes.append(f"The columns are named in row {number}.")
    return lower, [(row, cells[:width] + [""] * (width - len(cells))) for row, cells in rows]
