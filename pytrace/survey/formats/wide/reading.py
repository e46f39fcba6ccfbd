"""Reading a wide table of cells: which way round it is, then the roles of its columns, then those of its rows."""

import numpy as np

from pytrace.survey.formats.counts import Counts, Request
from pytrace.survey.formats.wide.assembly import assembled
from pytrace.survey.formats.wide.chosen import check_annotations
from pytrace.survey.formats.wide.known import Format
from pytrace.survey.formats.wide.orientation import species_are_rows
from pytrace.survey.formats.wide.outline import Outline, outline_of
from pytrace.survey.formats.wide.sides import COLUMNS_HOLD, ROWS_HOLD, side_of
from pytrace.survey.roles.evidence import named_as_annotations
from pytrace.survey.tables.table import Table


def _is_transposed(outline: Outline, labels: list[str], request: Request) -> bool:
    table = outline.table
    corner = "" if outline.id_column is None else table.header[outline.id_column]
    numeric = outline.headers(outline.may_be_counts)
    texts = outline.headers(outline.is_used & outline.is_text)
    return species_are_rows(table.name, labels, numeric, request, corner, texts)


def _row_labels(outline: Outline) -> list[str]:
    """The ids, or for a header row without one, whatever stands nearest before its values."""
    grid = outline.grid
    if outline.id_column is None:
        return [f"row {number}" for number in grid.row_numbers]
    labels = grid.texts(outline.id_column)
    if not all(labels):
        for column in reversed(range(np.argmax(outline.may_be_counts))):
            labels = [label or other for label, other in zip(labels, grid.texts(column), strict=True)]
    return labels


def read_wide(table: Table, request: Request, known: Format | None = None) -> Counts:
    outline = outline_of(table, request, known)
    table = outline.table
    labels = _row_labels(outline)
    check_annotations(table.name, request.annotations, labels, table.header)
    is_transposed = known.species_in_rows if known else _is_transposed(outline, labels, request)

    # A row such as "pH" would blur what the values say of the columns.
    is_telling = outline.is_data_row & ~named_as_annotations(labels, ROWS_HOLD[is_transposed])
    columns = side_of(
        table.name,
        "column",
        COLUMNS_HOLD[is_transposed],
        table.header,
        outline.by_row.transposed().within(is_telling if is_telling.any() else outline.is_data_row),
        request,
        among=outline.is_used,
        counts=outline.is_count,
        others=outline.is_annotation,
    )
    rows = side_of(
        table.name,
        "row",
        ROWS_HOLD[is_transposed],
        labels,
        outline.by_row.within(columns.is_member),
        request,
        counts=np.ones(len(labels), bool) if known else None,
        others=outline.is_row_above,
    )
    return assembled(outline, rows, columns, request, known)
