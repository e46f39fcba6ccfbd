"""A map is made tile by tile, at once or lazily. The grid's shape alone fixes the tiles, so chunks change nothing."""

import os
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise, product
from math import prod
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from pytrace.analysis.blockwise import check_fits
from pytrace.analysis.maps.grid import Grid, Legend
from pytrace.analysis.maps.layers import COMMUNITY_LAYERS, LIMITS, layers_at
from pytrace.errors import InputError
from pytrace.numerics.arrays import Floats, Ints, span_length
from pytrace.numerics.workers import Tick, thread_limit, workers
from pytrace.record.record import Record

MAX_SIDE = 150
"""In cells. A larger tile needs fewer exact rates for each cell, and more memory. R's map.R has its own copy."""
_ONE_AT_A_TIME = threading.Lock()
"""A tile uses every processor. Several at once would only take more memory, and undo each other's limit on BLAS."""


def _sides(length: int) -> list[slice]:
    """As equal as they can be."""
    count = -(-length // MAX_SIDE)
    return [slice(*ends) for ends in pairwise(k * length // count for k in range(count + 1))]


@dataclass(frozen=True)
class Mapper:
    record: Record
    legend: Legend
    species: Ints
    level: float

    @property
    def layer_count(self) -> int:
        return len(COMMUNITY_LAYERS) + len(LIMITS) * len(self.species)

    def tile(self, rows: NDArray[Any], columns: NDArray[Any], values: Sequence[NDArray[Any]]) -> Floats:
        """(layer, row, column), from a tile's coordinates and its stored values."""
        cells = self.legend.cells(rows, columns, values)
        is_complete = cells[self.legend.required].notna().to_numpy().all(axis=1)
        layers = np.full((self.layer_count, len(cells)), np.nan)
        if is_complete.any():
            with _ONE_AT_A_TIME, thread_limit(self.record.threads), workers() as team:
                try:
                    found = layers_at(
                        self.record, cells.iloc[np.flatnonzero(is_complete)], self.species, self.level, team
                    )
                except InputError as problem:
                    raise InputError(
                        f"Cannot map every cell. {problem} To leave cells out, mark them as missing."
                    ) from None
            layers[:, is_complete] = found
        return layers.reshape(-1, len(rows), len(columns))


def _coordinates(grid: Grid) -> list[NDArray[Any]]:
    frame = grid.frame
    return [
        frame[name].values if name in frame.coords else np.arange(size) for name, size in grid.sizes.items()
    ]


def _over(layer: xr.Variable, dimensions: list[Any]) -> Any:
    """Its array over these dimensions in their order, with length 1 along any that it lacks."""
    lacking = [name for name in dimensions if name not in layer.dims]
    return xr.DataArray(layer).expand_dims(lacking).transpose(*dimensions).data


def _read(layer: xr.Variable, window: dict[Any, slice]) -> NDArray[Any]:
    """A layer's values in a tile, repeated along any dimension that it lacks."""
    try:
        part = layer.isel(window, missing_dims="ignore").compute()
    except (OSError, RuntimeError) as problem:
        raise InputError(f"The grid's file is damaged or cut short ({problem}).") from None
    return np.broadcast_to(_over(part, list(window)), [span_length(span) for span in window.values()])


def map_now(mapper: Mapper, grid: Grid, tick: Tick) -> Floats:
    """(layer, row, column)."""
    shape = (mapper.layer_count, *grid.sizes.values())
    check_fits(
        8 * prod(shape), "The map", "Give a grid of Dask arrays, as from grid.chunk(), or use pytrace map."
    )
    result = np.empty(shape)
    all_rows, all_columns = _coordinates(grid)
    for rows, columns in product(*map(_sides, grid.sizes.values())):
        window = dict(zip(grid.sizes, (rows, columns), strict=True))
        values = [_read(layer, window) for layer in grid.layers]
        result[:, rows, columns] = mapper.tile(all_rows[rows], all_columns[columns], values)
        tick(span_length(rows) * span_length(columns))
    return result


def map_lazily(mapper: Mapper, grid: Grid) -> Any:
    """The same as a Dask array, with a chunk for each tile."""
    import dask.array

    arrays: Any = dask.array
    chunks = {name: tuple(map(span_length, _sides(size))) for name, size in grid.sizes.items()}
    row_chunks, column_chunks = chunks.values()
    all_rows, all_columns = _coordinates(grid)
    layers = [
        _over(layer.chunk({name: chunks[name] for name in layer.dims}), list(grid.sizes))
        for layer in grid.layers
    ]

    def tile(rows: NDArray[Any], columns: NDArray[Any], *values: NDArray[Any]) -> Floats:
        shape = (rows.size, columns.size)
        return mapper.tile(rows.ravel(), columns.ravel(), [np.broadcast_to(part, shape) for part in values])

    return arrays.map_blocks(
        tile,
        arrays.from_array(all_rows[:, None], (row_chunks, (1,))),
        arrays.from_array(all_columns[None, :], ((1,), column_chunks)),
        *layers,
        new_axis=0,
        chunks=((mapper.layer_count,), row_chunks, column_chunks),
        meta=np.empty((0, 0, 0)),  # or Dask would call `tile` to learn its type
        name=f"pytrace-{os.urandom(8).hex()}",  # or Dask would hash the whole model to name the array
    )
