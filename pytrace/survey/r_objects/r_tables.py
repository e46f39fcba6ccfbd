"""R's matrices, data frames, and phyloseq, SummarizedExperiment and Hmsc objects, as tables."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pytrace.errors import InputError
from pytrace.survey import dtypes
from pytrace.survey.matrices import Cells, cells_of
from pytrace.survey.r_objects import r_experiments
from pytrace.survey.r_objects.r_values import RValue

_NUMERIC_KINDS = ("logical", "integer", "double")
_NA_INTEGER64 = -(2**63)
"""The NA of the package bit64, whose integers are stored in the bits of doubles."""


def _factor(value: RValue) -> Any:
    levels = ["NA" if level is None else level for level in value.texts("levels")]
    codes = np.nan_to_num(value.data).astype(int) - 1  # R counts from 1, and pandas has -1 for NA
    return pd.Categorical.from_codes(codes, pd.Index(levels), ordered=value.inherits("ordered"))


def vector(value: RValue) -> Any:
    """An R vector as an array that pandas takes, with its missing values and its levels."""
    if value.inherits("factor"):
        return _factor(value)
    if value.inherits("Date"):
        return dtypes.dates(value.data * dtypes.SECONDS_PER_DAY * dtypes.MICROSECONDS_PER_SECOND)
    if value.inherits("POSIXct"):
        return dtypes.dates(value.data * dtypes.MICROSECONDS_PER_SECOND)
    if value.inherits("integer64"):
        integers = value.data.view(np.int64)
        return np.where(integers == _NA_INTEGER64, np.nan, integers)
    if value.kind == "logical":
        return dtypes.logicals(value.data)
    if value.kind == "integer":
        return dtypes.integers(value.data)
    if value.kind == "double":
        return value.data
    return np.array(value.data, dtype=object)


def _dimension_names(value: RValue, attribute: str = "dimnames") -> list["pd.Index[Any] | None"]:
    """The names of a matrix's rows and of its columns, or None for either."""
    if attribute not in value.attributes:
        return [None, None]
    sides = value.attributes[attribute].data
    return [pd.Index(side.data, dtype=object) if side.kind == "character" else None for side in sides]


def _shape(value: RValue) -> tuple[int, ...]:
    found = value.attributes.get("dim") or value.attributes.get("Dim")
    return () if found is None else tuple(int(length) for length in found.data)


def is_frame(value: RValue) -> bool:
    return value.kind == "list" and "row.names" in value.attributes


def is_table(value: RValue) -> bool:
    return is_frame(value) or len(_shape(value)) == 2


def _from_matrix(value: RValue) -> pd.DataFrame:
    row_names, column_names = _dimension_names(value)
    entries = np.asarray(vector(value)).reshape(_shape(value), order="F")
    return pd.DataFrame(entries, row_names, column_names).infer_objects()


def _columns(name: str, value: RValue, n_rows: int, what: str) -> list["pd.Series[Any]"]:
    """One entry of a data frame. It may be a table itself, as the result of scale() or poly() is."""
    if is_table(value):
        inner = frame(value, what).reset_index(drop=True)
        columns = [column for _, column in inner.items()]
        if len(columns) == 1:
            return [columns[0].rename(name)]
        return [column.rename(f"{name}.{number}") for number, column in enumerate(columns, 1)]
    if value.kind in (*_NUMERIC_KINDS, "character"):
        return [pd.Series(vector(value), name=name)]
    return [pd.Series([None] * n_rows, name=name)]


def _from_data_frame(value: RValue, what: str) -> pd.DataFrame:
    row_names = value.attributes["row.names"]
    # R stores automatic row names as NA and the number of rows, which may have a minus sign.
    is_automatic = row_names.kind == "integer" and len(row_names.data) == 2 and np.isnan(row_names.data[0])
    n_rows = int(abs(row_names.data[1])) if is_automatic else len(row_names.data)
    columns = []
    for name, entry in value.items():
        columns += _columns(name, entry, n_rows, what)
    table = pd.concat(columns, axis=1) if columns else pd.DataFrame(index=pd.RangeIndex(n_rows))
    if is_automatic:
        return table
    ids = [str(id_) for id_ in vector(row_names)]
    return table.set_axis(pd.Index(ids, dtype=object))


def frame(value: RValue, what: str) -> pd.DataFrame:
    """A data frame or a matrix. R's automatic row names become pandas' own, which are no ids."""
    if not is_table(value) or value.kind == "S4":
        classes = value.texts("class") or [value.kind]
        raise InputError(f"{what} must be a data frame or a matrix, not {classes[0]}.")
    if is_frame(value):
        return _from_data_frame(value, what)
    return _from_matrix(value)


