"""R's own matrices, every class of the package Matrix, and slam's, as cells.

A Matrix is known by its slots, since a saved object names only its own class, which may be a subclass.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pytrace.errors import InputError
from pytrace.numerics.arrays import Floats, Ints
from pytrace.survey import names
from pytrace.survey.matrices import Cells
from pytrace.survey.r_objects.r_values import MAX_UNWRITTEN_LENGTH, NUMERIC_KINDS, RValue, damaged
from pytrace.survey.r_objects.r_vectors import numbers

_Shape = tuple[int, int]


def _is_slam(value: RValue) -> bool:
    return value.kind == "list" and value.inherits("simple_triplet_matrix")


def _is_matrix_class(value: RValue) -> bool:
    return value.kind == "S4" and "Dim" in value.attributes


def _lengths(value: RValue) -> Floats:
    if _is_slam(value):
        return np.append(value.numbers("nrow"), value.numbers("ncol"))
    found = value.attributes.get("Dim" if _is_matrix_class(value) else "dim")
    return found.data if found is not None and found.kind in NUMERIC_KINDS else np.empty(0)


def is_matrix(value: RValue) -> bool:
    return len(_lengths(value)) == 2


def holds_numbers(matrix: RValue) -> bool:
    is_numeric = matrix.kind in NUMERIC_KINDS and not matrix.inherits("factor")
    return is_numeric or _is_matrix_class(matrix) or _is_slam(matrix)


def _sides(matrix: RValue) -> RValue | None:
    """The list of the rows' names and the columns'."""
    if matrix.inherits("ftable"):
        rows = matrix.part("row.vars") or RValue("NULL")
        columns = matrix.part("col.vars") or RValue("NULL")
        if len(rows.items()) != 1 or len(columns.items()) != 1:
            raise InputError("An ftable must have one variable in its rows and one in its columns.")
        titles, sides = zip(*rows.items(), *columns.items(), strict=True)
        return RValue("list", list(sides), {"names": RValue("character", list(titles))})
    found = matrix.part("dimnames") or matrix.part("Dimnames")
    return found if found is not None and found.kind == "list" and len(found.data) == 2 else None


def dimension_names(matrix: RValue, what: str) -> list["pd.Index[Any] | None"]:
    """The names of the rows and of the columns, or None for either."""
    sides = _sides(matrix)
    if sides is None:
        return [None, None]
    found = [pd.Index(side.data, dtype=object) if side.kind == "character" else None for side in sides.data]
    for ids, length in zip(found, _lengths(matrix), strict=True):
        if ids is not None and len(ids) != length:
            raise damaged(what, "its names do not fit its size")
    return found


def side_of_species(value: RValue) -> str | None:
    """Either "rows" or "columns", if the titles that table() and xtabs() give the two sides tell."""
    sides = _sides(value) if is_matrix(value) else None
    titles = [] if sides is None else [names.key(title) for title, _ in sides.items()]
    if len(titles) != 2:
        return None
    rows, columns = titles
    in_rows = rows in names.SPECIES or columns in names.SAMPLE
    in_columns = columns in names.SPECIES or rows in names.SAMPLE
    if in_rows == in_columns:
        return None
    return "rows" if in_rows else "columns"


def shape_of(matrix: RValue, what: str) -> _Shape:
    """A side can be no longer than the names and entries that were written would explain."""
    lengths = _lengths(matrix)
    if matrix.kind == "S4" or _is_slam(matrix):
        n_entries = max(len(matrix.numbers(slot)) for slot in ("i", "j", "p", "x", "perm"))
    else:
        n_entries = 0 if matrix.data is None else len(matrix.data)
        if float(lengths[0]) * float(lengths[1]) != n_entries:
            raise damaged(what, "its entries do not fit its size")
    for ids, length in zip(dimension_names(matrix, what), lengths, strict=True):
        if not length >= 0 or (ids is None and length > n_entries + MAX_UNWRITTEN_LENGTH):
            raise damaged(what, f"it claims {length:,.0f} rows or columns, with no names and few entries")
    if matrix.kind != "S4" and (lengths != np.floor(lengths)).any():
        raise damaged(what, "its size is not a whole number")
    return int(lengths[0]), int(lengths[1])


def _positions(matrix: RValue, slot: str, first: int = 0) -> Ints:
    """Counted from 0. SciPy refuses those that are out of range."""
    positions = np.nan_to_num(matrix.numbers(slot), nan=-1).clip(-1, 2**31)
    return np.asarray(positions.astype(np.int64) - first)


def _expanded(starts: Ints, n_entries: int) -> Ints:
    """The row or column of each entry, from where each row or column starts."""
    if len(starts) == 0 or starts[0] != 0 or starts[-1] != n_entries or (np.diff(starts) < 0).any():
        raise ValueError("its slot p does not fit its entries")
    return np.repeat(np.arange(len(starts) - 1), np.diff(starts))


def _sparse_entries(matrix: RValue, shape: _Shape) -> sparse.coo_array:
    """Triplets, or compressed columns or rows."""
    slots = matrix.attributes
    rows = _positions(matrix, "i")
    columns = _positions(matrix, "j")
    if "j" not in slots:
        columns = _expanded(_positions(matrix, "p"), len(rows))
    elif "i" not in slots:
        rows = _expanded(_positions(matrix, "p"), len(columns))
    data = matrix.numbers("x") if "x" in slots else np.ones(len(rows))  # a pattern has only positions
    entries = sparse.coo_array((data, (rows, columns)), shape=shape)
    if "p" in slots:
        return entries
    if "x" in slots and slots["x"].kind != "logical":
        entries.sum_duplicates()
        return entries
    # Repeated logical triplets are joined by "or", in which TRUE outranks NA.
    is_true = entries.data > 0
    trues = sparse.coo_array((is_true, (rows, columns)), shape=shape).tocsr()
    unknowns = sparse.coo_array((np.isnan(entries.data), (rows, columns)), shape=shape).tocsr()
    return sparse.coo_array(trues.astype(float) + (unknowns > trues).astype(float) * np.nan)


def _dense_entries(matrix: RValue, shape: _Shape) -> sparse.coo_array:
    """All the cells, a packed triangle or a diagonal, each column by column."""
    data = matrix.numbers("x")
    n_rows, n_columns = shape
    if matrix.class_name().startswith("n") and matrix.texts("class")[0].endswith("Matrix"):
        data = np.nan_to_num(data, nan=1)  # in a pattern, NA is TRUE
    if len(data) == n_rows * n_columns:
        return sparse.coo_array(data.reshape(shape, order="F"))
    if "uplo" in matrix.attributes:
        if len(data) != n_rows * (n_rows + 1) // 2:
            raise ValueError("its entries do not fit its size")
        is_upper = matrix.texts("uplo") == ["U"]
        columns, rows = np.tril_indices(n_rows) if is_upper else np.triu_indices(n_rows)
    elif "diag" in matrix.attributes:
        rows = columns = np.arange(len(data))
    else:
        raise ValueError("its entries do not fit its size")
    return sparse.coo_array((data, (rows, columns)), shape=shape)


def _completed(stored: sparse.coo_array, matrix: RValue) -> sparse.coo_array:
    """A symmetric Matrix stores one triangle, and a triangular or diagonal one may leave out a diagonal of ones."""
    triangle = matrix.texts("uplo")
    diagonal = matrix.texts("diag")
    if not triangle and not diagonal:
        return stored
    if stored.shape[0] != stored.shape[1]:
        raise ValueError("it should be square")
    beside = sparse.triu(stored, 1) if triangle == ["U"] else sparse.tril(stored, -1)
    middle = np.ones(stored.shape[0]) if diagonal == ["U"] else stored.diagonal()
    whole = beside + sparse.diags_array(middle)
    return sparse.coo_array(whole if diagonal else whole + beside.T)


def _index_entries(matrix: RValue, shape: _Shape) -> sparse.coo_array:
    """An indMatrix or a pMatrix has a single 1 in each row, or with margin 2 in each column."""
    chosen = _positions(matrix, "perm", first=1)
    each = np.arange(len(chosen))
    positions = (chosen, each) if list(matrix.numbers("margin")) == [2] else (each, chosen)
    return sparse.coo_array((np.ones(len(chosen)), positions), shape=shape)


def _entries(matrix: RValue, shape: _Shape) -> sparse.coo_array:
    slots = matrix.attributes
    if _is_slam(matrix):
        positions = (_positions(matrix, "i", first=1), _positions(matrix, "j", first=1))
        return sparse.coo_array((matrix.numbers("v"), positions), shape=shape)
    if matrix.kind != "S4":
        return sparse.coo_array(numbers(matrix).reshape(shape, order="F"))
    if "perm" in slots and "x" not in slots:
        return _index_entries(matrix, shape)
    if "i" in slots or "j" in slots:
        return _completed(_sparse_entries(matrix, shape), matrix)
    return _completed(_dense_entries(matrix, shape), matrix)


def matrix_cells(matrix: RValue, what: str) -> Cells:
    """Of a matrix that `holds_numbers`."""
    shape = shape_of(matrix, what)
    rows, columns = dimension_names(matrix, what)
    try:
        with np.errstate(invalid="ignore", over="ignore"):
            entries = _entries(matrix, shape)
    except ValueError as problem:
        raise damaged(what, problem) from None
    if matrix.texts("uplo") and not matrix.texts("diag"):  # a symmetric one may name only one side
        return Cells(entries, columns if rows is None else rows, rows if columns is None else columns)
    return Cells(entries, rows, columns)
