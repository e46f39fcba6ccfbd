"""R's matrices, data frames, and phyloseq and Hmsc objects, as tables."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pytrace.errors import InputError
from pytrace.survey.matrices import Cells, cells_of
from pytrace.survey.r_objects.r_values import RValue


def vector(value: RValue) -> Any:
    """An R vector as an array that pandas takes, with its missing values and its levels."""
    if value.inherits("factor"):
        levels, codes = value.texts("levels"), np.nan_to_num(value.data).astype(int) - 1
        names = pd.Index(["NA" if level is None else level for level in levels])
        return pd.Categorical.from_codes(codes, names, ordered=value.inherits("ordered"))
    if value.inherits("Date", "POSIXct"):
        seconds = 86_400 if value.inherits("Date") else 1
        return pd.Timestamp(0).as_unit("us") + pd.to_timedelta(
            np.round(value.data * seconds * 1e6), unit="us"
        )
    if value.inherits("integer64"):
        return np.where(value.data.view(np.int64) == -(2**63), np.nan, value.data.view(np.int64))
    if value.kind in ("logical", "integer"):
        if np.isnan(value.data).any():
            return pd.array(value.data, dtype="Float64").astype(
                "boolean" if value.kind == "logical" else "Int64"
            )
        return value.data.astype(bool if value.kind == "logical" else np.int64)
    return value.data if value.kind == "double" else np.array(value.data, dtype=object)


def _dimension_names(value: RValue, attribute: str = "dimnames") -> list["pd.Index[Any] | None"]:
    sides = value.attributes[attribute].data if attribute in value.attributes else [RValue("NULL")] * 2
    return [pd.Index(side.data, dtype=object) if side.kind == "character" else None for side in sides]


def _shape(value: RValue) -> tuple[int, ...]:
    found = value.attributes.get("dim") or value.attributes.get("Dim")
    return () if found is None else tuple(int(length) for length in found.data)


def is_frame(value: RValue) -> bool:
    return value.kind == "list" and "row.names" in value.attributes


def is_table(value: RValue) -> bool:
    return is_frame(value) or len(_shape(value)) == 2


def frame(value: RValue, what: str) -> pd.DataFrame:
    """A data frame or a matrix. R's automatic row names become pandas' own, which are no ids."""
    if not is_table(value) or value.kind == "S4":
        raise InputError(
            f"{what} must be a data frame or a matrix, not {(value.texts('class') or [value.kind])[0]}."
        )
    if not is_frame(value):
        (rows, columns), cells = (
            _dimension_names(value),
            np.asarray(vector(value)).reshape(_shape(value), order="F"),
        )
        return pd.DataFrame(cells, rows, columns).infer_objects()
    names = value.attributes["row.names"]
    is_compact = names.kind == "integer" and len(names.data) == 2 and np.isnan(names.data[0])
    count, parts = int(abs(names.data[1])) if is_compact else len(names.data), []
    for name, column in value.items():
        if len(_shape(column)) == 2 or is_frame(column):  # from scale() or poly()
            inner = frame(column, what).reset_index(drop=True)
            parts += [
                c.rename(name if inner.shape[1] == 1 else f"{name}.{k}")
                for k, (_, c) in enumerate(inner.items(), 1)
            ]
        else:
            is_plain = column.kind in ("logical", "integer", "double", "character")
            parts.append(pd.Series(vector(column) if is_plain else [None] * count, name=name))
    table = pd.concat(parts, axis=1) if parts else pd.DataFrame(index=pd.RangeIndex(count))
    return (
        table if is_compact else table.set_axis(pd.Index([str(id_) for id_ in vector(names)], dtype=object))
    )


def cells(value: RValue, what: str) -> Cells:
    """A matrix, a data frame or a column-compressed sparse Matrix of counts."""
    if value.kind == "S4" and value.inherits("dgCMatrix", "lgCMatrix", "ngCMatrix"):
        rows, starts = (value.attributes[slot].data.astype(int) for slot in ("i", "p"))
        data = value.attributes["x"].data if "x" in value.attributes else np.ones(len(rows))
        matrix = sparse.csc_array((data, rows, starts), shape=(_shape(value)[0], _shape(value)[1]))
        matrix.check_format(full_check=True)
        return Cells(sparse.coo_array(matrix), *_dimension_names(value, "Dimnames"))
    if value.kind in ("logical", "integer", "double") and is_table(value):
        return Cells(sparse.coo_array(value.data.reshape(_shape(value), order="F")), *_dimension_names(value))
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
    return value.inherits("phyloseq", "otu_table", "Hmsc")


def bundle(value: RValue, what: str) -> Bundle:
    def tables(*names: str) -> list[pd.DataFrame | None]:
        return [None if (part := value.part(name)) is None else frame(part, name) for name in names]

    if value.inherits("Hmsc") and (counts := value.part("Y")) is not None:
        samples, design, traits = tables("XData", "studyDesign", "TrData")
        if samples is not None and design is not None:
            samples = samples.assign(
                **{str(name): column.array for name, column in design.items() if name not in samples}
            )
        # Hmsc matches its tables by position and never reads their row names.
        found = cells(counts, what)
        samples, traits = (
            None if table is None else table.reset_index(drop=True) if ids is None else table.set_axis(ids)
            for table, ids in ((samples, found.samples), (traits, found.species))
        )
        return Bundle(found, samples, None, traits)
    otus = value.part("otu_table") if value.inherits("phyloseq") else value
    if otus is None or (in_rows := otus.part("taxa_are_rows")) is None:
        return Bundle(cells(value, what), is_oriented=False)
    found = cells(otus, what)
    if in_rows.data[0]:
        found = Cells(sparse.coo_array(found.values.T), found.species, found.samples)
    samples, taxonomy = tables("sam_data", "tax_table")
    return Bundle(found, samples, taxonomy)
