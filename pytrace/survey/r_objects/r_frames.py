"""R's data frames, tibbles, data.tables and matrices, as DataFrames."""

from typing import Any

import numpy as np
import pandas as pd

from pytrace.errors import InputError, advise, listing
from pytrace.survey.matrices import Cells, cells_of
from pytrace.survey.r_objects import r_matrices
from pytrace.survey.r_objects.r_values import MAX_UNWRITTEN_LENGTH, NUMERIC_KINDS, RValue, damaged
from pytrace.survey.r_objects.r_vectors import PLAIN_KINDS, is_vector, labelled_factor, vector

MAX_NESTING = 10
"""Of data frames within the columns of data frames. Those that jsonlite makes have two or three levels."""


def is_frame(value: RValue) -> bool:
    return value.kind == "list" and "row.names" in value.attributes


def is_table(value: RValue) -> bool:
    return is_frame(value) or r_matrices.is_matrix(value)


def _unlisted(column: RValue) -> RValue | None:
    """A list with one plain value or none in each row, as pivot_wider() and readxl can make, as a vector."""
    if column.kind != "list" or (column.texts("class") and not column.inherits("AsIs", "list")):
        return None
    filled = [entry for entry in column.data if entry.kind != "NULL"]
    if any(entry.kind not in PLAIN_KINDS or len(entry.data) > 1 or entry.texts("class") for entry in filled):
        return None
    entries = [entry.data[0] if entry.kind != "NULL" and len(entry.data) else None for entry in column.data]
    kinds = {entry.kind for entry in filled if len(entry.data) and not pd.isna(entry.data[0])}
    if kinds == {"character"}:
        return RValue("character", [None if pd.isna(entry) else entry for entry in entries])
    if "character" in kinds:
        return None
    return RValue(kinds.pop() if len(kinds) == 1 else "double", np.array(entries, dtype=float))


def _run_lengths_expanded(column: RValue, n_rows: int) -> RValue | None:
    """Bioconductor's Rle, which holds each value once with the number of times that it repeats."""
    values = column.part("values")
    lengths = column.numbers("lengths")
    if values is None or values.kind not in PLAIN_KINDS or len(values.data) != len(lengths):
        return None
    if not ((lengths >= 0) & (lengths <= n_rows)).all() or lengths.sum() != n_rows:
        return None
    entries = np.array(values.data, dtype=object if values.kind == "character" else float)
    return RValue(values.kind, np.repeat(entries, lengths.astype(int)), values.attributes)


def _holds_several_numbers(column: RValue) -> bool:
    """As when pivot_wider() meets two records of a species in one sample."""
    is_list = column.kind == "list"
    return is_list and any(entry.kind in NUMERIC_KINDS and not entry.texts("class") for entry in column.data)


def _from_matrix(value: RValue, what: str) -> pd.DataFrame:
    shape = r_matrices.shape_of(value, what)
    row_names, column_names = r_matrices.dimension_names(value, what)
    entries = np.asarray(vector(_unlisted(value) or value, f"The entries of {what}"))
    if entries.size != shape[0] * shape[1]:
        raise damaged(what, "its entries do not fit its size")
    return pd.DataFrame(entries.reshape(shape, order="F"), row_names, column_names).infer_objects()


def _row_names(value: RValue, what: str) -> "pd.Index[Any]":
    """R stores automatic ones as NA and the number of rows, which may have a minus sign."""
    stored = value.attributes["row.names"]
    if stored.kind not in PLAIN_KINDS:
        raise damaged(what, "it has no row names")
    if stored.kind == "character" or len(stored.data) != 2 or not np.isnan(stored.data[0]):
        if stored.kind == "integer" and np.isnan(stored.data).any():
            raise damaged(what, "one of its row numbers is missing")
        return pd.Index([str(id_) for id_ in vector(stored, what)], dtype=object)
    n_rows = abs(stored.data[1])
    # Any column that is a vector shows that the number is true.
    is_shown = any(entry.kind in PLAIN_KINDS and len(entry.data) >= n_rows for entry in value.data)
    if not is_shown and not n_rows <= MAX_UNWRITTEN_LENGTH:
        raise damaged(what, f"it claims {n_rows:,.0f} rows, which no column has")
    return pd.RangeIndex(int(n_rows))


