"""The posterior of one variance component, given the others (eq. 5.9)."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pytrace.engine.model.priors import log_variance_prior
from pytrace.numerics.arrays import Floats, log_sum_exp, normalised_exp

COARSE_GRID = np.linspace(np.log(1e-7), np.log(100), 36)
"""Log variances, from far below what any survey can detect to an effect that spans the probit scale."""
_LOG_PRIOR = np.log(normalised_exp(log_variance_prior(COARSE_GRID)))
FINE_POINTS = 40
NEGLIGIBLE_LOG_DENSITY = 12.0
"""Below the peak. For a normal density that is five standard deviations out."""


class Cavity(NamedTuple):
    """What the data say of some weights, without their own prior: exp(shift w - precision w^2 / 2) for each."""

    precision: Floats
    shift: Floats

    @classmethod
    def of(cls, mean: Floats, covariance: Floats, prior_variance: float) -> "Cavity":
        """From their posterior. A vector of variances in place of the covariance leaves out their correlation."""
        variances = covariance
        if covariance.ndim == 2:
            variances, axes = np.linalg.eigh(covariance)
            mean = mean @ axes
        variances = np.clip(variances, 1e-12 * prior_variance, prior_variance)  # against rounding error
        return cls(1 / variances - 1 / prior_variance, mean / variances)

    def log_ratios(self, variances: Floats) -> Floats:
        """(variance, weight): the log of each weight's evidence with this prior variance, over that with none."""
        widening = 1 + variances[:, None] * self.precision
        return np.asarray((variances[:, None] * self.shift**2 / widening - np.log(widening)) / 2)

    def log_evidence(self, variances: Floats) -> Floats:
        return np.asarray(self.log_ratios(variances).sum(axis=1))


def log_bayes_factor(log_ratios: Floats) -> float:
    """For a variance with its prior, against zero. `log_ratios` are of the evidences, on the coarse grid."""
    return float(log_sum_exp(log_ratios + _LOG_PRIOR))


@dataclass(frozen=True)
class VariancePosterior:
    log_variances: Floats
    """An even grid."""
    mass: Floats
    log_bayes_factor: float
    """Against a variance of zero."""

    @classmethod
    def of(cls, cavity: Cavity, noise: float) -> "VariancePosterior":
        """The weights have the unknown variance, plus `noise`."""

        def log_density(grid: Floats) -> Floats:
            return cavity.log_evidence(np.exp(grid) + noise) + log_variance_prior(grid)

        on_coarse_grid = cavity.log_evidence(np.append(0, np.exp(COARSE_GRID)) + noise)
        evidence = log_bayes_factor(on_coarse_grid[1:] - on_coarse_grid[0])
        grid = COARSE_GRID
        values = on_coarse_grid[1:] + log_variance_prior(grid)
        while True:  # a finer grid over the plausible part, until that holds several points
            plausible = grid[values > values.max() - NEGLIGIBLE_LOG_DENSITY]
            step = grid[1] - grid[0]
            grid = np.linspace(plausible[0] - step, plausible[-1] + step, FINE_POINTS)
            values = log_density(grid)
            if len(plausible) > 2 or step < 0.1:
                return cls(grid, normalised_exp(values), evidence)

    @property
    def mean(self) -> float:
        return float(self.mass @ np.exp(self.log_variances))

    @property
    def log_sd(self) -> float:
        deviations = self.log_variances - self.mass @ self.log_variances
        return float(np.sqrt(self.mass @ deviations**2))

    def quantiles(self, shares: Floats | float) -> Floats:
        return np.asarray(np.exp(np.interp(shares, np.cumsum(self.mass) - self.mass / 2, self.log_variances)))
