"""A second name for a file, all in ASCII. On Windows the NetCDF library cannot open any other.

Every system takes the same route, so that it is tested everywhere.
"""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from pytrace.support.scratch import temporary_folder

_WINDOWS_FOLDERS = ("PUBLIC", "PROGRAMDATA")
"""Variables that name folders which anyone may write to, and which do not hold the user's name."""
_UNIX_FOLDERS = ("/tmp", "/var/tmp")


def _temporary_folders() -> Iterator[str]:
    with suppress(OSError):
        yield tempfile.gettempdir()
    yield from (os.environ[name] for name in _WINDOWS_FOLDERS if name in os.environ)
    yield from _UNIX_FOLDERS


def _ascii_folder(stack: ExitStack, file: Path) -> Path:
    for parent in _temporary_folders():
        if os.path.abspath(parent).isascii():
            with suppress(OSError):
                return stack.enter_context(temporary_folder(parent))
    raise NoAsciiFolderError(
        f"NetCDF needs a path in plain ASCII to reach {file}. Set TMPDIR to a folder that has one and can be written."
    )


class NoAsciiFolderError(OSError):
    """The machine's trouble, which must not be taken for damage to the file."""


def _could_link(alias: Path, file: Path) -> bool:
    """Windows allows symbolic links only to some users, and hard links only within a drive."""
    for link in (alias.symlink_to, alias.hardlink_to):
        with suppress(OSError, NotImplementedError):
            link(file)
            return True
    return False


@contextmanager
def ascii_path(file: Path, *, writing: bool = False) -> Iterator[Path]:
    """The absolute path `file` if it is in ASCII, or else a link or a copy that lasts as long as the block."""
    if str(file).isascii():
        yield file
        return
    with ExitStack() as stack:
        alias = _ascii_folder(stack, file) / "file.nc"
        if writing:
            file.touch()
        is_linked = _could_link(alias, file)
        if not is_linked:
            shutil.copyfile(file, alias)
        yield alias
        if writing and not is_linked:
            shutil.copyfile(alias, file)
