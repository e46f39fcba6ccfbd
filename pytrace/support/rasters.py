"""Grids in files: CF NetCDF or GeoTIFF."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import xarray as xr

from pytrace.errors import InputError
from pytrace.support import geotiff
from pytrace.support.ascii_paths import NoAsciiFolderError, ascii_path
from pytrace.support.files import PathLike
from pytrace.support.netcdf import DAMAGE, HDF5, replacing_netcdf

_NETCDF_SIGNATURES = (b"CDF", HDF5)


@contextmanager
def open_grid(path: PathLike) -> Iterator[xr.Dataset]:
    """The format is told by the content. Values are read when they are used, which must be within the block."""
    with ExitStack() as stack, _opened(path, stack) as grid:
        yield grid


def _opened(path: PathLike, stack: ExitStack) -> xr.Dataset:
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
            alias = stack.enter_context(ascii_path(file))
            return xr.open_dataset(alias, engine="netcdf4", decode_timedelta=False, cache=False)
    except (InputError, NoAsciiFolderError):  # they would count as damage below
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
    with replacing_netcdf(path) as file:
        grid.to_netcdf(file, engine="netcdf4")
