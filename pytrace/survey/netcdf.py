"""Surveys and tables as NetCDF groups, in types simple enough for R's ncdf4 to read and write."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from pytrace.formula.values import Value, as_text, from_column
from pytrace.numerics.arrays import Ints
from pytrace.survey import dtypes, time_zones
from pytrace.survey.matrices import Cells
from pytrace.survey.occurrences import Occurrences
from pytrace.survey.trees.tree import Tree

_DIMENSION_OF_TABLE = {"samples": "sample", "taxonomy": "species", "traits": "species"}
_KIND_OF_INFERRED = {"boolean": "logical", "integer": "integer", "timedelta": "days", "timedelta64": "days"}
_MICROSECONDS_PER_DAY = dtypes.SECONDS_PER_DAY * dtypes.MICROSECONDS_PER_SECOND
_MAX_DAYS = np.iinfo(np.int64).max // _MICROSECONDS_PER_DAY
"""pandas counts microseconds in 64 bits."""
_CF_ATTRIBUTES = {
    "date": {"units": "days since 1970-01-01 00:00:00", "calendar": "proleptic_gregorian"},
    "days": {
        "units": "days",
        "dtype": "timedelta64[ns]",
    },  # xarray takes days for a duration only with a dtype
}
"""For other programs. pytrace itself goes by the attribute "type", which every archive has."""


class _Encoded(NamedTuple):
    """A column as the file holds it."""

    kind: str
    values: np.ndarray[Any, Any]
    """Always numbers. Times are in days, and a text is its position in `levels`, from 1, or 0 if missing."""
    levels: Sequence[str] = ()


def strings(values: Iterable[Any]) -> np.ndarray[Any, Any]:
    """Text in the form that NetCDF stores as strings of any length."""
    return np.array([str(value) for value in values], dtype=object)


def _encode_text(value: Value) -> _Encoded:
    if value.levels is None:
        kind = "text"
    elif value.ordered:
        kind = "ordered"
    else:
        kind = "factor"
    levels = value.levels or tuple(dict.fromkeys(value.data[~value.missing]))
    codes = pd.Index(levels, dtype=object).get_indexer(pd.Index(value.data, dtype=object))
    return _Encoded(kind, (codes + 1).astype(np.int32), levels)


def _encode(column: "pd.Series[Any]") -> _Encoded:
    is_complex = column.dtype.kind == "c"
    value = as_text(column) if is_complex else from_column(column)
    if value.kind == "text":
        return _encode_text(value)
    inferred = pd.api.types.infer_dtype(column, skipna=True)
    if inferred == "integer" and (np.abs(value.data) > dtypes.MAX_EXACT_INTEGER).any():
        return _encode(column.astype("string"))
    if inferred.startswith("date"):
        return _Encoded("date", value.data)
    return _Encoded(_KIND_OF_INFERRED.get(inferred, "number"), value.data)


def _whole(values: np.ndarray[Any, Any], what: str) -> Ints:
    """Another program may have stored them as doubles."""
    is_small = values.dtype.kind in "fiu" and (np.abs(values) <= dtypes.MAX_EXACT_INTEGER).all()
    if not is_small or (values % 1).any():
        raise ValueError(f"{what} are not all whole numbers")
    return values.astype(np.intp)


def _decode(column: _Encoded) -> Any:
    kind, values, levels = column
    if values.ndim != 1 or values.dtype.kind not in "fiu":
        raise ValueError("a table's column is not a list of numbers")
    if kind in ("text", "factor", "ordered"):
        codes = _whole(values, "the positions of a column's levels") - 1
        factor = pd.Categorical.from_codes(codes, pd.Index(levels), ordered=kind == "ordered")
        return np.asarray(factor, dtype=object) if kind == "text" else factor
    if kind in ("date", "days") and (np.abs(values) > _MAX_DAYS).any():
        raise ValueError("a time in a table is out of range")
    if kind == "date":
        return dtypes.dates(values * _MICROSECONDS_PER_DAY)
    if kind == "days":
        return dtypes.durations(values * _MICROSECONDS_PER_DAY)
    if kind == "number":
        return values
    if kind == "logical":
        return dtypes.logicals(values)
    _whole(values[~np.isnan(values)], "the values of a column of integers")
    return dtypes.integers(values)


def table_to_dataset(table: pd.DataFrame, dimension: str) -> xr.Dataset:
    """Columns are numbered, and named by an attribute, since NetCDF forbids many names that people use."""
    dataset = xr.Dataset(coords={dimension: strings(table.index)})
    for number, (name, column) in enumerate(table.items(), 1):
        kind, values, levels = _encode(column)
        attributes = {"long_name": str(name), "type": kind, **_CF_ATTRIBUTES.get(kind, {})}
        zone = time_zones.name_of(column.dtype)
        if zone is not None:  # the values are in UTC all the same
            attributes["time_zone"] = zone
        dataset[f"column{number}"] = (dimension, values, attributes)
        if levels:
            dataset[f"levels{number}"] = (f"level{number}", strings(levels))
    return dataset


def table_from_dataset(dataset: xr.Dataset, dimension: str) -> pd.DataFrame:
    n_columns = sum(str(name).startswith("column") for name in dataset)
    columns = {}
    for number in range(1, n_columns + 1):
        column = dataset[f"column{number}"]
        levels = []
        if f"levels{number}" in dataset:
            levels = list(strings(dataset[f"levels{number}"].values))
        encoded = _Encoded(column.attrs["type"], column.values, levels)
        values = _decode(encoded)
        if encoded.kind == "date" and "time_zone" in column.attrs:
            values = time_zones.shown_in(time_zones.named(str(column.attrs["time_zone"])), values)
        columns[str(column.attrs["long_name"])] = values
    ids = pd.Index(strings(dataset[dimension].values), dtype=object, name=dimension)
    return pd.DataFrame(columns, index=ids)


def tree_to_dataset(tree: Tree) -> xr.Dataset:
    """Nodes are in preorder and numbered from 0, as in the Tree."""
    variables = {
        "parent": ("node", tree.parent.astype(np.int32)),
        "length": ("node", tree.length),
        "label": ("node", strings(tree.label)),
    }
    return xr.Dataset(variables, attrs={} if tree.rooted is None else {"rooted": np.int32(tree.rooted)})


def tree_from_dataset(dataset: xr.Dataset) -> Tree:
    rooted = bool(dataset.attrs["rooted"]) if "rooted" in dataset.attrs else None
    parent = _whole(dataset["parent"].values, "the parents in the tree")
    return Tree(parent, dataset["length"].values, strings(dataset["label"].values), rooted)


def _write_cells(group: xr.Dataset, name: str, matrix: sparse.csc_array) -> None:
    """Cells are stored species by species: how many each has, then in which samples."""
    group[f"{name}_count"] = ("species", np.diff(matrix.indptr).astype(np.int32))
    if matrix.nnz:
        group[f"{name}_sample"] = (f"{name}_cell", matrix.indices.astype(np.int32))


def _read_cells(group: xr.Dataset, name: str, n_species: int) -> tuple[Ints, Ints]:
    """The rows and the columns of the cells that `_write_cells` stored."""
    rows = group[f"{name}_sample"].values if f"{name}_sample" in group else np.zeros(0, int)
    counts = _whole(group[f"{name}_count"].values, "the survey's counts")
    if counts.sum() != len(rows) or (counts < 0).any():
        raise ValueError("the survey's counts do not add up")
    return _whole(rows, "the positions of the survey's samples"), np.repeat(np.arange(n_species), counts)


def to_groups(
    occurrences: Occurrences, totals: "pd.Series[Any] | None", tables: Mapping[str, pd.DataFrame | None]
) -> dict[str, xr.Dataset]:
    """The group "survey" for the cells and the total counts, and a group for each table."""
    ids = {"sample": strings(occurrences.samples), "species": strings(occurrences.species)}
    survey = xr.Dataset(coords=ids)
    _write_cells(survey, "present", occurrences.present)
    _write_cells(survey, "missing", occurrences.missing)
    if totals is not None:
        survey["total_count"] = ("sample", totals.to_numpy(float))
    groups = {"survey": survey}
    for name, table in tables.items():
        if table is not None:
            groups[name] = table_to_dataset(table, _DIMENSION_OF_TABLE[name])
    return groups


def cells_from_groups(groups: Mapping[str, xr.Dataset]) -> Cells:
    survey = groups["survey"]
    samples = pd.Index(strings(survey["sample"].values))
    species = pd.Index(strings(survey["species"].values))
    present_rows, present_columns = _read_cells(survey, "present", len(species))
    missing_rows, missing_columns = _read_cells(survey, "missing", len(species))
    data = np.concatenate([np.ones(len(present_rows)), np.full(len(missing_rows), np.nan)])
    rows = np.concatenate([present_rows, missing_rows])
    columns = np.concatenate([present_columns, missing_columns])
    values = sparse.coo_array((data, (rows, columns)), shape=(len(samples), len(species)))
    totals = survey["total_count"].values if "total_count" in survey else None
    return Cells(values, samples, species, totals=totals)


def tables_from_groups(groups: Mapping[str, xr.Dataset]) -> dict[str, pd.DataFrame]:
    tables = {}
    for name, dimension in _DIMENSION_OF_TABLE.items():
        if name in groups:
            tables[name] = table_from_dataset(groups[name], dimension)
    return tables
