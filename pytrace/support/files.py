"""Writing files whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pytrace.errors import InputError
from pytrace.support.scratch import removed_afterwards

PathLike = str | os.PathLike[str]


def check_writable(path: PathLike) -> Path:
    """Return the file that `path` names, or say why it cannot be written. Touches nothing."""
    target = Path(path).expanduser().resolve()
    if target.exists() and not target.is_file():
        raise InputError(f"Cannot write {path}: it is a folder or a device, not a file.")
    if not target.parent.is_dir():
        raise InputError(f"Cannot write {path}: the folder {target.parent} does not exist.")
    is_read_only = target.exists() and not os.access(target, os.W_OK)
    if is_read_only or not os.access(target.parent, os.W_OK):
        raise InputError(f"Cannot write {path}: permission denied.")
    return target


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path, and move it onto `path` only if the block ends without an error."""
    target = check_writable(path)
    # Beside the target, because a move is atomic only within one file system.
    with removed_afterwards(target.with_name(f".{secrets.token_hex(8)}.part")) as scratch:
        yield scratch
        # On the disk before the move, or a crash could leave neither file.
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        if target.exists():
            shutil.copymode(target, scratch)
        scratch.replace(target)
