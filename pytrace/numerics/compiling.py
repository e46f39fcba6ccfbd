"""How kernels are compiled: on first use, cached on disk, and free of the interpreter lock."""

import ast
import hashlib
import sys
import threading
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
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


@cache
def _source(module: str) -> bytes:
    return Path(str(sys.modules[module].__file__)).read_bytes()


def _imported_names(module: str) -> Iterator[str]:
    for statement in ast.parse(_source(module)).body:
        if isinstance(statement, ast.ImportFrom):
            yield str(statement.module)
            yield from (f"{statement.module}.{alias.name}" for alias in statement.names)
        elif isinstance(statement, ast.Import):
            yield from (alias.name for alias in statement.names)


@cache
def _dependencies(module: str) -> frozenset[str]:
    """The module, and every module of its package that it imports, directly or not."""
    package = module.partition(".")[0]
    own = (name for name in _imported_names(module) if name.startswith(f"{package}.") and name in sys.modules)
    return frozenset([module]).union(*(_dependencies(name) for name in own if name != module))


def _digest(module: str) -> str:
    sources = b"".join(_source(name) for name in sorted(_dependencies(module)))
    return hashlib.sha256(sources).hexdigest()[:12]


def kernel(function: Function) -> Function:
    """Compile on first use, and keep the result on disk.

    numba notices a change only in the function's own file, though it compiles in functions and constants from
    other files too. It names the cached file after the function, so a digest of all those files joins the name.
    """
    try:
        function.__qualname__ += f"_{_digest(function.__module__)}"
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except (
        OSError,
        RuntimeError,
    ):  # no source to read, or nowhere to write: compile in every process instead
        return cast(Function, numba.njit(**_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """For small helpers, which must melt into their caller's loop to keep its values in registers."""
    return cast(Function, numba.njit(forceinline=True, **_OPTIONS)(function))
