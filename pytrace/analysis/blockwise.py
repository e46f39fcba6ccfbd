"""Arrays that are made block by block: in memory when they fit, and lazily when they do not."""

import os
from collections.abc import Callable
from math import prod
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from pytrace.errors import InputError
from pytrace.numerics.machine import memory
from pytrace.numerics.workers import Tick, quiet, workers

# Judgement calls. Larger values keep more results in memory, and leave less for the copies that using one makes.
MAX_RESULT_BYTES = 4e9
FALLBACK_RESULT_BYTES = 2e9
"""Where the system does not tell how much memory it has, as on Windows."""


def memory_budget() -> float:
    """The bytes that one result may take: a third of the memory that this process may use, and at most 4 GB."""
    machine_bytes = memory()
    if machine_bytes is None:
        return FALLBACK_RESULT_BYTES
    return min(machine_bytes / 3, MAX_RESULT_BYTES)


def check_fits(size: float, what: str, advice: str) -> None:
    """Refuse a result of `size` bytes if it is over the memory budget."""
    if size > memory_budget():
        raise InputError(f"{what} would take {size / 1e9:,.1f} GB of memory. {advice}")


def assemble(
    make: Callable[[slice], NDArray[Any]],
    blocks: list[slice],
    shape: tuple[int, ...],
    axis: int,
    dtype: DTypeLike = float,
    tick: Tick = quiet,
) -> Any:
    """Join `make(block)` along `axis`: a NumPy array, or a Dask array if it is over the memory budget."""
    size = prod(shape) * np.dtype(dtype).itemsize
    if size > memory_budget():
        return _dask_array(make, blocks, shape, axis, dtype, size)
    result = np.empty(shape, dtype)
    earlier_axes = (slice(None),) * axis

    def fill(block: slice) -> int:
        result[(*earlier_axes, block)] = make(block)
        return int(block.stop - block.start)

    with workers() as team:
        for done in team.map(fill, blocks):
            tick(done)
    return result


def _dask_array(
    make: Callable[[slice], NDArray[Any]],
    blocks: list[slice],
    shape: tuple[int, ...],
    axis: int,
    dtype: DTypeLike,
    size: int,
) -> Any:
    try:
        import dask.array
    except ImportError:
        raise InputError(
            f"The result would take {size / 1e9:,.1f} GB of memory. Ask for fewer samples or draws, or install "
            "the extra pytrace-jsdm[dask] to have it computed piece by piece."
        ) from None

    def chunk(block_id: tuple[int, ...]) -> NDArray[Any]:
        return make(blocks[block_id[axis]]).astype(dtype)

    chunk_lengths: list[tuple[int, ...]] = [(length,) for length in shape]
    chunk_lengths[axis] = tuple(block.stop - block.start for block in blocks)
    empty_chunk = np.empty((0,) * len(shape), dtype)  # or Dask would call `chunk` to learn its type
    name = f"pytrace-{os.urandom(8).hex()}"  # or Dask would hash the whole model to name the array
    map_blocks: Any = dask.array.map_blocks
    return map_blocks(chunk, chunks=tuple(chunk_lengths), dtype=dtype, meta=empty_chunk, name=name)