class _FrameReader:
    """Gathers the columns that call for advice, so that each kind is mentioned once."""

    def __init__(self, what: str, holds_counts: bool) -> None:
        self._what = what
        self._holds_counts = holds_counts
        self._unreadable: list[str] = []
        self._as_labels: list[str] = []
        self._as_codes: list[str] = []
        self._durations: list[str] = []

    def _vector(self, name: str, column: RValue) -> Any:
        if column.inherits("haven_labelled", "labelled") and column.numbers("labels").size:
            factor = None if self._holds_counts else labelled_factor(column)
            (self._as_codes if factor is None else self._as_labels).append(name)
            if factor is not None:
                return factor
        if column.inherits("difftime") and column.texts("units") not in ([], ["days"]):
            self._durations.append(f"{name!r} in {column.texts('units')[0]}")
        return vector(column, f"The column {name!r} of {self._what}")

    def _columns(self, name: str, column: RValue, n_rows: int, depth: int) -> list[tuple[str, Any]]:
        """One entry of a data frame. It may be a table itself, as the result of scale() or poly() is."""
        if is_frame(column) and depth < MAX_NESTING:
            inner = self.read(column, depth + 1)
        elif column.kind in PLAIN_KINDS and r_matrices.is_matrix(column):
            inner = _from_matrix(column, self._what)
        else:
            plain = (
                column if is_vector(column) else _unlisted(column) or _run_lengths_expanded(column, n_rows)
            )
            if plain is not None:
                return [(name, self._vector(name, plain))]
            if self._holds_counts and _holds_several_numbers(column):
                raise InputError(
                    f"The column {name!r} of {self._what} is a list, and not one count in each row. "
                    "If pivot_wider() made it from repeated records, give that values_fn = sum."
                )
            self._unreadable.append(name)
            return []
        arrays = [series.array for _, series in inner.items()]
        if len(arrays) == 1:
            return [(name, arrays[0])]
        return [(f"{name}.{number}", array) for number, array in enumerate(arrays, 1)]

    def read(self, value: RValue, depth: int = 0) -> pd.DataFrame:
        index = _row_names(value, self._what)
        if len(value.items()) != len(value.data):
            raise InputError(f"The columns of {self._what} have no names.")
        columns = []
        for name, entry in value.items():
            columns += self._columns(name, entry, len(index), depth)
        for name, array in columns:
            if len(array) != len(index):
                raise damaged(
                    self._what, f"its column {name!r} has {len(array):,} entries for {len(index):,} rows"
                )
        table = pd.DataFrame(
            {number: array for number, (_, array) in enumerate(columns)}, pd.RangeIndex(len(index))
        )
        return table.set_axis(index).set_axis(pd.Index([name for name, _ in columns]), axis=1)

    def advise(self) -> None:
        what = self._what
        if self._unreadable:
            advise(
                f"The column {listing(self._unreadable)} of {what} is left out, because it does not hold one "
                "number, text or date in each row."
            )
        if self._as_labels:
            advise(
                f"The labelled codes in {listing(self._as_labels)} of {what} are read as factors. "
                "For the numbers, use haven::zap_labels() in R."
            )
        if self._as_codes:
            advise(
                f"The labelled codes in {listing(self._as_codes)} of {what} are read as numbers. "
                "For factors, use haven::as_factor() in R."
            )
        if self._durations:
            advise(
                f"The durations of {what} are read as numbers: {', '.join(self._durations)}. "
                "Give new data in the same units."
            )


def frame(value: RValue, what: str, *, holds_counts: bool = False) -> pd.DataFrame:
    """A data frame or a matrix. R's automatic row names become pandas' own, which are no ids."""
    if is_frame(value):
        reader = _FrameReader(what, holds_counts)
        table = reader.read(value)
        reader.advise()
        return table
    if value.kind not in (*PLAIN_KINDS, "list") or "dim" not in value.attributes or not is_table(value):
        raise InputError(f"{what} must be a data frame or a matrix, not {value.class_name()}.")
    return _from_matrix(value, what)


def cells(value: RValue, what: str) -> Cells:
    """Counts in a data frame, or in a matrix of any class."""
    if not is_frame(value) and r_matrices.is_matrix(value) and r_matrices.holds_numbers(value):
        return r_matrices.matrix_cells(value, what)
    return cells_of(frame(value, what, holds_counts=True))
