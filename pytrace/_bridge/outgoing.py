"""Results as the R objects that the R package hands to its users."""

import tempfile
from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from pytrace._bridge.spelling import in_r
from pytrace.errors import InputError
from pytrace.formula.values import from_column
from pytrace.results.fit import Fit, record_of, smallest_tree
from pytrace.support.arguments import MAX_R_INTEGER
from pytrace.support.netcdf import write_tree
from pytrace.survey import Survey, occurrences_of, time_zones
from pytrace.survey.labels import is_unlabelled, label
from pytrace.survey.r_objects.r_values import RValue
from pytrace.survey.survey import notes_of
from pytrace.survey.trees.tree import Tree

MAX_ARRAY_BYTES = 8e9
"""An array is copied several times on its way to R, so a larger one would exhaust most computers' memory."""
BYTES_PER_DOUBLE = 8

_R_TYPES = {"b": "logical", "i": "integer", "u": "integer", "f": "double"}
"""By NumPy's dtype.kind."""


def _texts(values: Any) -> RValue:
    return RValue("character", [None if pd.isna(value) else label(value) for value in values])


def _vector(values: Any) -> RValue:
    values = np.ravel(values, order="F")  # R stores an array column by column
    r_type = _R_TYPES.get(values.dtype.kind)
    if r_type is None:
        return _texts(values)
    if r_type == "integer" and values.size and np.abs(values).max() > MAX_R_INTEGER:
        return RValue("double", values)
    return RValue(r_type, values)


def _with_attributes(value: RValue, attributes: Mapping[str, Any]) -> RValue:
    """Like R's structure(), but it changes `value` itself."""
    value.attributes |= {name: to_r(attribute) for name, attribute in attributes.items()}
    return value


def _named_list(parts: Mapping[Any, Any]) -> RValue:
    entries = RValue("list", [to_r(part) for part in parts.values()])
    return _with_attributes(entries, {"names": _texts(parts)})


def _factor(column: "pd.Series[Any]") -> RValue:
    codes = column.cat.codes.to_numpy() + 1.0  # pandas counts from 0, and has -1 for missing
    positions = RValue("integer", np.where(codes > 0, codes, np.nan))
    classes = ["ordered", "factor"] if column.cat.ordered else ["factor"]
    return _with_attributes(positions, {"levels": _texts(column.cat.categories), "class": classes})


def _column(column: "pd.Series[Any]") -> RValue:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return _factor(column)
    zone = time_zones.name_of(column.dtype, posix=True)
    if zone is not None:
        seconds = (column - pd.Timestamp(0, tz="UTC")) / pd.Timedelta(seconds=1)
        attributes = {"class": ["POSIXct", "POSIXt"], "tzone": zone}
        return _with_attributes(RValue("double", seconds.to_numpy(float)), attributes)
    value = from_column(column)
    if column.dtype.kind == "M":  # dates, which are now days since 1970
        return _with_attributes(RValue("double", value.data), {"class": "Date"})
    if column.dtype.kind in "iu" and not column.hasnans:
        return _vector(column.to_numpy(np.int64))
    if value.kind == "text":
        return _texts(value.data)
    if value.kind == "logical":
        return RValue("logical", value.data)
    return RValue("double", value.data)


def _row_names(index: "pd.Index[Any]") -> RValue:
    if is_unlabelled(index) or index.has_duplicates:  # R's row names must all differ
        return RValue("integer", np.array([np.nan, -len(index)]))  # how R stores automatic row names
    return _texts(index)


def _frame(table: pd.DataFrame) -> RValue:
    row_names = _row_names(table.index)
    columns = RValue("list", [_column(column) for _, column in table.items()])
    attributes = {"names": _texts(table.columns), "row.names": row_names, "class": "data.frame"}
    return _with_attributes(columns, attributes)


def _labels_along(array: xr.DataArray, dimension: Hashable) -> RValue | None:
    if dimension in ("chain", "draw") or dimension not in array.coords:
        return None
    return _texts(array[dimension].values)


def _array(array: xr.DataArray) -> RValue:
    n_bytes = array.size * BYTES_PER_DOUBLE
    if n_bytes > MAX_ARRAY_BYTES:
        raise InputError(
            f"The result would take {n_bytes / 1e9:,.0f} GB in R. Ask for fewer samples or draws."
        )
    if array.dims in (("species", "covariate"), ("species", "component")):
        array = array.T  # Hmsc's shape, with species in columns
    dimnames = {dimension: _labels_along(array, dimension) for dimension in array.dims}
    values = _vector(array.values)
    if array.ndim >= 2:
        return _with_attributes(values, {"dim": np.array(array.shape), "dimnames": dimnames})
    names = next(iter(dimnames.values()), None)
    if names is None:
        return values
    return _with_attributes(values, {"names": names})


