"""The command `pytrace map`."""

from argparse import Namespace
from contextlib import AbstractContextManager, nullcontext
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import pytrace as pt
from pytrace.analysis.maps.grid import read_grid
from pytrace.analysis.maps.layers import COMMUNITY_LAYERS, LIMITS
from pytrace.analysis.maps.mapping import as_bands
from pytrace.errors import InputError, without_advice
from pytrace.results.fit import record_of
from pytrace.support.geotiff import north_up, write_geotiff
from pytrace.support.rasters import open_grid, write_netcdf

MAX_BYTES_IN_MEMORY = 2e8
"""A larger map is written tile by tile. A smaller one is made first, which allows progress and advice."""
_NETCDF_SUFFIXES = (".nc", ".nc4", ".netcdf")
_GEOTIFF_SUFFIXES = (".tif", ".tiff")


def _constants(settings: list[str] | None) -> dict[str, str]:
    constants: dict[str, str] = {}
    for setting in settings or []:
        name, _, value = setting.partition("=")
        if not name or not value:
            raise InputError(f"--constant takes NAME=VALUE, such as year=2024, not {setting!r}.")
        if name in constants:
            raise InputError(f"--constant gives {name!r} twice.")
        constants[name] = value
    return constants


def _tile_by_tile(result: xr.Dataset) -> AbstractContextManager[Any]:
    """Dask's threads would only read ahead, since one tile uses every processor."""
    if not result.chunksizes:
        return nullcontext()
    import dask

    return dask.config.set(scheduler="synchronous")


def write_map(options: Namespace) -> None:
    suffix = Path(options.output).suffix.lower()
    if suffix not in _NETCDF_SUFFIXES + _GEOTIFF_SUFFIXES:
        raise InputError(f"A map is NetCDF or GeoTIFF, so {options.output} must end in .nc or .tif.")
    constants = _constants(options.constant)
    fit = pt.open_fit(options.fit)
    with open_grid(options.grid) as grid:
        with without_advice():
            layout = read_grid(record_of(fit), grid, constants)
        rows, columns = layout.sizes.values()
        if suffix in _GEOTIFF_SUFFIXES:  # refused now, and not after the work
            north_up(layout.frame.assign(cells=(list(layout.sizes), np.broadcast_to(0, (rows, columns)))))
        layers = len(COMMUNITY_LAYERS) + len(LIMITS) * len(options.species or [])
        if 8 * layers * rows * columns > MAX_BYTES_IN_MEMORY and find_spec("dask"):
            grid = grid.assign({"(cells)": xr.Variable((), 0).chunk()})  # one Dask array makes the map lazy
        result = fit.map(
            grid, options.species, constants=constants, level=options.level, progress=options.progress
        )
        with _tile_by_tile(result):
            if suffix in _GEOTIFF_SUFFIXES:
                write_geotiff(as_bands(result), options.output)
            else:
                write_netcdf(result, options.output)
