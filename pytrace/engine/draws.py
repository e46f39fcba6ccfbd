"""Posterior draws. Each block of species has its own stream, so any block can be made again alone."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from pytrace.engine.arrays import Floats, spans
from pytrace.engine.model import Model
from pytrace.engine.occurrence import Setting

BLOCK = 32


class Stream(IntEnum):
    """What a random stream is for. Archives regenerate draws from these numbers, so they never change."""

    SCORES, SPECIES, EFFECTS, NOISE, FORECAST, SAMPLER = range(6)


def generator(seed: int, stream: Stream, *place: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(stream, *place)))


def blocks(model: Model) -> list[slice]:
    return spans(len(model.mean), BLOCK)


@dataclass(frozen=True)
class Draws:
    """The standard normal scores behind the draws: (draw, score), for hyperparameters and shared errors."""

    model: Model
    seed: int
    scores: Floats
    shared: Floats

    @classmethod
    def fresh(cls, model: Model, seed: int, count: int) -> "Draws":
        normals = generator(seed, Stream.SCORES).standard_normal(
            (count, len(model.loadings) + model.size + 1)
        )
        return cls(model, seed, normals[:, : len(model.loadings)], normals[:, len(model.loadings) :])

    def __len__(self) -> int:
        return len(self.scores)

    @property
    def common_shift(self) -> Floats:
        """(draw, coefficient): what all species' coefficients share."""
        return self.shared[:, :-1] @ self.model.law.common.T

    def coefficients(self, block: slice) -> Floats:
        """(species, coefficient, draw), without the common shift."""
        mean, covariance = self.model.mean[block], self.model.covariance[block]
        normals = generator(self.seed, Stream.SPECIES, block.start).standard_normal((len(self), *mean.shape))
        own = np.linalg.cholesky(covariance) @ normals.transpose(1, 2, 0)
        return mean[:, :, None] + own + self.model.loadings.on_mean(mean, covariance) @ self.scores.T

    def offsets(self, setting: Setting, variance: Floats) -> Floats:
        """(sample, draw): offsets with the shared errors, and effects of this variance."""
        normals = generator(self.seed, Stream.EFFECTS).standard_normal((len(self), len(setting))).T
        return (
            setting.rows.offset[:, None]
            + setting.shared @ self.shared.T
            + np.sqrt(variance)[:, None] * normals
        )

    def _predictors(self, x: Floats, offsets: Floats, block: slice) -> Floats:
        return np.asarray(np.tensordot(x, self.coefficients(block), (1, 1)) + offsets[:, None, :])

    def probabilities(self, setting: Setting, offsets: Floats, block: slice) -> Floats:
        """(sample, species, draw). A new sample's own effect is averaged over."""
        predictors = self._predictors(setting.rows.x, offsets, block)
        predictors /= np.sqrt(setting.rows.noise - setting.own_variance)[:, None, None]
        return ndtr(predictors, out=predictors)

    def presences(self, setting: Setting, offsets: Floats, block: slice) -> NDArray[np.int8]:
        """(sample, species, draw). `offsets` must hold the whole of each sample's effect."""
        predictors = self._predictors(setting.rows.x, offsets, block)
        predictors += generator(self.seed, Stream.NOISE, block.start).standard_normal(predictors.shape)
        return (predictors > 0).astype(np.int8)
