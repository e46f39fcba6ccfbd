"""Random levels and latent factors, as the engine lays them out.

A species' coefficients are those of the design, then one for each unit of the smaller levels, then its
factor loadings. The level with the most units has no columns: see `unit_kernel`.
"""

from dataclasses import dataclass

import numpy as np

from pytrace.numerics.arrays import Floats, Ints, quadratic


@dataclass(frozen=True)
class Structure:
    units: Ints
    """(sample, level): each fitted sample's unit, from 0."""
    factor_level: Ints
    """The level on whose units each factor's scores vary, or -1 if they vary by sample."""

    @classmethod
    def none(cls, samples: int) -> "Structure":
        return cls(np.zeros((samples, 0), np.intp), np.zeros(0, np.intp))

    @property
    def sizes(self) -> Ints:
        return np.asarray(self.units.max(axis=0) + 1)

    @property
    def largest(self) -> int:
        """The level that has no columns; -1 if there are no levels."""
        return int(np.argmax(self.sizes)) if self.units.shape[1] else -1

    @property
    def column_level(self) -> Ints:
        """For each column after the design's, its level, or -1 for a factor."""
        widths = np.where(np.arange(len(self.sizes)) == self.largest, 0, self.sizes)
        return np.append(np.repeat(np.arange(len(widths)), widths), np.full(len(self.factor_level), -1))

    def place(self, x: Floats, units: Ints) -> tuple[Floats, Ints | None]:
        """Fill in the smaller levels' columns, and give the largest level's units. New units are numbered on."""
        x, levels = x.copy(), self.column_level
        for level in np.unique(levels[levels >= 0]):
            columns = x.shape[1] - len(levels) + np.flatnonzero(levels == level)
            x[:, columns] = units[:, level, None] == np.arange(len(columns))
        return x, None if self.largest < 0 else units[:, self.largest]


def unit_moments(mean: Floats, covariance: Floats, terms: Floats) -> tuple[Floats, Floats, Floats]:
    """(species, unit): the mean and variance of each unit's effect; and its covariance with b."""
    slopes = terms[..., :-2]
    cross = -slopes @ covariance
    return (
        terms[..., -2] - (slopes @ mean[:, :, None])[..., 0],
        terms[..., -1] - np.sum(cross * slopes, axis=2),
        cross,
    )


def predictor_moments(
    x: Floats, unit: Ints | None, mean: Floats, covariance: Floats, terms: Floats, unit_variance: float
) -> tuple[Floats, Floats]:
    """(sample, species): the mean and variance of x'b plus the effect of the sample's unit, known or new."""
    centre, spread = x @ mean.T, quadratic(x, covariance)
    if unit is not None:
        known = (unit >= 0) & (unit < terms.shape[1])
        effect, variance, cross = unit_moments(mean, covariance, terms)
        centre[known] += effect.T[unit[known]]
        spread[known] += variance.T[unit[known]] + 2 * np.einsum(
            "ia,jia->ij", x[known], cross[:, unit[known]]
        )
        spread[unit >= terms.shape[1]] += unit_variance
    return centre, spread
