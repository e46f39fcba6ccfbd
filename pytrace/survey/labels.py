"""Ids of samples and species, and matching tables by them."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from pytrace.errors import InputError, advise, listing
from pytrace.survey import names
from pytrace.survey.row_numbers import advise_matched_by_number, has_all_row_numbers, is_in_order, is_numbered


def label(value: object) -> str:
    """An id as text. The number 7, or 7.0, is "7"."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    if isinstance(value, tuple):
        return ":".join(map(label, value))
    if isinstance(value, bytes):
        return value.decode("utf-8", "replace")
    return str(value)


def _as_list(values: Iterable[Any]) -> list[Any]:
    return values.tolist() if isinstance(values, pd.Index) and values.dtype == object else list(values)


def _is_all_text(values: list[Any]) -> bool:
    """As most ids are. Finding that out takes a tenth of the time of a look at each."""
    return set(map(type, values)) == {str}


def index_of(values: Iterable[object], name: str) -> "pd.Index[Any]":
    """Ids as an index of text."""
    ids = _as_list(values)
    return pd.Index(ids if _is_all_text(ids) else list(map(label, ids)), dtype=object, name=name)


def checked_ids(values: Iterable[Any], name: str, where: str) -> "pd.Index[Any]":
    """Ids that are all there and all different. `name` is "sample" or "species"."""
    values = _as_list(values)
    if not _is_all_text(values) or "" in values:
        for position, value in enumerate(values, 1):
            if pd.isna(value) is True or value == "":
                raise InputError(f"In {where}, {name} number {position} has no id.")
    ids = index_of(values, name)
    if ids.has_duplicates:
        repeated = ids[ids.duplicated()].unique()
        raise InputError(f"In {where}, the {name} id {listing(repeated)} occurs twice.")
    return ids


def is_unlabelled(index: "pd.Index[Any]") -> bool:
    """Whether this is the 0, 1, 2, ... that pandas gives a table with no ids."""
    return is_numbered(index) and index.equals(pd.RangeIndex(len(index)))


# Why ids may fail to match, each with a function that removes that difference.
_CAUSES: dict[str, Callable[[str], str]] = {
    "R puts an X before a name that starts with a digit": lambda id_: re.sub(r"^X(?=\d)", "", id_),
    "they differ in upper and lower case": str.casefold,
    "they differ in spaces": lambda id_: "".join(id_.split()),
    "their accents are encoded differently": lambda id_: unicodedata.normalize("NFC", id_),
    "leading zeros were lost where the ids were read as numbers": lambda id_: id_.lstrip("0"),
    "one side has underscores where the other has spaces": lambda id_: id_.replace("_", " "),
    "they differ in punctuation, which R turns into dots": lambda id_: re.sub(r"^X(?=\d)|[\W_]", "", id_),
    "Open Tree of Life adds its number to a name, which rotl's strip_ott_ids removes": (
        lambda id_: re.sub(r"[ _]ott\d+$|[ _]", "", id_)
    ),
}


def likely_cause(lacking: "pd.Index[Any]", spare: "pd.Index[Any]") -> str | None:
    """Why some of the ids that found no match may be meant for some of those left over."""
    if lacking.empty or spare.empty:
        return None
    for cause, simplify in _CAUSES.items():
        if set(map(simplify, lacking)) & set(map(simplify, spare)):
            return cause
    return None


def mismatch(ours: "pd.Index[Any]", theirs: "pd.Index[Any]", what: str) -> str:
    """Describe the ids of the survey that a table lacks, those it has instead, and the likely cause."""
    lacking = ours[~ours.isin(theirs)]
    spare = theirs[~theirs.isin(ours)]
    message = f"{len(lacking):,} of the survey's {ours.name} ids are not in the {what}: {listing(lacking)}."
    if len(spare):
        message += f" {len(spare):,} ids are only in the {what}: {listing(spare)}."
    cause = likely_cause(lacking, spare)
    return message if cause is None else f"{message} The likely cause: {cause}."


