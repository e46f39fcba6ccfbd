"""Reading and writing NetCDF-4 files with groups, whole or not at all."""

import mmap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pytrace._version import __version__
from pytrace.errors import InputError
from pytrace.support.ascii_paths import NoAsciiFolderError, ascii_path
from pytrace.support.files import PathLike, replacing
from pytrace.support.hdf5_heaps import check_heaps

DAMAGE = (OSError, RuntimeError, KeyError, IndexError, ValueError, TypeError, AttributeError)
"""What the libraries raise when a file's content is not what it should be."""
GIB = 2**30
MAX_BYTES = 16 * GIB
"""Once decompressed. A file is read whole, so this trades the largest fit that opens against exhausted memory."""
MAX_COMPRESSED_BYTES = 2**21
"""Of an array of estimates by species. zlib at best halves one, and makes writing it ten times as slow. It does
nothing for draws."""
FORMAT_VERSION = 2
"""Of the layout in docs/archive.md. The R package has its own copy, in archive.R."""
HDF5 = b"\x89HDF\r\n\x1a\n"
"""The signature that opens an HDF5 file, and so a NetCDF-4 file."""


def _encoding(variable: xr.Variable) -> dict[str, Any]:
    """Numbers carry a checksum, so that a flipped bit is an error and never a wrong result."""
    is_numeric = variable.dtype.kind in "fiu"
    if not is_numeric or variable.ndim == 0 or variable.size == 0:
        return {}
    is_large_by_species = "species" in variable.dims and variable.nbytes > MAX_COMPRESSED_BYTES
    is_left_whole = variable.dtype.kind == "f" and ("draw" in variable.dims or is_large_by_species)
    return {"fletcher32": True, "zlib": not is_left_whole, "complevel": 1}


def root_attributes(title: str) -> dict[str, Any]:
    """The marks that `check_version` looks for."""
    return {"title": title, "format_version": np.int32(FORMAT_VERSION), "pytrace_version": __version__}


def check_version(attributes: dict[str, Any], path: PathLike) -> None:
    """Refuse a file that pytrace did not write, or that is in a later format."""
    version = attributes.get("format_version")
    if "pytrace_version" not in attributes or not isinstance(version, int | np.integer) or version < 1:
        raise InputError(f"{path} is a NetCDF file, but not a pytrace fit or survey.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, from pytrace {attributes['pytrace_version']}. This is pytrace "
            f"{__version__}, which reads up to version {FORMAT_VERSION}: upgrade pytrace to open it."
        )


def _write_group(node: xr.DataTree, file: Path) -> None:
    """The root makes the file, and every other group is added to it."""
    dataset = node.to_dataset(inherit=False).drop_encoding()
    encoding = {name: _encoding(variable) for name, variable in dataset.variables.items()}
    if node.is_root:
        dataset.to_netcdf(file, mode="w", engine="netcdf4", encoding=encoding)
    else:
        dataset.to_netcdf(file, mode="a", group=node.path, engine="netcdf4", encoding=encoding)


@contextmanager
def replacing_netcdf(path: PathLike) -> Iterator[Path]:
    """As `replacing`, with a scratch path that the NetCDF library can open."""
    with replacing(path) as scratch, ascii_path(scratch, writing=True) as file:
        try:
            yield file
        except RuntimeError as problem:  # how the NetCDF library reports a full disk
            raise OSError(f"Cannot write {path} ({problem}). Is the disk full?") from None


def write_tree(tree: xr.DataTree, path: PathLike) -> None:
    with replacing_netcdf(path) as file:
        for node in tree.subtree:
            _write_group(node, file)


@contextmanager
def open_netcdf(path: PathLike, **options: Any) -> Iterator[xr.DataTree]:
    """A file's groups, whatever the letters in its path. Read their values within the block. `options` are xarray's."""
    # An absolute path: the NetCDF library would fetch anything that looks like an address.
    with ascii_path(Path(path).expanduser().resolve()) as file:
        if _is_hdf5(file):
            with file.open("rb") as stream, mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as content:
                check_heaps(content)
            _read_attributes(file)
        with warnings.catch_warnings():
            # xarray's remarks on attributes, such as that it honours both of two fill values, ask nothing of a user.
            warnings.simplefilter("ignore", xr.SerializationWarning)
            tree = xr.open_datatree(file, engine="netcdf4", **options)
        with tree:
            yield tree


def _read_attributes(file: Path) -> None:
    """netCDF4 crashes when it closes a file in which it met a damaged attribute. h5py raises an OSError instead."""
    import h5py

    def read(name: str, item: Any) -> None:
        for key in item.attrs:
            with suppress(TypeError):  # a type that h5py does not know is no damage
                item.attrs[key]

    with file.open("rb") as stream, h5py.File(stream) as root:
        read("/", root)
        root.visititems(read)


def _is_hdf5(file: Path) -> bool:
    with file.open("rb") as stream:
        return stream.read(len(HDF5)) == HDF5


def _load_group(node: xr.DataTree) -> xr.Dataset:
    return node.to_dataset().load().drop_encoding()


def read_groups(path: PathLike, expected: str) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
    """The root's attributes, and each group in memory. The file is closed again.

    `expected` says in an error message what the file should have been, such as "a survey".
    """
    file = Path(path).expanduser().resolve()
    if not file.exists():
        raise InputError(f"{path} does not exist.")
    if not file.is_file():
        raise InputError(f"{path} is not a file.")
    try:
        if not _is_hdf5(file):
            raise InputError(f"{path} is not {expected}: it is not a NetCDF-4 file.")
        with open_netcdf(file, decode_times=False, decode_timedelta=False) as tree:
            if tree.nbytes > MAX_BYTES:
                raise InputError(f"{path} holds more than {MAX_BYTES // GIB} GiB, which is the limit.")
            groups = {str(name): _load_group(node) for name, node in tree.children.items()}
            attributes = {str(name): value for name, value in tree.attrs.items()}
            return attributes, groups
    except (InputError, NoAsciiFolderError):  # they would count as damage below
        raise
    except PermissionError:
        raise InputError(f"Cannot read {path}: permission denied.") from None
    except DAMAGE as problem:
        cause = problem.strerror if isinstance(problem, OSError) else problem
        raise InputError(f"{path} is damaged or cut short ({cause}). Copy it again, or refit.") from None
