"""Grids in files: CF NetCDF or GeoTIFF."""

from pathlib import Path

import xarray as xr

from pytrace.errors import InputError
from pytrace.support import geotiff
from pytrace.support.files import PathLike, replacing
from pytrace.support.netcdf import DAMAGE, HDF5

_NETCDF_SIGNATURES = (b"CDF", HDF5)


def open_grid(path: PathLike) -> xr.Dataset:
    """The format is told by the content. Values are read when they are used, so close the grid afterwards."""
    # An absolute path of a real file: both libraries would fetch anything that looks like an address.
    file = Path(path).expanduser().resolve()
    if not file.is_file():
        raise InputError(f"{path} is not a file." if file.exists() else f"{path} does not exist.")
    try:
        with file.open("rb") as stream:
            start = stream.read(len(HDF5))
        if start.startswith(geotiff.SIGNATURES):
            return geotiff.open_geotiff(file)
        if start.startswith(_NETCDF_SIGNATURES):
            return xr.open_dataset(file, engine="netcdf4", decode_timedelta=False, cache=False)
    except InputError:  # it is a ValueError, which would count as damage below
        raise
    except PermissionError:
        raise InputError(f"Cannot read {path}: permission denied.") from None
    except DAMAGE as problem:
        raise InputError(f"{path} is damaged or cut short ({problem}).") from None
    raise InputError(f"{path} is neither a NetCDF file nor a GeoTIFF.")


def write_netcdf(grid: xr.Dataset, path: PathLike) -> None:
    """Compressed, and whole or not at all. Lazy layers are written chunk by chunk."""
    grid = grid.copy()
    for layer in grid.data_vars.values():
        layer.encoding |= {"zlib": True, "complevel": 1}
    with replacing(path) as scratch:
        try:
            grid.to_netcdf(scratch, engine="netcdf4")
        except RuntimeError as problem:  # how the NetCDF library reports a full disk
            raise OSError(f"Cannot write {path} ({problem}). Is the disk full?") from None