def _summary_table(summary: xr.Dataset) -> pd.DataFrame:
    """Its columns are the one dimension, then any other coordinates, then the variables."""
    dimensions = [name for name in summary.coords if name in summary.dims]
    other_coordinates = [name for name in summary.coords if name not in summary.dims]
    labels = {str(name): summary[name].values for name in dimensions + other_coordinates}
    variables = {str(name): np.atleast_1d(variable.values) for name, variable in summary.items()}
    return pd.DataFrame(labels | variables)


def _dataset(dataset: xr.Dataset) -> RValue:
    """A summary along one dimension is a data frame, and any other is a list of arrays. Draws are an attribute."""
    summary = dataset
    attributes = {str(name): entry for name, entry in dataset.attrs.items()}
    if "draws" in dataset:
        summary = dataset.drop_dims("draw")
        attributes["draws"] = dataset["draws"]
    is_table = len(summary.dims) <= 1
    value = _frame(_summary_table(summary)) if is_table else _named_list(summary.data_vars)
    return _with_attributes(value, attributes)


def _phylo(tree: Tree) -> RValue:
    """As ape has it: the tips are numbered first, from 1, and then the root and the other nodes."""
    inner_nodes = np.unique(tree.parent[1:])
    number = np.argsort(np.append(tree.tip_nodes, inner_nodes)) + 1
    edge = np.column_stack([number[tree.parent[1:]], number[1:]])
    parts = {
        "edge": _with_attributes(_vector(edge), {"dim": np.array(edge.shape)}),
        "Nnode": len(inner_nodes),
        "tip.label": _texts(tree.tips),
    }
    if not np.isnan(tree.length[1:]).all():
        parts["edge.length"] = tree.length[1:]
    if any(tree.label[inner_nodes]):
        parts["node.label"] = _texts(tree.label[inner_nodes])
    if tree.rooted:  # a root edge is ape's only way to say so
        parts["root.edge"] = np.nan_to_num(tree.length[0])
    return _with_attributes(_named_list(parts), {"class": "phylo", "order": "cladewise"})


def _survey(survey: Survey) -> RValue:
    """The parts from which R's read_survey() builds a sparse Matrix, so indices count from 1."""
    occurrences = occurrences_of(survey)
    cells = sparse.coo_array(occurrences.cells().values)
    rows, columns = cells.coords
    parts = {
        "i": rows + 1,
        "j": columns + 1,
        "x": cells.data,
        "species": _texts(occurrences.species),
        "XData": survey.samples,
        "taxonomy": survey.taxonomy,
        "TrData": survey.traits,
        "total_count": None if survey.total_count is None else survey.total_count.to_numpy(float),
        "phyloTree": survey.tree,
        "notes": _texts([in_r(note) for note in notes_of(survey)]),
    }
    return _named_list(parts)


def _archive_bytes(fit: Fit) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "fit.nc"
        write_tree(smallest_tree(fit), file)
        return file.read_bytes()


def _diagnostics(fit: Fit) -> dict[str, Any]:
    diagnostics: dict[str, Any] = {
        "converged": fit.diagnostics["converged"],
        "iterations": fit.diagnostics["iterations"],
    }
    for name in ("r_hat", "effective_size"):
        by_parameter = fit.diagnostics.get(name)
        if by_parameter:
            values = np.array(list(by_parameter.values()), float)
            diagnostics[name] = _with_attributes(_vector(values), {"names": list(by_parameter)})
    diagnostics["advice"] = _texts(fit.diagnostics["advice"])
    return diagnostics


def _fit(fit: Fit) -> RValue:
    """`read_trace` builds the same list from an archive, without Python."""
    record = record_of(fit)
    parts = {
        "formula": fit.formula,
        "method": record.call["method"],
        "seed": float(fit.seed),
        "samples": _texts(record.whole_survey.samples.index),
        "coefficients": dict(fit.coefficients.data_vars),
        "diagnostics": _diagnostics(fit),
        "archive": _archive_bytes(fit),
    }
    return _with_attributes(_named_list(parts), {"class": "trace_fit"})


def to_r(result: Any) -> RValue:
    """Any result, or part of one, as R data."""
    if isinstance(result, RValue):
        return result
    if result is None:
        return RValue("NULL")
    if isinstance(result, bytes):
        return RValue("raw", result)
    if isinstance(result, str):
        return RValue("character", [result])
    if isinstance(result, Fit):
        return _fit(result)
    if isinstance(result, Survey):
        return _survey(result)
    if isinstance(result, Tree):
        return _phylo(result)
    if isinstance(result, xr.Dataset):  # it is a Mapping too, so it must come first
        return _dataset(result)
    if isinstance(result, xr.DataArray):
        return _array(result)
    if isinstance(result, pd.DataFrame):
        return _frame(result)
    if isinstance(result, Mapping):
        return _named_list(result)
    if isinstance(result, np.ndarray | np.generic | list | tuple | int | float):
        return _vector(result)
    raise InputError(f"A {type(result).__name__} has no counterpart in R.")
