"""How kernels are compiled: on first use, cached on disk, and free of the interpreter lock."""

import sys
import threading
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

# Fused multiply-add is the only liberty taken with arithmetic: reordering sums would spoil the tails.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}


_Listener: Any = event.Listener


class _Notice(_Listener):  # type: ignore[misc]
    """Says once that the wait is for compiling."""

    is_due = True

    def on_start(self, started: Any) -> None:
        if self.is_due and started.data["dispatcher"].py_func.__module__.startswith("pytrace."):
            self.is_due = False
            # R's console must be written to from the main thread alone.
            stream = sys.stderr if threading.current_thread() is threading.main_thread() else sys.__stderr__
            print("pytrace: compiling for this machine, which is needed only once.", file=stream, flush=True)

    def on_end(self, ended: Any) -> None:
        pass


cast(Any, event).register("numba:compile", _Notice())


def kernel(function: Function) -> Function:
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # nowhere to write the cache: compile in every process instead
        return cast(Function, numba.njit(**_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """For scalar helpers, which must melt into their caller's loop for it to vectorise."""
    return cast(Function, numba.njit(forceinline=True, **_OPTIONS)(function))
