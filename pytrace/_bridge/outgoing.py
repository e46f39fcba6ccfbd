"""Results as the R objects that the R package hands to its users."""

import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from pytrace.errors import InputError
from pytrace.formula.values import from_column
from pytrace.results.fit import Fit, record_of, smallest_tree
from pytrace.support.netcdf import write_tree
from pytrace.survey import Survey, occurrences_of
from pytrace.survey.labels import is_unlabelled, label
from pytrace.survey.r_objects.r_values import RValue


def _texts(values: Any) -> RValue:
    return RValue("character", [None if pd.isna(value) else label(value) for value in values])


def _vector(values: Any) -> RValue:
    values = np.ravel(values, order="F")
    kinds = {"b": "logical", "i": "integer", "u": "integer", "f": "double"}
    if values.dtype.kind in "iu" and values.size and np.abs(values).max() >= 2**31:
        return RValue("double", values)
    return RValue(kinds[values.dtype.kind], values) if values.dtype.kind in kinds else _texts(values)


def _with(value: RValue, attributes: Mapping[str, Any]) -> RValue:
    value.attributes |= {name: to_r(attribute) for name, attribute in attributes.items()}
    return value


def _column(column: "pd.Series[Any]") -> RValue:
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes = column.cat.codes.to_numpy() + 1.0
        classes = ["ordered", "factor"] if column.dtype.ordered else ["factor"]
        return _with(
            RValue("integer", np.where(codes > 0, codes, np.nan)),
            {"levels": _texts(column.dtype.categories), "class": classes},
        )
    value = from_column(column)
    if column.dtype.kind == "M":
        return _with(RValue("double", value.data), {"class": "Date"})
    if column.dtype.kind in "iu" and not column.hasnans:
        return _vector(column.to_numpy(np.int64))
    return (
        _texts(value.data)
        if value.kind == "text"
        else RValue("logical" if value.kind == "logical" else "double", value.data)
    )


def _frame(table: pd.DataFrame) -> RValue:
    is_numbered = is_unlabelled(table.index) or table.index.has_duplicates
    rows = RValue("integer", np.array([np.nan, -len(table)])) if is_numbered else _texts(table.index)
    columns = RValue("list", [_column(column) for _, column in table.items()])
    return _with(columns, {"names": _texts(table.columns), "row.names": rows, "class": "data.frame"})


def _array(array: xr.DataArray) -> RValue:
    """Coefficients take Hmsc's shape, with covariates in rows."""
    if array.size * 8 > 8e9:
        raise InputError(
            f"The result would take {array.size * 8 / 1e9:,.0f} GB in R. Ask for fewer samples or draws."
        )
    if array.dims in (("species", "covariate"), ("species", "component")):
        array = array.T
    names = {
        dim: None if dim in ("chain", "draw") or dim not in array.coords else _texts(array[dim].values)
        for dim in array.dims
    }
    if array.ndim < 2:
        side = next(iter(names.values()), None)
        return _with(_vector(array.values), {} if side is None else {"names": side})
    return _with(_vector(array.values), {"dim": np.array(array.shape), "dimnames": names})


def _dataset(dataset: xr.Dataset) -> RValue:
    """A summary along one dimension is a data frame, and any other is a list of arrays."""
    plain = dataset.drop_dims("draw") if "draws" in dataset else dataset
    if len(plain.dims) <= 1:
        labels = {
            str(name): plain[name].values
            for name in sorted(plain.coords, key=lambda name: name not in plain.dims)
        }
        value = _frame(
            pd.DataFrame(labels | {str(name): np.atleast_1d(values.values) for name, values in plain.items()})
        )
    else:
        value = to_r(dict(plain.data_vars))
    draws = {"draws": dataset["draws"]} if "draws" in dataset else {}
    return _with(value, {str(name): entry for name, entry in dataset.attrs.items()} | draws)


def _survey(survey: Survey) -> RValue:
    cells = sparse.coo_array(occurrences_of(survey).cells().values)
    parts = {
        "i": cells.coords[0] + 1,
        "j": cells.coords[1] + 1,
        "x": cells.data,
        "species": _texts(occurrences_of(survey).species),
    }
    return to_r(parts | {"XData": survey.samples, "taxonomy": survey.taxonomy, "TrData": survey.traits})


def archive_bytes(fit: Fit) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        write_tree(smallest_tree(fit), Path(folder) / "fit.nc")
        return (Path(folder) / "fit.nc").read_bytes()


def _fit(fit: Fit) -> RValue:
    """`read_trace` builds the same list from an archive, without Python."""
    diagnostics: dict[str, Any] = {
        "converged": fit.diagnostics["converged"],
        "iterations": fit.diagnostics["iterations"],
    }
    for name in ("r_hat", "effective_size"):
        if figures := fit.diagnostics.get(name):
            diagnostics[name] = _with(
                _vector(np.array(list(figures.values()), float)), {"names": list(figures)}
            )
    parts = {
        "formula": fit.formula,
        "method": record_of(fit).call["method"],
        "seed": float(fit.seed),
        "samples": _texts(record_of(fit).samples),
        "coefficients": dict(fit.coefficients.data_vars),
        "diagnostics": diagnostics | {"advice": _texts(fit.diagnostics["advice"])},
        "archive": archive_bytes(fit),
    }
    return _with(to_r(parts), {"class": "trace_fit"})


def to_r(result: Any) -> RValue:
    converters: dict[Any, Any] = {
        RValue: lambda value: value,
        type(None): lambda value: RValue("NULL"),
        bytes: lambda data: RValue("raw", data),
        str: lambda text: RValue("character", [text]),
        Fit: _fit,
        Survey: _survey,
        xr.Dataset: _dataset,
        xr.DataArray: _array,
        pd.DataFrame: _frame,
        Mapping: lambda parts: _with(
            RValue("list", [to_r(part) for part in parts.values()]), {"names": _texts(parts)}
        ),
        np.ndarray | np.generic | list | tuple | int | float: _vector,
    }
    for kind, convert in converters.items():
        if isinstance(result, kind):
            return RValue(**vars(convert(result)))
    raise InputError(f"A {type(result).__name__} has no counterpart in R.")
