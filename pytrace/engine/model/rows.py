"""Samples as one species' probit regression sees them."""

from dataclasses import dataclass

import numpy as np

from pytrace.numerics.arrays import Floats, Ints


@dataclass(frozen=True)
class Rows:
    """A species with coefficients b occurs with probability Phi((x'b + u + offset) / sqrt(noise)). Eq. 1.4."""

    x: Floats
    """(sample, coefficient)."""
    offset: Floats
    """The formula's offset, plus the mean of the shared effect."""
    noise: Floats
    """1, plus the variance of whatever is averaged over (eq. 5.7)."""
    unit: Ints | None = None
    """Where there is a grouped term: the unit whose effect u the sample has."""

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, samples: slice | Ints) -> "Rows":
        unit = None if self.unit is None else self.unit[samples]
        return Rows(self.x[samples], self.offset[samples], self.noise[samples], unit)

    def __add__(self, later: "Rows") -> "Rows":
        unit = None if self.unit is None or later.unit is None else np.concatenate([self.unit, later.unit])
        return Rows(
            np.concatenate([self.x, later.x]),
            np.concatenate([self.offset, later.offset]),
            np.concatenate([self.noise, later.noise]),
            unit,
        )
