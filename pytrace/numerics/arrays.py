"""Array types, and the rows of a design as the engine sees them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

Floats = NDArray[np.float64 | Any]
"""Doubles. NumPy's stubs often know only that a result is floating, which the Any lets through."""
Flags = NDArray[np.bool_]
Ints = NDArray[np.intp]
Signs = NDArray[np.int8]
"""Observations: +1 present, -1 absent, 0 not looked at."""


@dataclass(frozen=True)
class Rows:
    """Samples. A species with coefficients b occurs with probability Phi((x'b + offset) / sqrt(noise))."""

    x: Floats
    offset: Floats
    noise: Floats
    unit: Ints | None = None
    """Where there is a random level: each sample's unit, whose effect is added to x'b; -1 for none."""

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, which: slice | NDArray[Any]) -> "Rows":
        return Rows(
            self.x[which],
            self.offset[which],
            self.noise[which],
            None if self.unit is None else self.unit[which],
        )

    def __add__(self, later: "Rows") -> "Rows":
        return Rows(
            np.concatenate([self.x, later.x]),
            np.concatenate([self.offset, later.offset]),
            np.concatenate([self.noise, later.noise]),
            None if self.unit is None or later.unit is None else np.concatenate([self.unit, later.unit]),
        )


def quadratic(x: Floats, matrices: Floats) -> Floats:
    """x_i' M_j x_i for every row i and matrix j, as one matrix product."""
    squares = (x[:, :, None] * x[:, None, :]).reshape(len(x), x.shape[1] ** 2)
    return squares @ matrices.reshape(len(matrices), x.shape[1] ** 2).T


def spans(length: int, size: int) -> list[slice]:
    """Cut range(length) into slices of at most `size`."""
    size = max(size, 1)
    return [slice(start, min(start + size, length)) for start in range(0, length, size)]


def even_normals(count: int, size: int) -> Floats:
    """A few standard normal points that are spread evenly, and are the same every time."""
    primes = [p for p in range(2, 1300) if all(p % d for d in range(2, int(p**0.5) + 1))]
    return np.asarray(
        ndtri(np.clip((0.5 + np.outer(np.arange(count), np.sqrt(primes[:size]))) % 1, 0.01, 0.99))
    )
