"""The intensity of the Poisson process of species, and how uncertain it is."""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy.special import log_ndtr

from pytrace.engine.model.commonness import Shape
from pytrace.engine.model.rows import Rows
from pytrace.numerics.arrays import Flags, Floats

MIN_DELTA = 1e-4
"""Stands in for delta = 0, at which a lone presence has no proper cavity."""
ALPHA_ORIGIN = -2.0
"""Where kappa is the slope of the log intensity (eq. 1.5): at a species that occurs in 2% of samples."""


@dataclass(frozen=True)
class Intensity:
    """exp(log_scale + shift'b - b'precision b / 2) species per unit volume of b. Eq. 1.6."""

    log_scale: float
    shift: Floats
    precision: Floats
    unit_variance: float = 0.0
    """Of the grouped term's effects, which are not part of b."""
    shape: Shape = field(default_factory=Shape.none)
    """A further factor in alpha (eq. 1.9). The closed forms below leave it out."""

    @classmethod
    def normal(cls, count: float, mean: Floats, covariance: Floats) -> "Intensity":
        """`count` species, spread as a normal distribution."""
        precision = np.linalg.inv(covariance)
        unscaled = cls(0.0, precision @ mean, precision)
        return cls(math.log(count) - unscaled.log_total, unscaled.shift, precision)

    @property
    def log_total(self) -> float:
        """The log of the expected number of species, however rare."""
        log_volume = len(self.shift) * math.log(2 * math.pi) - np.linalg.slogdet(self.precision)[1]
        peak = self.shift @ np.linalg.solve(self.precision, self.shift)
        return float(self.log_scale + (peak + log_volume) / 2)

    def log_commonness(self, alphas: Floats) -> Floats:
        """The log of the law of alpha, with its shape, up to a constant."""
        quadratic = self.shift[0] * alphas - self.precision[0, 0] * alphas**2 / 2
        return np.asarray(quadratic + np.log(self.shape.at(alphas)))

    def log_richness(self, rows: Rows) -> Floats:
        """The log of the expected number of species in each sample, before any are observed. Eq. 1.8."""
        covariance_with_b = np.linalg.solve(self.precision, rows.x.T).T
        mean = covariance_with_b @ self.shift + rows.offset
        variance = rows.noise + np.sum(covariance_with_b * rows.x, axis=1)
        return np.asarray(self.log_total + log_ndtr(mean / np.sqrt(variance)))


@dataclass(frozen=True)
class Sensitivity:
    """Derivatives of the intensity by the standard normal *errors* of the hyperparameters (eq. 6.1).

    Each array has the errors along its first axis.
    """

    log_scale: Floats
    shift: Floats
    precision: Floats

    def __len__(self) -> int:
        return len(self.log_scale)

    @property
    def moves_only_commonness(self) -> Flags:
        """(error): those of the scale and the tail, given the other hyperparameters."""
        of_others = np.abs(self.shift[:, 1:]).sum(axis=1) + np.abs(self.precision[:, 1:]).sum(axis=(1, 2))
        return np.asarray(of_others < 1e-10)

    def without_tail(self) -> "Sensitivity":
        """With no effect of the errors that move only kappa and delta."""
        kept = ~self.moves_only_commonness | (self.shift[:, 0] == 0)
        return Sensitivity(
            self.log_scale * kept, self.shift * kept[:, None], self.precision * kept[:, None, None]
        )

    def of_log_evidence(self, mean: Floats, covariance: Floats) -> Floats:
        """(pattern, error), for patterns whose posteriors have these moments. Eq. 6.2."""
        second_moment = covariance + mean[:, :, None] * mean[:, None, :]
        by_precision = np.tensordot(second_moment, self.precision, ((1, 2), (1, 2)))
        return self.log_scale + mean @ self.shift.T - by_precision / 2

    def of_mean(self, mean: Floats, covariance: Floats) -> Floats:
        """(pattern, coefficient, error). Eq. 6.3."""
        return covariance @ (self.shift.T - np.tensordot(mean, self.precision.T, 1))
