"""Reading and writing GeoTIFF: a band for each layer, named by its description."""

import warnings
from itertools import pairwise
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import xarray as xr

from pytrace.errors import InputError, listing
from pytrace.support.axes import compass
from pytrace.support.files import PathLike, replacing

SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
"""Of TIFF and BigTIFF, in both orders of bytes."""
MAX_IRREGULARITY = 0.05
"""Of a cell's width: how far a coordinate may be from an even spacing, as after rounding to single precision."""
CACHE_BYTES = 2**28
"""For blocks that are partly written. By default GDAL takes a twentieth of the machine's memory."""
_TEXT_FIELD = "2"
"""The type of a column of text in GDAL's attribute table."""
_NAME_USAGE = "2"
_VALUE_USAGE = "5"


def need_rioxarray() -> Any:
    try:
        import rioxarray
    except ImportError:
        raise InputError("GeoTIFF files need rioxarray: install the extra pytrace-jsdm[maps].") from None
    return rioxarray


def _attribute_table(band: ElementTree.Element, name: str) -> dict[float, str]:
    """The labels are the column named like the band, or marked as the names, or else the only one of text."""
    fields = band.findall("GDALRasterAttributeTable/FieldDefn")
    texts = [k for k, field in enumerate(fields) if field.findtext("Type") == _TEXT_FIELD]
    if not texts:
        return {}
    usages = [field.findtext("Usage") for field in fields]
    named = [k for k in texts if fields[k].findtext("Name") == name]
    candidates = named or [k for k in texts if usages[k] == _NAME_USAGE] or texts
    if len(candidates) > 1:
        names = listing(fields[k].findtext("Name") for k in candidates)
        raise InputError(f"The band {name!r} has the labels {names}. Name the band after the one to use.")
    codes = usages.index(_VALUE_USAGE) if _VALUE_USAGE in usages else 0
    rows = [[cell.text or "" for cell in row] for row in band.findall("GDALRasterAttributeTable/Row")]
    return {float(row[codes]): row[candidates[0]] for row in rows}


def _categories(file: Path, number: int, name: str) -> dict[float, str]:
    """A band's labels by code, from the file that GDAL and terra keep beside a GeoTIFF. rasterio does not read them."""
    sidecar = file.with_name(f"{file.name}.aux.xml")
    if not sidecar.is_file():
        return {}
    try:
        band = ElementTree.parse(sidecar).find(f"PAMRasterBand[@band='{number}']")
    except ElementTree.ParseError as problem:
        raise InputError(f"{sidecar} is damaged ({problem}).") from None
    if band is None:
        return {}
    listed = enumerate(band.findall("CategoryNames/Category"))
    return _attribute_table(band, name) or {float(code): entry.text for code, entry in listed if entry.text}


def bands_as_layers(raster: xr.DataArray) -> xr.Dataset:
    """From an array over (band, y, x) as rioxarray opens it, which has the descriptions in `long_name`."""
    count = raster.sizes["band"]
    described = np.atleast_1d(raster.attrs.get("long_name", raster["band"].values)).tolist()
    if len(described) != count:
        raise InputError(f"The raster has {count} bands, but its long_name has {len(described)} names.")
    names = [str(name or f"band_{number}") for number, name in enumerate(described, 1)]
    if len(set(names)) < count:
        raise InputError(f"Each band needs a name of its own, and these are {listing(names, 12)}.")
    layers = {}
    for band, name in enumerate(names):
        layer = raster.isel(band=band, drop=True)
        layer.attrs = {key: value for key, value in raster.attrs.items() if key != "long_name"}
        for key, by_band in (("scale_factor", "scales"), ("add_offset", "offsets")):
            if by_band in layer.attrs:
                layer.attrs[key] = layer.attrs.pop(by_band)[band]
        layers[name] = layer
    return xr.Dataset(layers)


