"""Surveys and tables as NetCDF groups, in types simple enough for R's ncdf4 to read and write."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from pytrace.formula.values import as_text, from_column
from pytrace.survey.matrices import Cells
from pytrace.survey.occurrences import Occurrences

_TABLES = {"samples": "sample", "taxonomy": "species", "traits": "species"}


def strings(values: Iterable[Any]) -> np.ndarray[Any, Any]:
    return np.array([str(value) for value in values], dtype=object)


def _encode(column: "pd.Series[Any]") -> tuple[str, np.ndarray[Any, Any], tuple[str, ...] | None]:
    """A column's type, its values as numbers, and the texts that the numbers stand for."""
    value = from_column(column) if column.dtype.kind != "c" else as_text(column)
    if value.kind == "text":
        levels = value.levels or tuple(dict.fromkeys(value.data[~value.missing]))
        codes = pd.Index(levels, dtype=object).get_indexer(pd.Index(value.data, dtype=object))
        kind = "text" if value.levels is None else "ordered" if value.ordered else "factor"
        return kind, (codes + 1).astype(np.int32), levels
    inferred = pd.api.types.infer_dtype(column, skipna=True)
    if inferred == "integer" and (np.abs(value.data) > 2**53).any():
        return _encode(column.astype("string"))
    kinds = {"boolean": "logical", "integer": "integer", "timedelta": "days", "timedelta64": "days"}
    return "date" if inferred.startswith("date") else kinds.get(inferred, "number"), value.data, None


def _decode(kind: str, values: np.ndarray[Any, Any], levels: list[str]) -> Any:
    if kind in ("text", "factor", "ordered"):
        factor = pd.Categorical.from_codes(
            values.astype(int) - 1, pd.Index(levels), ordered=kind == "ordered"
        )
        return np.asarray(factor, dtype=object) if kind == "text" else factor
    if kind in ("date", "days"):
        elapsed = pd.to_timedelta(np.round(values * 86_400e6), unit="us")
        return pd.Timestamp(0).as_unit("us") + elapsed if kind == "date" else elapsed
    if kind == "number":
        return values
    if np.isnan(values).any():
        return pd.array(values, dtype="Float64").astype("boolean" if kind == "logical" else "Int64")
    return values.astype(bool if kind == "logical" else np.int64)


def table_to_dataset(table: pd.DataFrame, dimension: str) -> xr.Dataset:
    """Columns are numbered, and named by an attribute, since NetCDF forbids many names that people use."""
    dataset = xr.Dataset(coords={dimension: strings(table.index)})
    for number, (name, column) in enumerate(table.items(), 1):
        kind, values, levels = _encode(column)
        dataset[f"column{number}"] = (dimension, values, {"long_name": str(name), "type": kind})
        if levels:
            dataset[f"levels{number}"] = (f"level{number}", strings(levels))
    return dataset


def table_from_dataset(dataset: xr.Dataset, dimension: str) -> pd.DataFrame:
    columns = {}
    for number in range(1, sum(str(name).startswith("column") for name in dataset) + 1):
        column = dataset[f"column{number}"]
        levels = list(strings(dataset[f"levels{number}"].values)) if f"levels{number}" in dataset else []
        columns[str(column.attrs["long_name"])] = _decode(column.attrs["type"], column.values, levels)
    return pd.DataFrame(
        columns, index=pd.Index(strings(dataset[dimension].values), dtype=object, name=dimension)
    )


def to_groups(occurrences: Occurrences, tables: Mapping[str, pd.DataFrame | None]) -> dict[str, xr.Dataset]:
    """Presences and missing cells are stored species by species: how many each has, then in which samples."""
    group = xr.Dataset(
        coords={"sample": strings(occurrences.samples), "species": strings(occurrences.species)}
    )
    for name, matrix in (
        ("present", occurrences.present),
        ("missing", occurrences.missing),
    ):
        group[f"{name}_count"] = ("species", np.diff(matrix.indptr).astype(np.int32))
        if matrix.nnz:
            group[f"{name}_sample"] = (f"{name}_cell", matrix.indices.astype(np.int32))
    return {"survey": group} | {
        name: table_to_dataset(table, _TABLES[name]) for name, table in tables.items() if table is not None
    }


def from_groups(groups: Mapping[str, xr.Dataset]) -> tuple[Cells, dict[str, pd.DataFrame]]:
    group, parts = groups["survey"], []
    samples, species = (pd.Index(strings(group[name].values)) for name in ("sample", "species"))
    for name, value in (("present", 1.0), ("missing", np.nan)):
        rows = group[f"{name}_sample"].values if f"{name}_sample" in group else np.zeros(0, int)
        counts = group[f"{name}_count"].values.astype(int)
        if counts.sum() != len(rows):
            raise ValueError("the survey's counts do not add up")
        parts.append(
            (np.full(len(rows), value), rows.astype(int), np.repeat(np.arange(len(species)), counts))
        )
    data, rows, columns = (np.concatenate(part) for part in zip(*parts, strict=True))
    values = sparse.coo_array((data, (rows, columns)), shape=(len(samples), len(species)))
    tables = {
        name: table_from_dataset(groups[name], side) for name, side in _TABLES.items() if name in groups
    }
    return Cells(values, samples, species), tables
