"""Scratch files and folders that are removed afterwards, even if the process is told to stop meanwhile.

SIGTERM, which a scheduler sends when time is up, and SIGHUP end Python without running any `finally`. So while
scratch exists they get a handler, which removes it and then lets the signal take its course. A signal that the
program handles or ignores is left alone. Python lets only the main thread set a handler.
"""

import os
import shutil
import signal
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
_KILLED = 128
"""Shells report this plus the number of the signal."""

_owners: dict[Path, int] = {}
"""The process that made each path. A forked child inherits this, and must not remove what is its parent's."""


def _remove(path: Path) -> None:
    shutil.rmtree(path, ignore_errors=True)
    with suppress(OSError):
        path.unlink()


def _remove_and_stop(number: int, frame: object = None) -> None:
    # An exception would not do: raised while xarray holds a lock, it can leave the process waiting for ever.
    for path, owner in list(_owners.items()):
        if owner == os.getpid():
            _remove(path)
    signal.signal(number, signal.SIG_DFL)
    signal.raise_signal(number)
    os._exit(_KILLED + number)  # a container's first process outlives a signal that it does not handle


@contextmanager
def _handling(
    handler: Callable[[int, object], None], in_place_of: Callable[..., None] | int
) -> Iterator[None]:
    is_main = threading.current_thread() is threading.main_thread()
    taken = [number for number in _SIGNALS if is_main and signal.getsignal(number) == in_place_of]
    try:
        for number in taken:
            signal.signal(number, handler)
        yield
    finally:
        for number in taken:
            if signal.getsignal(number) is handler:
                signal.signal(number, in_place_of)


@contextmanager
def removed_afterwards(path: Path) -> Iterator[Path]:
    """Whatever is at `path` when the block ends, or when the process is told to stop, is removed."""
    with _handling(_remove_and_stop, in_place_of=signal.SIG_DFL):
        _owners[path] = os.getpid()
        try:
            yield path
        finally:
            _remove(path)
            del _owners[path]


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Within `removed_afterwards`, for a few quick steps that belong together. A signal to stop waits for them."""
    received: list[int] = []
    try:
        with _handling(lambda number, frame: received.append(number), in_place_of=_remove_and_stop):
            yield
    finally:
        if received:
            _remove_and_stop(received[0])


@contextmanager
def temporary_folder(parent: str | None = None) -> Iterator[Path]:
    """A new, private folder, by default in the system's temporary one."""
    with removed_afterwards(Path(tempfile.mkdtemp(prefix="pytrace-", dir=parent))) as folder:
        yield folder
