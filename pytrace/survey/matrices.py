"""A table of counts in memory, of any common type, as two sparse matrices."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from pytrace.errors import InputError, listing
from pytrace.survey.labels import is_unlabelled


@dataclass(frozen=True)
class Cells:
    """The cells that are not zero, with NaN for missing, and the ids that came with them."""

    values: sparse.coo_array
    samples: "pd.Index[Any] | None" = None
    species: "pd.Index[Any] | None" = None

    def split(
        self, samples: "pd.Index[Any]", species: "pd.Index[Any]"
    ) -> tuple[sparse.csc_array, sparse.csc_array]:
        """Where species are present, and where they were not assessed."""
        data, (rows, columns) = self.values.data, self.values.coords
        for k in np.flatnonzero((data < 0) | np.isinf(data))[:1]:
            raise InputError(
                f"The count of {species[columns[k]]!r} in sample {samples[rows[k]]!r} is {data[k]:g}. "
                "Counts must be finite and not negative; use NaN where a species was not assessed."
            )
        present, missing = (
            sparse.csc_array(
                (np.ones(kept.sum(), bool), (rows[kept], columns[kept])), shape=self.values.shape
            )
            for kept in (data > 0, np.isnan(data))
        )
        return present, sparse.csc_array(missing > present)


def _from_array(values: Any) -> sparse.coo_array:
    if hasattr(values, "to_scipy_sparse"):
        if values.fill_value != 0:
            return _from_array(values.todense())
        values = values.asformat("coo").to_scipy_sparse()
    if not sparse.issparse(values):
        try:
            values = (
                np.ma.filled(values.astype(float), np.nan)
                if np.ma.isMaskedArray(values)
                else np.asarray(values)
            )
            if values.dtype.kind == "O":
                values = np.where(pd.isna(values), np.nan, values).astype(float)
        except (TypeError, ValueError):
            raise InputError(
                "Y must be a table of numbers: a DataFrame, a DataArray, an array or a sparse matrix."
            ) from None
    if values.ndim != 2 or values.dtype.kind not in "biuf":
        raise InputError(
            f"Y must be a table of numbers with samples in rows; it has {values.ndim} dimension(s) of type "
            f"{values.dtype}. To read a file, use read_survey."
        )
    return sparse.coo_array(values.astype(np.float32) if values.dtype == np.float16 else values, dtype=float)


def _from_frame(frame: pd.DataFrame) -> sparse.coo_array:
    types = list(frame.dtypes)
    counts = ("integer", "floating", "mixed-integer-float", "boolean", "empty")
    others = [k for k, dtype in enumerate(types) if dtype.kind not in "biuf"]
    if text := [
        k for k in others if pd.api.types.infer_dtype(frame.iloc[:, k].dropna().tolist()) not in counts
    ]:
        raise InputError(
            f"The column {listing(frame.columns[text])} of Y does not hold counts. Make ids the index, "
            "and pass covariates as `samples`."
        )
    step = max(1, 4_000_000 // max(len(frame), 1))
    blocks = (frame.iloc[:, k : k + step] for k in range(0, max(len(types), 1), step))
    parts = [sparse.coo_array(block.to_numpy(float, na_value=np.nan)) for block in blocks]
    return sparse.coo_array(sparse.hstack(parts))


def cells_of(table: Any) -> Cells:
    if isinstance(table, Cells):
        return table
    if isinstance(table, pd.DataFrame):
        samples, species = (None if is_unlabelled(index) else index for index in table.axes)
        return Cells(_from_frame(table), samples, species)
    if isinstance(table, xr.DataArray) and table.ndim == 2:
        if table.dims[0] == "species" or table.dims[1] == "sample":
            table = table.T
        samples, species = (table.indexes.get(dimension) for dimension in table.dims)
        return Cells(_from_array(table.data), samples, species)
    return Cells(_from_array(table))
