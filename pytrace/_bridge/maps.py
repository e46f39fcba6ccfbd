"""Maps for R, which reads and writes a raster some rows at a time."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pytrace.analysis.maps.mapping import as_bands, map_of
from pytrace.results.fit import Fit, record_of

_GRID_MAPPINGS = {True: "latitude_longitude", False: "projected"}
"""R keeps the CRS itself. The map only needs to know whether it is in degrees."""


def map_rows(
    fit: Fit,
    cells: pd.DataFrame,
    x: float | list[float],
    y: float | list[float],
    level: float,
    categories: dict[str, pd.DataFrame] | None = None,
    is_lonlat: bool | None = None,
    species: Any = None,
    constants: dict[str, Any] | None = None,
) -> pd.DataFrame:
    """A column for each layer. Like `cells`, it runs along each row of the raster in turn."""
    coords: dict[str, Any] = {"y": np.atleast_1d(y).astype(float), "x": np.atleast_1d(x).astype(float)}
    shape = (len(coords["y"]), len(coords["x"]))
    layers = {
        name: xr.Variable(("y", "x"), column.to_numpy().reshape(shape)) for name, column in cells.items()
    }
    for name, table in (categories or {}).items():
        labelled = table.dropna()
        layers[name].attrs = {"flag_values": list(labelled["code"]), "flag_meanings": list(labelled["label"])}
    if is_lonlat is not None:
        coords["spatial_ref"] = ((), 0, {"grid_mapping_name": _GRID_MAPPINGS[is_lonlat]})
    result = map_of(record_of(fit), xr.Dataset(layers, coords), species, constants, level, progress=False)
    return pd.DataFrame({name: band.values.ravel() for name, band in as_bands(result).items()})
