"""Checks of the options that many functions share. `name` is what the error message calls the option."""

import math
import secrets
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np

from pytrace.errors import InputError

MAX_R_INTEGER = 2**31 - 1
"""R's .Machine$integer.max."""


def one_of(name: str, value: object, allowed: Collection[object]) -> None:
    # The type comes first: 1 would pass for True, and `in` would fail on an array.
    if not isinstance(value, str | bool | np.bool_ | None) or value not in allowed:
        choices = " or ".join(repr(choice) for choice in allowed if choice is not None)
        raise InputError(f"{name} must be {choices}, not {value!r}.")


def _is_number(value: object) -> bool:
    """Finite, and not True or False, which Python counts as numbers."""
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def _is_whole(value: Any) -> bool:
    if isinstance(value, Integral):  # it may be too large for the float that `_is_number` makes of it
        return not isinstance(value, bool)
    return _is_number(value) and bool(value % 1 == 0)


def whole(name: str, value: Any, least: int = 1, most: int | None = None) -> int:
    """A whole number from `least` to `most`, both included. It may be given as a float."""
    if not _is_whole(value) or value < least or (most is not None and value > most):
        span = f"of at least {least:,}" if most is None else f"from {least:,} to {most:,}"
        raise InputError(f"{name} must be a whole number {span}, not {value!r}.")
    return int(value)


def positive(name: str, value: Any) -> float:
    if not _is_number(value) or value <= 0:
        raise InputError(f"{name} must be a number above zero, not {value!r}.")
    return float(value)


def between(name: str, value: Any, low: float, high: float) -> float:
    """A number strictly between the two limits."""
    if not _is_number(value) or not low < value < high:
        raise InputError(f"{name} must be a number between {low:g} and {high:g}, not {value!r}.")
    return float(value)


def checked_client(client: Any) -> Any:
    """None or a dask client, which is known by its methods because dask need not be installed."""
    if client is None:
        return None
    if not (hasattr(client, "submit") and hasattr(client, "nthreads")):
        raise InputError(f"client must be a dask.distributed.Client, not a {type(client).__name__}.")
    return client


def seed_of(seed: object) -> int:
    """The seed that was given, or a fresh one that can be recorded and that fits an R integer."""
    if isinstance(seed, np.random.Generator):
        return int(seed.integers(MAX_R_INTEGER))
    if seed is None:
        return secrets.randbelow(MAX_R_INTEGER)
    return whole("seed", seed, least=0)
