"""Arrays that are made block by block: in memory when they fit, and lazily when they do not."""

import os
from collections.abc import Callable
from math import prod
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from pytrace.errors import InputError
from pytrace.numerics.workers import Tick, quiet, workers


def memory_budget() -> float:
    """The bytes that one result may take: a third of the machine's memory, and at most 4 GB."""
    try:
        return min(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 3, 4e9)
    except (AttributeError, ValueError, OSError):
        return 2e9


def check_fits(size: float, what: str, advice: str) -> None:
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
    """Join `make(block)` along `axis`."""
    size = prod(shape) * np.dtype(dtype).itemsize
    if size > memory_budget():
        return _lazy(make, blocks, shape, axis, dtype, size)
    whole = np.empty(shape, dtype)

    def fill(block: slice) -> int:
        whole[(slice(None),) * axis + (block,)] = make(block)
        return int(block.stop - block.start)

    with workers() as team:
        for done in team.map(fill, blocks):
            tick(done)
    return whole


def _lazy(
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

    chunks = [(length,) for length in shape]
    widths = tuple(block.stop - block.start for block in blocks)
    build: Any = dask.array.map_blocks
    name = f"pytrace-{os.urandom(8).hex()}"  # or Dask would hash the whole model to name the array
    return build(
        chunk,
        chunks=(*chunks[:axis], widths, *chunks[axis + 1 :]),
        dtype=dtype,
        meta=np.empty((0,) * len(shape), dtype),
        name=name,
    )
