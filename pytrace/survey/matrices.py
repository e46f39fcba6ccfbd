"""A table of counts in memory, of any common type, as two sparse matrices."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from pytrace.errors import InputError, listing
from pytrace.numerics.arrays import Flags, Floats
from pytrace.survey.labels import is_unlabelled

MAX_COUNT = 1e100
"""Far above any real count, and far below what could make a sum overflow."""
_BLOCK_CELLS = 4_000_000
"""How much of a DataFrame is made dense at a time: 32 MB of doubles."""
_NUMERIC_KINDS = "biuf"
"""NumPy's letters for booleans, signed and unsigned integers, and floats."""
_NUMERIC_CONTENTS = ("integer", "floating", "mixed-integer-float", "boolean", "empty")
"""What pandas infers of a column of objects that can serve as counts."""


class Masks(NamedTuple):
    """Two (sample, species) matrices of booleans."""

    present: sparse.csc_array
    missing: sparse.csc_array


@dataclass(frozen=True)
class Cells:
    """The cells that are not zero, with NaN for missing, and the ids that came with them."""

    values: sparse.coo_array
    samples: "pd.Index[Any] | None" = None
    species: "pd.Index[Any] | None" = None
    totals: Floats | None = field(default=None, kw_only=True)
    """Each sample's total count, where `values` no longer hold the counts."""

    def total_counts(self) -> Floats | None:
        """Each sample's reads or individuals. None for a table of presences."""
        if self.totals is not None:
            return self.totals
        counts = np.nan_to_num(self.values.data)
        if np.isin(counts, (0, 1)).all():
            return None
        return np.bincount(self.values.coords[0], counts, self.values.shape[0])

    def split(self, samples: "pd.Index[Any]", species: "pd.Index[Any]") -> Masks:
        """Where species are present, and where they were not assessed. The ids are for messages."""
        counts = self.values.data
        rows, columns = self.values.coords
        is_invalid = (counts < 0) | (counts > MAX_COUNT)
        if is_invalid.any():
            k = np.argmax(is_invalid)
            raise InputError(
                f"The count of {species[columns[k]]!r} in sample {samples[rows[k]]!r} is {counts[k]:g}. "
                f"Counts must be finite, up to {MAX_COUNT:g}, and not negative; "
                "use NaN where a species was not assessed."
            )

        def mask(chosen: Flags) -> sparse.csc_array:
            trues = np.ones(chosen.sum(), bool)
            return sparse.csc_array((trues, (rows[chosen], columns[chosen])), shape=self.values.shape)

        present = mask(counts > 0)
        unknown = mask(np.isnan(counts))
        # A cell may be listed twice, and then a presence outranks a missing value.
        return Masks(present, missing=sparse.csc_array(unknown > present))


def _as_array(values: Any) -> Any:
    """A NumPy array, with NaN for whatever marks a missing value."""
    try:
        if np.ma.isMaskedArray(values):
            return np.ma.filled(values.astype(float), np.nan)
        array = np.asarray(values)
        if array.dtype.kind == "O":
            return np.where(pd.isna(array), np.nan, array).astype(float)
        return array
    except (TypeError, ValueError):
        raise InputError(
            "Y must be a table of numbers: a DataFrame, a DataArray, an array or a sparse matrix."
        ) from None


def _from_array(values: Any) -> sparse.coo_array:
    if hasattr(values, "to_scipy_sparse"):  # from the package `sparse`, as in a large survey's `presence`
        if values.fill_value != 0:
            return _from_array(values.todense())
        values = values.asformat("coo").to_scipy_sparse()
    if not sparse.issparse(values):
        values = _as_array(values)
    if values.ndim != 2 or values.dtype.kind not in _NUMERIC_KINDS:
        raise InputError(
            f"Y must be a table of numbers with samples in rows; it has {values.ndim} dimension(s) of type "
            f"{values.dtype}. To read a file, use read_survey."
        )
    if values.dtype == np.float16:  # which SciPy's sparse matrices do not take
        values = values.astype(np.float32)
    return sparse.coo_array(values, dtype=float)


def _holds_numbers(column: "pd.Series[Any]") -> bool:
    return pd.api.types.infer_dtype(column.dropna().tolist()) in _NUMERIC_CONTENTS


def _from_frame(frame: pd.DataFrame) -> sparse.coo_array:
    doubtful = [k for k, dtype in enumerate(frame.dtypes) if dtype.kind not in _NUMERIC_KINDS]
    not_counts = [k for k in doubtful if not _holds_numbers(frame.iloc[:, k])]
    if not_counts:
        raise InputError(
            f"The column {listing(frame.columns[not_counts])} of Y does not hold counts. Make ids the index, "
            "and pass covariates as `samples`."
        )
    n_rows, n_columns = frame.shape
    block_width = max(1, _BLOCK_CELLS // max(n_rows, 1))
    blocks = []
    for start in range(0, max(n_columns, 1), block_width):  # hstack needs a block, if only an empty one
        block = frame.iloc[:, start : start + block_width]
        blocks.append(sparse.coo_array(block.to_numpy(float, na_value=np.nan)))
    return sparse.coo_array(sparse.hstack(blocks))


def with_samples_in_rows(array: xr.DataArray) -> xr.DataArray:
    """A two-dimensional array, transposed if the names of its dimensions call for it."""
    rows, columns = array.dims
    return array.T if rows == "species" or columns == "sample" else array


def cells_of(table: Any) -> Cells:
    if isinstance(table, Cells):
        return table
    if isinstance(table, pd.DataFrame):
        samples = None if is_unlabelled(table.index) else table.index
        species = None if is_unlabelled(table.columns) else table.columns
        return Cells(_from_frame(table), samples, species)
    if isinstance(table, xr.DataArray) and table.ndim == 2:
        table = with_samples_in_rows(table)
        rows, columns = table.dims
        return Cells(_from_array(table.data), table.indexes.get(rows), table.indexes.get(columns))
    return Cells(_from_array(table))
