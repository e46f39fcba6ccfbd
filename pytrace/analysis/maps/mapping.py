"""A map as a labelled Dataset that follows the CF conventions."""

import os
from collections.abc import Iterable, Mapping
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from pytrace._version import __version__
from pytrace.analysis.forecasts.discovery import advise_on_forecast
from pytrace.analysis.maps.grid import Grid, read_grid
from pytrace.analysis.maps.layers import COMMUNITY_LAYERS, ESTIMATES, LIMITS
from pytrace.analysis.maps.tiles import Mapper, map_lazily, map_now
from pytrace.analysis.newdata import seen_positions
from pytrace.errors import InputError, advise, listing
from pytrace.numerics.arrays import consecutive
from pytrace.record.record import Record
from pytrace.support.arguments import between
from pytrace.support.progress import progress_bar
from pytrace.support.rasters import open_grid

_FLAG = {
    "comment": "whether the cell is beyond the sampled covariates or places",
    "flag_values": np.array([0, 1], np.int8),
    "flag_meanings": "interpolation extrapolation",
}


def _descriptions(level: float) -> dict[str, dict[str, Any]]:
    """Each layer's attributes."""
    described: dict[str, dict[str, Any]] = {"extrapolation": _FLAG}
    for name, meaning in (ESTIMATES | {"probability": "probability of occurrence in one sample"}).items():
        for ending in LIMITS:
            limit = f"{ending[1:]} {100 * level:g}% limit of the " if ending else ""
            described[name + ending] = {"comment": limit + meaning, "units": "1"}
    return described


def _labelled(mapper: Mapper, grid: Grid, values: Any) -> xr.Dataset:
    """From the array over (layer, row, column)."""
    dimensions = tuple(grid.sizes)
    layers = {name: xr.Variable(dimensions, values[k]) for k, name in enumerate(COMMUNITY_LAYERS)}
    coords = dict(grid.frame.coords.variables)
    if len(mapper.species):
        _, *by_limit = consecutive([len(layers), *[len(mapper.species)] * len(LIMITS)])
        for ending, span in zip(LIMITS, by_limit, strict=True):
            layers[f"probability{ending}"] = xr.Variable(("species", *dimensions), values[span])
        coords["species"] = xr.Variable("species", np.asarray(mapper.record.species[mapper.species], object))
    if taken := [name for name in layers if name in coords]:
        raise InputError(
            f"The grid has a coordinate {listing(taken)}, as a layer of the map is called. Rename it."
        )
    descriptions = _descriptions(mapper.level)
    for name, layer in layers.items():
        layer.attrs = {"long_name": name} | descriptions[name]  # rioxarray names a band by its long_name
        layer.encoding = dict(
            grid.frame.attrs
        )  # where xarray and rioxarray keep the name of the grid mapping
    layers["extrapolation"].encoding |= {"dtype": "int8", "_FillValue": -1}
    attrs = {
        "Conventions": "CF-1.8",
        "source": f"pytrace {__version__}",
        "formula": mapper.record.design.formula,
        "level": mapper.level,
    }
    return xr.Dataset(layers, coords, attrs | grid.attrs)


def map_of(
    record: Record,
    source: object,
    species: Iterable[Any] | None,
    constants: Mapping[str, Any] | None,
    level: float,
    progress: bool | None,
) -> xr.Dataset:
    """See `Fit.map`."""
    if isinstance(source, str | os.PathLike):
        with open_grid(source) as opened:
            return map_of(record, opened, species, constants, level, progress)
    level = between("level", level, 0, 1)
    chosen = np.zeros(0, np.intp) if species is None else seen_positions(record, species)
    grid = read_grid(record, source, constants)
    if advice := record.diagnostics.get("richness_advice"):
        advise(advice)
    advise_on_forecast(record, effort=1)
    mapper = Mapper(record, grid.legend, chosen, level)
    if grid.is_lazy:
        return _labelled(mapper, grid, map_lazily(mapper, grid))
    with progress_bar(progress, "Mapping", prod(grid.sizes.values()), "cells") as tick:
        return _labelled(mapper, grid, map_now(mapper, grid, tick))


def advice_on_cells(mapped: int, extrapolated: int) -> str | None:
    """From the numbers of such cells in a whole map."""
    if mapped == 0:
        return "Every cell of the grid lacks a covariate, so the map is empty."
    if extrapolated == mapped:
        return (
            "Every cell of the map is an extrapolation. Check that the grid's covariates, constants and coordinates "
            "are in the units of the fitted samples."
        )
    return None


def advise_on_map(result: xr.Dataset) -> None:
    """A lazy map gets no advice, since that would compute it."""
    flag = result["extrapolation"]
    if flag.chunks is None and (advice := advice_on_cells(int(flag.count()), int(flag.sum()))):
        advise(advice)


def as_bands(result: xr.Dataset) -> xr.Dataset:
    """With a layer for each species' probability and limit, as formats with only two dimensions need."""
    bands = result.drop_dims("species", errors="ignore")
    for position, species in enumerate(result.indexes.get("species", [])):
        for ending in LIMITS:
            bands[f"probability{ending}_{species}"] = result[f"probability{ending}"].isel(
                species=position, drop=True
            )
    return bands
