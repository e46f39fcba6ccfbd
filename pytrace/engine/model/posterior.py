"""The normal posteriors of species' coefficients, given the hyperparameters."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pytrace.engine.model.rows import Rows
from pytrace.numerics.arrays import Floats, Ints, quadratic_forms


class Moments(NamedTuple):
    mean: Floats
    variance: Floats


class UnitMoments(NamedTuple):
    mean: Floats
    """(species, unit)."""
    variance: Floats
    covariance_with_b: Floats
    """(species, unit, coefficient)."""


@dataclass(frozen=True)
class Posteriors:
    """Of species, or of patterns. b is N(mean, covariance).

    Given b, the effect of a unit of the grouped term is N(unit_intercept - unit_slope'b, unit_variance). Eq. 4.7.
    """

    mean: Floats
    """(species, coefficient)."""
    covariance: Floats
    unit_intercept: Floats
    """(species, unit)."""
    unit_slope: Floats
    """(species, unit, coefficient)."""
    unit_variance: Floats

    @classmethod
    def without_units(cls, mean: Floats, covariance: Floats) -> "Posteriors":
        by_unit = np.zeros((len(mean), 0))
        return cls(mean, covariance, by_unit, np.zeros((len(mean), 0, mean.shape[1])), by_unit)

    @classmethod
    def concatenate(cls, parts: Sequence["Posteriors"]) -> "Posteriors":
        return cls(**{name: np.concatenate([vars(part)[name] for part in parts]) for name in vars(parts[0])})

    def __len__(self) -> int:
        return len(self.mean)

    def __getitem__(self, species: slice | Ints) -> "Posteriors":
        return Posteriors(**{name: values[species] for name, values in vars(self).items()})

    def contiguous(self) -> "Posteriors":
        """With each species' numbers together in memory, as products of small matrices need to be fast."""
        return Posteriors(**{name: np.ascontiguousarray(values) for name, values in vars(self).items()})

    @property
    def unit_count(self) -> int:
        return int(self.unit_intercept.shape[1])

    def unit_moments(self) -> UnitMoments:
        """With b integrated out. Eq. 4.8."""
        covariance_with_b = -self.unit_slope @ self.covariance
        mean = self.unit_intercept - (self.unit_slope @ self.mean[:, :, None])[..., 0]
        variance = self.unit_variance - np.sum(covariance_with_b * self.unit_slope, axis=2)
        return UnitMoments(mean, variance, covariance_with_b)

    def unit_covariances(self, coefficients: slice) -> Floats:
        """(species, unit, coefficient): of each effect with these coefficients. Eq. 4.8."""
        return np.asarray(-np.einsum("jga,jak->jgk", self.unit_slope, self.covariance[:, :, coefficients]))

    def predictor_moments(self, rows: Rows, new_unit_variance: float = 0.0) -> Moments:
        """(sample, species): of x'b plus the effect of the sample's unit, known or new."""
        mean = rows.x @ self.mean.T
        variance = quadratic_forms(rows.x, self.covariance)
        if rows.unit is not None:
            is_known = rows.unit < self.unit_count
            unit = rows.unit[is_known]
            effect = self.unit_moments()
            cross = np.einsum("ia,jia->ij", rows.x[is_known], effect.covariance_with_b[:, unit])
            mean[is_known] += effect.mean.T[unit]
            variance[is_known] += effect.variance.T[unit] + 2 * cross
            variance[rows.unit >= self.unit_count] += new_unit_variance
        return Moments(mean, variance)