def open_geotiff(file: Path) -> xr.Dataset:
    """Values are read when they are used. Labels of categories become CF's flag attributes."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "(Scales|Offsets) differ across bands")  # each layer gets its own
        raster = need_rioxarray().open_rasterio(file, masked=True, cache=False)
    if not isinstance(raster, xr.DataArray) or not raster.rio.transform().is_rectilinear:
        raise InputError(
            f"{file} is rotated, or holds several images. Resample it to one grid with north up."
        )
    unnamed = [None] * raster.sizes["band"]
    grid = bands_as_layers(raster.assign_attrs(long_name=raster.attrs.get("long_name", unnamed)))
    for number, name in enumerate(grid.data_vars, 1):
        if labels := _categories(file, number, str(name)):
            grid[name].attrs |= {"flag_values": list(labels), "flag_meanings": list(labels.values())}
    if raster.rio.crs is not None:
        grid = grid.rio.write_coordinate_system()
    grid.set_close(raster.close)
    return grid


def north_up(grid: xr.Dataset) -> xr.Dataset:
    """In a GeoTIFF's order of rows and columns, or an error if no GeoTIFF can hold this grid."""
    need_rioxarray()
    axes = compass(grid)
    if axes is None or not set(axes.values()) <= grid.coords.keys():
        raise InputError(
            f"A GeoTIFF needs coordinates that run east and north, such as x and y, and the grid has "
            f"{listing(grid.sizes)}. Rename them, or write NetCDF."
        )
    for direction, dimension in axes.items():
        centres = grid[dimension].values.astype(float)
        even = np.linspace(centres[0], centres[-1], len(centres))
        if len(centres) < 2 or np.abs(centres - even).max() >= MAX_IRREGULARITY * abs(even[1] - even[0]):
            raise InputError(
                f"A GeoTIFF needs two or more evenly spaced values of {dimension!r}. Write NetCDF."
            )
        if (centres[0] < centres[-1]) != (direction == "east"):
            grid = grid.isel({dimension: slice(None, None, -1)})
    return grid.transpose(..., axes["north"], axes["east"])


def _transform(north: xr.DataArray, east: xr.DataArray) -> Any:
    """From the cells' centres."""
    from rasterio.transform import Affine

    width = (float(east[-1]) - float(east[0])) / (len(east) - 1)
    height = (float(north[-1]) - float(north[0])) / (len(north) - 1)
    return Affine(width, 0, float(east[0]) - width / 2, 0, height, float(north[0]) - height / 2)


def write_geotiff(layers: xr.Dataset, path: PathLike) -> None:
    """Layers over two dimensions, in single precision, whole or not at all. Lazy ones are written chunk by chunk."""
    layers = north_up(layers)
    import rasterio

    north, east = next(iter(layers.values())).dims
    crs = layers.rio.set_spatial_dims(x_dim=east, y_dim=north).rio.crs
    shape = {"count": len(layers), "height": layers.sizes[north], "width": layers.sizes[east]}
    storage = {
        "dtype": "float32",
        "nodata": np.nan,
        "tiled": True,
        "compress": "deflate",
        "bigtiff": "if_safer",
    }
    row_edges = np.cumsum([0, *layers.chunksizes.get(north, [shape["height"]])]).tolist()
    column_edges = np.cumsum([0, *layers.chunksizes.get(east, [shape["width"]])]).tolist()
    place = {"crs": crs, "transform": _transform(layers[north], layers[east])}
    with (
        replacing(path) as scratch,
        rasterio.Env(GDAL_CACHEMAX=CACHE_BYTES),
        rasterio.open(scratch, "w", "GTiff", **shape, **place, **storage) as file,
    ):
        file.descriptions = [str(name) for name in layers]
        for rows in pairwise(row_edges):
            for columns in pairwise(column_edges):
                chunk = layers.isel({north: slice(*rows), east: slice(*columns)}).compute()
                file.write(chunk.to_dataarray().values.astype(np.float32), window=(rows, columns))
    # An older file's statistics and names would be taken for this one's.
    Path(f"{Path(path).expanduser()}.aux.xml").unlink(missing_ok=True)
