"""Savings at the start of a command, for a process that runs nothing else. The library itself makes none of them."""

import gc
import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module

_WITHOUT_DASK = {"check", "fit"}
"""The commands whose results are always held in memory, however large the survey."""


@contextmanager
def own_process(options: Namespace) -> Iterator[None]:
    """Load the libraries, and leave, as quickly as is safe."""
    if options.command in _WITHOUT_DASK and getattr(options, "scheduler", None) is None:
        # Wherever Dask is installed, xarray imports it and its scheduler, only to learn that they are not in use.
        # None is Python's own mark for a module that is not to be found.
        sys.modules.setdefault("dask", None)  # type: ignore[arg-type]
    # Imports make some 300,000 objects that last to the end, and the collector would search them again and again.
    gc.disable()
    try:
        import_module("pytrace.cli.commands")
        if options.command == "fit":
            import_module("pytrace.fitting")
    finally:
        gc.freeze()
        gc.enable()
    yield
    gc.freeze()  # spares the last searches at exit: files are closed by now, and the system takes back the memory
