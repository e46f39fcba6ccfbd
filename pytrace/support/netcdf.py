"""Reading and writing NetCDF-4 files with groups, whole or not at all."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pytrace._version import __version__
from pytrace.errors import InputError
from pytrace.support.files import PathLike, replacing

DAMAGE = (OSError, RuntimeError, KeyError, IndexError, ValueError, TypeError, AttributeError)
"""What the libraries raise when a file's content is not what it should be."""
MOST_BYTES = 16 * 2**30
FORMAT_VERSION = 1
HDF5 = b"\x89HDF\r\n\x1a\n"


def _encoding(variable: xr.Variable) -> dict[str, Any]:
    """Numbers carry a checksum, so that a flipped bit is an error and never a wrong result."""
    if variable.dtype.kind not in "fiu" or variable.ndim == 0 or variable.size == 0:
        return {}
    is_noise = variable.dtype.kind == "f" and "draw" in variable.dims  # zlib would only cost time
    return {"fletcher32": True, "zlib": not is_noise, "complevel": 1}


def root_attributes(title: str) -> dict[str, Any]:
    return {"title": title, "format_version": np.int32(FORMAT_VERSION), "pytrace_version": __version__}


def check_version(attributes: dict[str, Any], path: PathLike) -> None:
    version = attributes.get("format_version")
    if "pytrace_version" not in attributes or not isinstance(version, int | np.integer) or version < 1:
        raise InputError(f"{path} is a NetCDF file, but not a pytrace fit or survey.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, from pytrace {attributes['pytrace_version']}. This is pytrace "
            f"{__version__}, which reads up to version {FORMAT_VERSION}: upgrade pytrace to open it."
        )


def write_tree(tree: xr.DataTree, path: PathLike) -> None:
    with replacing(path) as scratch:
        try:
            for node in tree.subtree:
                group = node.to_dataset(inherit=False).drop_encoding()
                encoding = {name: _encoding(variable) for name, variable in group.variables.items()}
                mode: Any = "w" if node.is_root else "a"
                group.to_netcdf(
                    scratch,
                    mode,
                    group=None if node.is_root else node.path,
                    engine="netcdf4",
                    encoding=encoding,
                )
        except RuntimeError as problem:  # how the NetCDF library reports a full disk
            raise OSError(f"Cannot write {path} ({problem}). Is the disk full?") from None


def read_groups(path: PathLike, expected: str) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
    """The root's attributes, and each group in memory. The file is closed again."""
    # An absolute path of a real file: the NetCDF library would fetch anything that looks like an address.
    file = Path(path).expanduser().resolve()
    if not file.is_file():
        raise InputError(f"{path} {'is not a file' if file.exists() else 'does not exist'}.")
    try:
        with file.open("rb") as stream:
            start = stream.read(8)
        if start != HDF5:
            raise InputError(f"{path} is not {expected}: it is not a NetCDF-4 file.")
        with xr.open_datatree(file, engine="netcdf4", decode_times=False, decode_timedelta=False) as tree:
            if tree.nbytes > MOST_BYTES:
                raise InputError(f"{path} holds more than {MOST_BYTES // 2**30} GiB, which is the limit.")
            groups = {
                str(name): node.to_dataset().load().drop_encoding() for name, node in tree.children.items()
            }
            return {str(name): value for name, value in tree.attrs.items()}, groups
    except InputError:
        raise
    except PermissionError:
        raise InputError(f"Cannot read {path}: permission denied.") from None
    except DAMAGE as problem:
        cause = problem.strerror if isinstance(problem, OSError) else problem
        raise InputError(f"{path} is damaged or cut short ({cause}). Copy it again, or refit.") from None
