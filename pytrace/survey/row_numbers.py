"""Row numbers are no ids: advice for where matching by number and matching by position disagree.

Sorting a table keeps each row's number, and resetting its index numbers the rows afresh. Nothing tells a table that
was never sorted from one that was sorted and then reset, so neither way of matching is always right.
"""

from typing import Any

import numpy as np
import pandas as pd

from pytrace.errors import advise


def is_numbered(index: "pd.Index[Any]") -> bool:
    """Whether these may be pandas' row numbers, perhaps after the rows were sorted or filtered."""
    return index.name is None and index.dtype.kind in "iu"


def has_all_row_numbers(index: "pd.Index[Any]") -> bool:
    """Whether these are pandas' 0, 1, 2, ..., in any order."""
    return is_numbered(index) and index.sort_values().equals(pd.RangeIndex(len(index)))


def is_in_order(numbers: "pd.Index[Any]", ids: "pd.Index[Any]") -> bool:
    """Whether the first rows have these ids, so that number and position give the same match."""
    return list(map(str, numbers[: len(ids)])) == list(ids)


def has_gaps(numbers: "pd.Index[Any]") -> bool:
    """Whether rows seem to have been taken out."""
    return bool((np.diff(numbers) != 1).any())


def _labels_of_y(axis: str) -> str:
    return "Y.index" if axis == "sample" else "Y.columns"


def advise_matched_by_number(what: str, axis: str) -> None:
    advise(
        f"The {what} has row numbers and no ids, and the survey's {axis} ids are those numbers in another order. "
        "Rows were matched by number, not by position, which is wrong if either side was sorted or filtered and then "
        f"reset. If the rows are already in the same order, pass table.set_axis({_labels_of_y(axis)}). If the numbers "
        f"are ids, pass table.rename_axis({axis!r})."
    )


def advise_matched_by_position(what: str, axis: str) -> None:
    advise(
        f"Y has no {axis} ids, and the row numbers of the {what} show that it was sorted or filtered. Rows were "
        "matched by position, which is wrong unless Y is in the same order. If it is, pass "
        "table.reset_index(drop=True). If only the table was sorted, pass table.sort_index()."
    )


def advise_if_taken_for_ids(numbers: "pd.Index[Any]", ids: "pd.Index[Any]", what: str) -> None:
    """Y's `numbers` matched a table's `ids`, as a filtered Y's row numbers match plots 1, 2, 3, one row out."""
    as_rows = numbers.astype(int)
    could_be_rows = as_rows.min() >= 0 and as_rows.max() < len(ids)
    if not could_be_rows or ids.equals(numbers) or list(ids[as_rows]) == list(numbers):
        return
    axis = str(numbers.name)
    advise(
        f"Y's {axis} ids may be only its row numbers. They were matched with the ids of the {what}, and not with its "
        f"rows by number or position. If they are ids, name them: {_labels_of_y(axis)}.name = {axis!r}."
    )


def advise_on_series(index: "pd.Index[Any]", ids: "pd.Index[Any]", what: str, *, by_number: bool) -> None:
    """For a Series with an entry for each of `ids`, such as a mask. `by_number` is how it is being matched."""
    if not is_numbered(index) or is_in_order(index, ids):
        return
    numbers_are_ids = ids.isin(index.astype(str)).all()
    if by_number and numbers_are_ids and has_all_row_numbers(index):
        used, other = "number", "position"
    elif not by_number and (numbers_are_ids or not index.is_monotonic_increasing):
        used, other = "position", "number"
    else:
        return
    advise(
        f"The row numbers of {what} are not in the order of the {ids.name} ids. It was matched by {used}, "
        f"not by {other}. To be sure, index it by those ids, and name its index {ids.name!r}."
    )
