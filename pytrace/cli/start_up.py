"""Savings at the start of a command, for a process that runs nothing else. The library itself makes none of them."""

import gc
import os
import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module

_IN_MEMORY = {"check", "fit"}
"""The commands whose results are always plain arrays, however large the survey."""
_OTHER_ARRAYS = ("dask", "sparse")
"""Wherever these are installed xarray imports them, and Dask's scheduler, only to learn that they are not in use."""


def _skip_numba_extensions() -> None:
    """Before its first kernel, numba imports every installed package that extends it. Our kernels use none.

    The flag is private to numba. If it is ever renamed, setting it does nothing.
    """
    if entry_points := sys.modules.get("numba.core.entrypoints"):
        vars(entry_points)["_already_initialized"] = True


@contextmanager
def own_process(options: Namespace) -> Iterator[None]:
    """Load the libraries, and leave, as quickly as is safe."""
    if options.command in _IN_MEMORY and getattr(options, "scheduler", None) is None:
        for name in _OTHER_ARRAYS:
            sys.modules.setdefault(name, None)  # type: ignore[arg-type]  # Python's own mark for "not installed"
    # BLAS is held to one thread while pytrace works, and the threads that it starts when loaded would only spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports make a great many objects that last to the end, and the collector would search them again and again.
    gc.disable()
    try:
        import_module("pytrace.cli.commands")
        if options.command == "fit":
            import_module("pytrace.fitting")
    finally:
        gc.freeze()
        gc.enable()
    _skip_numba_extensions()
    yield
    gc.freeze()  # spares the last searches at exit: files are closed by now, and the system takes back the memory
