"""Matching R's tables with Y. Row numbers are no ids, so where they and the order disagree the user is told.

order() and subsetting keep a data frame's row numbers, as integer row names. merge(), tibbles and dplyr number the
rows afresh, and then nothing shows that they were moved.
"""

from typing import Any, NamedTuple

import pandas as pd

from pytrace.errors import advise
from pytrace.survey import names
from pytrace.survey.labels import index_of, is_unlabelled, with_ids
from pytrace.survey.r_objects import r_tables
from pytrace.survey.r_objects.r_values import RValue
from pytrace.survey.row_numbers import has_gaps, is_in_order


class Matched(NamedTuple):
    ids: "pd.Index[Any] | None"
    """Of the rows or the columns of Y."""
    table: pd.DataFrame | None


def automatic_names(count: int) -> "pd.Index[Any]":
    """The row names that R gives a data frame that has none: "1", "2" and so on."""
    return pd.Index([str(number) for number in range(1, count + 1)], dtype=object)


def has_row_numbers(value: RValue | None) -> bool:
    """Whether this is a data frame whose row names are R's own numbers, in whatever order they were left."""
    if value is None or not r_tables.is_frame(value):
        return False
    row_names = value.attributes["row.names"]
    return row_names.kind == "integer" and not row_names.texts("class")


def _advise_by_number(what: str, axis: str) -> None:
    labels = "rownames(Y)" if axis == "sample" else "colnames(Y)"
    advise(
        f"Y and {what} are matched by row numbers, which are not in the same order. Rows were matched by number, not "
        "by position, which is wrong if both were sorted and one then lost its numbers, as merge(), dplyr and tibbles "
        f"make it do. If the rows are already in the same order, set rownames({what}) <- {labels}. If not, give "
        f"both real ids, or put {what} in Y's order."
    )


def _advise_by_position(what: str, axis: str) -> None:
    advise(
        f"Y has no {axis} ids, and the row numbers of {what} show that it was sorted or filtered. Rows were matched "
        f"by position, which is wrong unless Y is in the same order. If it is, set rownames({what}) <- NULL. If only "
        f"{what} was sorted, pass {what}[order(as.integer(rownames({what}))), ]."
    )


def _by_id_column(ids: "pd.Index[Any]", table: pd.DataFrame, what: str, axis: str) -> pd.DataFrame | None:
    """The table indexed by a column that holds all of Y's ids, which are numbers. None if no column surely does."""
    usual_names = names.SAMPLE if axis == "sample" else names.SPECIES
    for name, column in table.items():
        if column.hasnans or not column.is_unique:
            continue
        labels = index_of(column, axis)
        if not ids.isin(labels).all():
            continue
        numbers = automatic_names(len(table)) if is_unlabelled(table.index) else table.index
        agrees_with_position = is_in_order(labels, ids)
        if agrees_with_position and is_unlabelled(table.index):
            return table.set_axis(labels)
        if names.key(str(name)) in usual_names:
            if not agrees_with_position and not is_in_order(numbers, labels):
                advise(
                    f"Y's {axis} ids are numbers, and were matched with the column {name!r} of {what}, not with its "
                    f"row numbers or its order. If they are those ids, set rownames({what}) <- {what}[[{name!r}]]."
                )
            return table.set_axis(labels)
    return None


def _with_ids_of_y(ids: "pd.Index[Any]", table: pd.DataFrame, what: str, axis: str) -> pd.DataFrame:
    """For a table that has only row numbers."""
    numbers = automatic_names(len(table)) if is_unlabelled(table.index) else table.index
    if not ids.isin(numbers).all():
        by_column = with_ids(table.reset_index(drop=True), ids, axis, what)
        return table if is_unlabelled(by_column.index) else by_column
    if not is_unlabelled(table.index) and is_in_order(numbers, ids):
        return table
    by_column_of_numbers = _by_id_column(ids, table, what, axis)
    if by_column_of_numbers is not None:
        return by_column_of_numbers
    if axis == "species" and is_unlabelled(table.index) and len(table) == len(ids):
        return table  # columns keep no numbers when they are sorted, so it is matched by position
    has_all_numbers = numbers.isin(
        automatic_names(len(table))
    ).all()  # others are ids that were read as integers
    if has_all_numbers and not is_in_order(numbers, ids):
        _advise_by_number(what, axis)
    return table.set_axis(numbers)


def _advise_if_moved(table: pd.DataFrame, what: str, axis: str, y_lost_numbers: bool) -> None:
    numbers = table.index.astype(int)
    if not numbers.is_monotonic_increasing or (y_lost_numbers and has_gaps(numbers)):
        _advise_by_position(what, axis)


def match_samples(
    ids: "pd.Index[Any] | None", n_samples: int, counts: RValue, table: pd.DataFrame | None, is_numbered: bool
) -> Matched:
    """`is_numbered` says that the table's row names are R's own numbers. Those of a data frame Y then count too."""
    if table is None:
        return Matched(automatic_names(n_samples) if ids is None else ids, None)
    is_numbered = is_numbered or is_unlabelled(table.index)
    if ids is not None:
        return Matched(
            ids, _with_ids_of_y(index_of(ids, "sample"), table, "XData", "sample") if is_numbered else table
        )
    if is_unlabelled(table.index):
        return Matched(None, table.set_axis(automatic_names(len(table))))
    y_numbers = automatic_names(n_samples)
    keeps_row_names = r_tables.is_frame(counts) and not counts.inherits("tbl", "data.table")
    if keeps_row_names and y_numbers.isin(table.index).all():
        if not is_in_order(table.index, y_numbers):
            _advise_by_number("XData", "sample")
        return Matched(y_numbers, table)
    if is_numbered and len(table) == n_samples:
        _advise_if_moved(table, "XData", "sample", y_lost_numbers=r_tables.is_frame(counts))
    return Matched(None, table)


def match_species(
    ids: "pd.Index[Any] | None", n_species: int, table: pd.DataFrame | None, is_numbered: bool, what: str
) -> pd.DataFrame | None:
    if table is None or not (is_numbered or is_unlabelled(table.index)):
        return table
    if ids is not None:
        return _with_ids_of_y(index_of(ids, "species"), table, what, "species")
    if not is_unlabelled(table.index) and len(table) == n_species:
        _advise_if_moved(table, what, "species", y_lost_numbers=False)
    return table


def side_table_from_r(value: RValue, what: str) -> pd.DataFrame:
    """For read_survey(). Row numbers become pandas' kind, which give way to a column of ids."""
    table = r_tables.frame(value, what)
    if is_unlabelled(table.index):
        return table.set_axis(pd.RangeIndex(1, len(table) + 1))
    return table.set_axis(table.index.astype(int)) if has_row_numbers(value) else table


def advise_on_side_table(given: object, joined: pd.DataFrame | None, what: str) -> None:
    """After read_survey(), if the ids in the file were matched with row numbers in another order."""
    if not isinstance(given, pd.DataFrame) or joined is None or given.index.dtype.kind != "i":
        return
    has_all_numbers = given.index.sort_values().equals(pd.RangeIndex(1, len(given) + 1))
    no_column_became_ids = given.columns.isin(joined.columns).all()
    if has_all_numbers and no_column_became_ids and not is_in_order(given.index, joined.index):
        advise(
            f"The ids in the file were matched with the row numbers of {what}, which are in another order. That is "
            f"wrong if it was sorted or merged. To be sure, give it a column of ids named {joined.index.name!r}."
        )