def _sparse_cells(value: RValue) -> Cells:
    slots = value.attributes
    rows = slots["i"].data.astype(int)
    column_starts = slots["p"].data.astype(int)
    data = slots["x"].data if "x" in slots else np.ones(len(rows))  # an ngCMatrix holds only the pattern
    shape = _shape(value)
    matrix = sparse.csc_array((data, rows, column_starts), shape=(shape[0], shape[1]))
    matrix.check_format(full_check=True)
    return Cells(sparse.coo_array(matrix), *_dimension_names(value, "Dimnames"))


def cells(value: RValue, what: str) -> Cells:
    """A matrix, a data frame or a column-compressed sparse Matrix of counts."""
    if value.kind == "S4" and value.inherits("dgCMatrix", "lgCMatrix", "ngCMatrix"):
        return _sparse_cells(value)
    if value.kind in _NUMERIC_KINDS and is_table(value):
        matrix = value.data.reshape(_shape(value), order="F")
        return Cells(sparse.coo_array(matrix), *_dimension_names(value))
    return cells_of(frame(value, what))


@dataclass
class Bundle:
    """Counts, and the tables that came with them."""

    counts: Cells
    samples: pd.DataFrame | None = None
    taxonomy: pd.DataFrame | None = None
    traits: pd.DataFrame | None = None
    is_oriented: bool = True
    """Whether the object itself says that its samples are in rows."""


def is_bundle(value: RValue) -> bool:
    return value.inherits("phyloseq", "otu_table", "Hmsc") or r_experiments.is_experiment(value)


def _part_as_frame(value: RValue, name: str) -> pd.DataFrame | None:
    part = value.part(name)
    return None if part is None else frame(part, name)


def _matched_by_position(table: pd.DataFrame | None, ids: "pd.Index[Any] | None") -> pd.DataFrame | None:
    if table is None:
        return None
    if ids is None:
        return table.reset_index(drop=True)
    return table.set_axis(ids)


def _hmsc_bundle(model: RValue, y: RValue, what: str) -> Bundle:
    samples = _part_as_frame(model, "XData")
    design = _part_as_frame(model, "studyDesign")
    traits = _part_as_frame(model, "TrData")
    if samples is None:
        samples = design
    elif design is not None:
        units = {str(name): column.array for name, column in design.items() if name not in samples}
        samples = samples.assign(**units)
    counts = cells(y, what)
    # Hmsc matches its tables by position and never reads their row names.
    return Bundle(
        counts,
        samples=_matched_by_position(samples, counts.samples),
        traits=_matched_by_position(traits, counts.species),
    )


def _experiment_ids(names: list[str] | None, of_assay: "pd.Index[Any] | None") -> "pd.Index[Any] | None":
    return of_assay if names is None else pd.Index(names, dtype=object)


def _experiment_bundle(experiment: RValue, what: str) -> Bundle:
    assay = cells(r_experiments.assay(experiment, what), f"The assay of {what}")
    # `cells` takes rows for samples, and here they are species.
    species = _experiment_ids(r_experiments.row_names(experiment), assay.samples)
    samples = _experiment_ids(r_experiments.column_names(experiment), assay.species)
    found = Bundle(Cells(sparse.coo_array(assay.values.T), samples, species))
    column_data = r_experiments.column_data(experiment)
    if column_data is not None:
        found.samples = _matched_by_position(frame(column_data, "colData"), samples)
    row_data = r_experiments.row_data(experiment)
    if row_data is not None:
        table = frame(row_data, "rowData")
        is_rank = np.array([r_experiments.is_rank(name) for name in table.columns])
        if is_rank.any():
            found.taxonomy = _matched_by_position(table.loc[:, is_rank], species)
        if not is_rank.all():
            found.traits = _matched_by_position(table.loc[:, ~is_rank], species)
    return found


def bundle(value: RValue, what: str) -> Bundle:
    """The content of an Hmsc model, an experiment, a phyloseq object or its otu_table, or any table of counts."""
    if r_experiments.is_experiment(value):
        return _experiment_bundle(value, what)
    y = value.part("Y") if value.inherits("Hmsc") else None
    if y is not None:
        return _hmsc_bundle(value, y, what)
    otu_table = value.part("otu_table") if value.inherits("phyloseq") else value
    taxa_are_rows = None if otu_table is None else otu_table.part("taxa_are_rows")
    if otu_table is None or taxa_are_rows is None:
        return Bundle(cells(value, what), is_oriented=False)
    counts = cells(otu_table, what)
    if taxa_are_rows.data[0]:
        counts = Cells(sparse.coo_array(counts.values.T), counts.species, counts.samples)
    return Bundle(counts, _part_as_frame(value, "sam_data"), _part_as_frame(value, "tax_table"))
