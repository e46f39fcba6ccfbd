"""How kernels are compiled: on first use, cached on disk, and free of the interpreter lock."""

import ast
import hashlib
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import compiler_lock, event

from pytrace.numerics.kernel_cache import KernelCache, say_once

Function = TypeVar("Function", bound=Callable[..., Any])

# Fused multiply-add is the only liberty taken with arithmetic: reordering sums would spoil the tails.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
}

IS_DISABLED = bool(getattr(numba.config, "DISABLE_JIT", False))
"""With NUMBA_DISABLE_JIT=1, kernels run as plain Python."""

_LIGHT_SETTINGS = {"OPT": 1, "LOOP_VECTORIZE": 0}

_compiler_lock: Any = compiler_lock.global_compiler_lock
_Listener: Any = event.Listener


class _Notice(_Listener):  # type: ignore[misc]
    """Says once that the wait is for compiling."""

    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"].py_func.__module__.startswith("pytrace."):
            say_once("compiling", "compiling for this machine, which is needed only once.")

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


def _cached(function: Function, **options: Any) -> Function:
    """A kernel compiles in functions and constants from other files, so a digest of all those files joins its name."""
    if IS_DISABLED:
        return function
    try:
        function.__qualname__ += f"_{_digest(function.__module__)}"
    except OSError:  # no source to read: compile in every process instead
        return cast(Function, numba.njit(**_OPTIONS, **options)(function))
    dispatcher: Any = numba.njit(**_OPTIONS, **options)(function)
    dispatcher._cache = KernelCache(f"{function.__module__}.{function.__qualname__}")
    return cast(Function, dispatcher)


def kernel(function: Function) -> Function:
    """Compile on first use, and keep the result on disk."""
    return _cached(function)


@contextmanager
def _light_optimisation() -> Iterator[None]:
    """numba has these settings only for the whole process. Its lock keeps other code from compiling meanwhile."""
    config: Any = numba.config
    with _compiler_lock:
        before = {name: getattr(config, name) for name in _LIGHT_SETTINGS}
        vars(config).update({name: type(before[name])(value) for name, value in _LIGHT_SETTINGS.items()})
        try:
            yield
        finally:
            vars(config).update(before)


def in_place_kernel(function: Function) -> Function:
    """The same for one that is written in SIMD vectors and makes no array. It compiles in half the time.

    It has no references to count, and no loops that would gain from being unrolled or vectorised.
    """
    dispatcher: Any = _cached(function, _nrt=False)
    if not IS_DISABLED:
        dispatcher.compile = _light_optimisation()(dispatcher.compile)
    return cast(Function, dispatcher)


def inlined(function: Function) -> Function:
    """For small helpers, which must melt into their caller's loop to keep its values in registers."""
    options: dict[str, Any] = _OPTIONS | {"forceinline": True, "no_cpython_wrapper": True}
    return cast(Function, numba.njit(**options)(function))
