"""Checks of the options that many functions share."""

import math
import secrets
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np

from pytrace.errors import InputError


def one_of(name: str, value: object, allowed: Collection[object]) -> None:
    if not isinstance(value, str | bool | np.bool_ | None) or value not in allowed:
        choices = " or ".join(repr(choice) for choice in allowed if choice is not None)
        raise InputError(f"{name} must be {choices}, not {value!r}.")


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def whole(name: str, value: Any, least: int = 1, most: int | None = None) -> int:
    is_whole = (isinstance(value, Integral) and not isinstance(value, bool)) or (
        _is_number(value) and value % 1 == 0
    )
    if not is_whole or value < least or (most is not None and value > most):
        span = f"of at least {least:,}" if most is None else f"from {least:,} to {most:,}"
        raise InputError(f"{name} must be a whole number {span}, not {value!r}.")
    return int(value)


def positive(name: str, value: Any) -> float:
    if not _is_number(value) or value <= 0:
        raise InputError(f"{name} must be a number above zero, not {value!r}.")
    return float(value)


def between(name: str, value: Any, low: float, high: float) -> float:
    if not _is_number(value) or not low < value < high:
        raise InputError(f"{name} must be a number between {low:g} and {high:g}, not {value!r}.")
    return float(value)


def checked_client(client: Any) -> Any:
    if client is not None and not (hasattr(client, "submit") and hasattr(client, "nthreads")):
        raise InputError(f"client must be a dask.distributed.Client, not a {type(client).__name__}.")
    return client


def seed_of(seed: object) -> int:
    """The seed that was given, or a fresh one that can be recorded and that fits an R integer."""
    if isinstance(seed, np.random.Generator):
        return int(seed.integers(2**31 - 1))
    return secrets.randbelow(2**31 - 1) if seed is None else whole("seed", seed, least=0)
