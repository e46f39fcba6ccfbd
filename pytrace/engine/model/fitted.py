"""A fitted model, in the engine's units: all that prediction and forecasting need."""

from dataclasses import dataclass

import numpy as np

from pytrace.engine.model.intensity import Intensity
from pytrace.engine.model.sample_effects import EffectLaw
from pytrace.engine.model.structure import Structure
from pytrace.numerics.arrays import Floats, Ints, Rows


@dataclass(frozen=True)
class Loadings:
    """Uncertainty in the hyperparameters: how the intensity moves with each of some standard normal scores."""

    log_scale: Floats
    shift: Floats
    precision: Floats

    def __len__(self) -> int:
        return len(self.log_scale)

    def on_log_evidence(self, mean: Floats, covariance: Floats) -> Floats:
        """(pattern, score), to first order."""
        squares = covariance + mean[:, :, None] * mean[:, None, :]
        return (
            self.log_scale + mean @ self.shift.T - np.tensordot(squares, self.precision, ((1, 2), (1, 2))) / 2
        )

    def on_mean(self, mean: Floats, covariance: Floats) -> Floats:
        """(pattern, coefficient, score), to first order."""
        return covariance @ (self.shift.T - np.tensordot(mean, self.precision.T, 1))


@dataclass(frozen=True)
class Hidden:
    """What was learned of the random levels and the latent factors."""

    level_variance: Floats
    factor_variance: Floats
    score_variance: Floats
    """(sample, factor): the posterior variance of the scores, which are the last columns of x."""
    unit_terms: Floats
    """(species, unit, coefficient + 2), as in `Moments`."""

    @classmethod
    def none(cls, samples: int, species: int, size: int) -> "Hidden":
        return cls(np.zeros(0), np.zeros(0), np.zeros((samples, 0)), np.zeros((species, 0, size + 2)))


@dataclass(frozen=True)
class Model:
    x: Floats
    offset: Floats
    """The formula's offset in each fitted sample."""
    effect: Floats
    """The posterior mean of each fitted sample's effect."""
    effect_variance: Floats
    law: EffectLaw
    mean: Floats
    """(species, coefficient), given the hyperparameters."""
    covariance: Floats
    intensity: Intensity
    loadings: Loadings
    searched: Floats
    """For each fitted sample, the share of the intensity's species that it would have revealed if present."""
    order: Ints
    """The order in which EP visits the fitted samples."""
    structure: Structure
    hidden: Hidden
    spare: float = np.inf
    """How many columns of the truncated model no species has taken."""

    @property
    def is_truncated(self) -> bool:
        return bool(np.isfinite(self.spare))

    @property
    def size(self) -> int:
        return int(self.x.shape[1])

    @property
    def fitted_rows(self) -> Rows:
        noise = 1 + self.effect_variance + self.hidden.score_variance.sum(axis=1)
        unit = self.structure.units[:, self.structure.largest] if self.structure.largest >= 0 else None
        return Rows(self.x, self.offset + self.effect, noise, unit)

    @property
    def design_size(self) -> int:
        return self.size - len(self.structure.column_level)

    @property
    def factor_columns(self) -> slice:
        return slice(self.size - len(self.structure.factor_level), self.size)

    def shared(self, x: Floats) -> Floats:
        """(sample, score): how errors common to all new samples enter their offsets.

        The fitted effects shift every species' coefficients a little, and the trend is uncertain. In the
        fitted samples both errors cancel against the effects themselves.
        """
        return np.column_stack([x @ self.law.common, self.law.trend_sd * self.law.basis(x)])

    def spread(self, species: slice | Ints) -> tuple[Floats, Floats]:
        """These species' covariances with the hyperparameters averaged over, and their loadings on those."""
        loadings = self.loadings.on_mean(self.mean[species], self.covariance[species])
        return self.covariance[species] + loadings @ loadings.transpose(0, 2, 1), loadings
