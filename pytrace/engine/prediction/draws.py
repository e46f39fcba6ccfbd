"""Posterior draws. Each block of species has its own stream, so any block can be made again alone."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from pytrace.engine.model.fitted import Model
from pytrace.engine.prediction.occurrence import Setting
from pytrace.numerics.arrays import Floats, spans

BLOCK = 32


class Stream(IntEnum):
    """What a random stream is for. Archives regenerate draws from these numbers, so they never change."""

    SCORES, SPECIES, EFFECTS, NOISE, FORECAST, SAMPLER, UNITS, FACTORS = range(8)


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

    def _predictors(
        self, setting: Setting, offsets: Floats, block: slice, *, whole: bool
    ) -> tuple[Floats, Floats]:
        """(sample, species, draw) linear predictors, and the variance that they leave out.

        With `whole`, what new samples and new units hide is drawn; otherwise it is left as variance.
        """
        model, rows, coefficients = self.model, setting.rows, self.coefficients(block)
        predictors = np.tensordot(rows.x, coefficients, (1, 1)) + offsets[:, None, :]
        drawn = setting.effect_variance if whole else setting.own_variance
        rest = (rows.noise - drawn - setting.hidden.sum(axis=1))[:, None, None]
        loadings = coefficients[:, model.factor_columns]
        if setting.hidden.size and whole:
            scores = generator(self.seed, Stream.FACTORS).standard_normal((len(self), *setting.hidden.shape))
            predictors += np.einsum("dif,jfd->ijd", scores * np.sqrt(setting.hidden), loadings)
        elif setting.hidden.size:
            rest = rest + np.tensordot(setting.hidden, loadings**2, (1, 1))
        terms = model.hidden.unit_terms[block]
        for unit in () if rows.unit is None else np.unique(rows.unit):
            normals = generator(self.seed, Stream.UNITS, block.start, int(unit)).standard_normal(
                predictors.shape[1:]
            )
            if unit < terms.shape[1]:
                own = terms[:, unit, :, None]
                predictors[rows.unit == unit] += (
                    own[:, -2] - np.sum(own[:, :-2] * coefficients, axis=1) + np.sqrt(own[:, -1]) * normals
                )
            elif whole:
                predictors[rows.unit == unit] += np.sqrt(model.intensity.unit_variance) * normals
            else:
                rest[rows.unit == unit] += model.intensity.unit_variance
        return predictors, rest

    def probabilities(
        self, setting: Setting, offsets: Floats, block: slice, *, whole: bool = False
    ) -> Floats:
        """(sample, species, draw). With `whole`, `offsets` must hold the whole of each sample's effect."""
        predictors, rest = self._predictors(setting, offsets, block, whole=whole)
        predictors /= np.sqrt(rest)
        return np.asarray(ndtr(predictors, out=predictors))

    def presences(self, setting: Setting, offsets: Floats, block: slice) -> NDArray[np.int8]:
        """(sample, species, draw). `offsets` must hold the whole of each sample's effect."""
        predictors, rest = self._predictors(setting, offsets, block, whole=True)
        predictors += np.sqrt(rest) * generator(self.seed, Stream.NOISE, block.start).standard_normal(
            predictors.shape
        )
        return (predictors > 0).astype(np.int8)