def _id_column(
    table: pd.DataFrame, ids: "pd.Index[Any] | None", name: str, ids_are_numbers: bool
) -> str | None:
    """The column that holds more of these ids than the row numbers do; failing that, the one called `name`."""

    def n_matches(values: Iterable[object]) -> int:
        return 0 if ids is None else int(ids.isin(index_of(values, name)).sum())

    def could_be_ids(column: str) -> bool:
        is_float_or_boolean = table[column].dtype.kind in "fb"
        return column == name or (table[column].is_unique and not is_float_or_boolean)

    matches = {column: n_matches(table[column]) for column in table.columns if could_be_ids(column)}
    if not matches:
        return None
    usual_names = names.SAMPLE if name == "sample" else names.SPECIES
    best = max(
        matches, key=lambda column: (matches[column], column == name, names.key(column) in usual_names)
    )
    index_matches = 0 if is_unlabelled(table.index) else n_matches(table.index)
    if matches[best] > index_matches or (best == name and index_matches == 0):
        return best
    # Row numbers hold small whole ids by chance, so a column that is named for ids wins a tie with them.
    is_tied = matches[best] == index_matches and names.key(best) in usual_names
    return best if is_tied and index_matches and not ids_are_numbers else None


def with_ids(
    table: object, ids: "pd.Index[Any] | None", name: str, what: str, *, ids_are_numbers: bool = False
) -> pd.DataFrame:
    """A copy of a table, indexed by its id column if it has one and no index of its own.

    `ids_are_numbers` says that `ids` may themselves be the row numbers of another table.
    """
    if isinstance(table, pd.Series | dict):
        table = pd.DataFrame(table)
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"The {what} must be a pandas DataFrame, not {type(table).__name__}.")
    table = table.rename(columns=str)
    if table.columns.has_duplicates:
        repeated = table.columns[table.columns.duplicated()]
        raise InputError(f"The {what} has two columns named {listing(repeated)}.")
    if not is_numbered(table.index):
        return table
    id_column = _id_column(table, ids, name, ids_are_numbers)
    return table if id_column is None else table.set_index(id_column)


def _aligned_by_position(table: pd.DataFrame, ids: "pd.Index[Any]", what: str) -> pd.DataFrame:
    if len(table) != len(ids):
        raise InputError(
            f"The {what} has {len(table):,} rows and no ids, but the survey has {len(ids):,} {ids.name} ids, "
            f"such as {listing(ids[:3])}. Index the table by those ids."
        )
    advise(
        f"The {what} has no {ids.name} ids, so its rows are taken to be in the survey's order. Sorting or merging "
        f"either table breaks that. To match by id, give it a column named {ids.name!r}."
    )
    return table.set_axis(ids)


def aligned(table: pd.DataFrame, ids: "pd.Index[Any]", what: str, *, gaps_allowed: bool) -> pd.DataFrame:
    """The table's rows in the order of `ids`. Only a table with no ids at all is matched by position."""
    if is_unlabelled(table.index) and not ids.isin(index_of(table.index, "")).all():
        return _aligned_by_position(table, ids, what)
    numbers_disagree = has_all_row_numbers(table.index) and not is_in_order(table.index, ids)
    table = table.set_axis(checked_ids(table.index, str(ids.name), f"the {what}"))
    found = ids.isin(table.index)
    if not found.all():
        if not gaps_allowed or not found.any():
            raise InputError(mismatch(ids, table.index, what))
        advise(f"{mismatch(ids, table.index, what)} Their entries are left unknown.")
    elif not gaps_allowed and len(table) > len(ids):
        spare = table.index[~table.index.isin(ids)]
        advise(
            f"{len(spare):,} rows of the {what} are not in the survey, and are not used: {listing(spare)}."
        )
    if numbers_disagree:
        advise_matched_by_number(what, str(ids.name))
    return table.reindex(ids)
