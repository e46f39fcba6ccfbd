"""Posterior draws (eq. 6.5). Each block of species has its own stream, so any block can be made again alone."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from pytrace.engine.model.fitted import Model
from pytrace.engine.model.posterior import Moments
from pytrace.engine.prediction.samples import Samples
from pytrace.numerics.arrays import Floats, spans

BLOCK = 32
"""Species in a stream. Like the streams' numbers, it never changes: archives make their draws again from both."""
MAX_DRAWS = 100_000
"""Their Monte Carlo error is then far below the approximations' own."""


class Stream(IntEnum):
    """What a random stream is for."""

    ERRORS = 0
    SPECIES = 1
    EFFECTS = 2
    NOISE = 3
    FORECAST = 4
    SAMPLER = 5
    UNITS = 6
    FACTORS = 7
    SHARED_UNITS = 8
    AVERAGES = 9


def generator(seed: int, stream: Stream, *place: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(stream, *place)))


def blocks(model: Model) -> list[slice]:
    return spans(len(model.species), BLOCK)


@dataclass(frozen=True)
class Draws:
    """The standard normal errors that all species share in each draw."""

    model: Model
    seed: int
    errors: Floats
    """(draw, error): of the hyperparameters."""
    law_errors: Floats
    """(draw, error): of the shared effect's law."""

    @classmethod
    def fresh(cls, model: Model, seed: int, count: int) -> "Draws":
        of_hyperparameters = len(model.sensitivity)
        of_law = model.shared.law.root.shape[1]
        normals = generator(seed, Stream.ERRORS).standard_normal((count, of_hyperparameters + of_law))
        return cls(model, seed, normals[:, :of_hyperparameters], normals[:, of_hyperparameters:])

    def __len__(self) -> int:
        return len(self.errors)

    def _normals(self, shape: tuple[int, ...], stream: Stream, *place: int) -> Floats:
        return generator(self.seed, stream, *place).standard_normal(shape)

    @property
    def common_shift(self) -> Floats:
        """(draw, design column): what all species' coefficients share. Eq. 6.4."""
        law = self.model.shared.law
        return law.shift_mean + self.law_errors @ law.shift_root.T

    def coefficients(self, block: slice) -> Floats:
        """(species, coefficient, draw), without the common shift."""
        species = self.model.species[block]
        normals = self._normals((len(self), *species.mean.shape), Stream.SPECIES, block.start)
        own = np.linalg.cholesky(species.covariance) @ normals.transpose(1, 2, 0)
        return species.mean[:, :, None] + own + self.model.mean_sensitivity(block) @ self.errors.T

    def offsets(self, samples: Samples, *, whole: bool = False) -> Floats:
        """(sample, draw): with all that was estimated drawn. With `whole`, so are new samples' and units' effects."""
        variance = samples.effect_variance if whole else samples.estimation_variance
        own = np.sqrt(variance)[:, None] * self._normals((len(self), len(samples)), Stream.EFFECTS).T
        offsets = samples.rows.offset[:, None] + samples.offset_root @ self.law_errors.T + own
        roots = [samples.known_unit_root, samples.new_unit_root] if whole else [samples.known_unit_root]
        for place, root in enumerate(roots):
            offsets += root @ self._normals((root.shape[1], len(self)), Stream.SHARED_UNITS, place)
        return offsets

    def _latent(self, samples: Samples, offsets: Floats, block: slice, *, whole: bool) -> Moments:
        """(sample, species, draw): linear predictors, and the variance that they leave out.

        With `whole`, new samples' factor scores and new units' effects are drawn; otherwise they are left as variance.
        What is uncertain of a field is always drawn.
        """
        rows = samples.rows
        coefficients = self.coefficients(block)
        predictors = np.tensordot(rows.x, coefficients, (1, 1)) + offsets[:, None, :]
        drawn_variance = samples.shared_noise if whole else samples.estimation_variance
        rest = (rows.noise - drawn_variance - samples.score_variance.sum(axis=1))[:, None, None]

        loadings = coefficients[:, self.model.predictor.factor_columns]
        of_scores = samples.score_variance if whole else samples.field_score_variance
        if of_scores.any():
            normals = self._normals((len(self), *of_scores.shape), Stream.FACTORS)
            predictors += np.einsum("dif,jfd->ijd", normals * np.sqrt(of_scores), loadings)
        if of_scores.size and not whole:
            rest = rest + np.tensordot(samples.score_variance - of_scores, loadings**2, (1, 1))

        species = self.model.species[block]
        new_unit_variance = self.model.intensity.unit_variance
        for unit in () if rows.unit is None else np.unique(rows.unit):
            members = rows.unit == unit
            normals = self._normals(predictors.shape[1:], Stream.UNITS, block.start, int(unit))
            if unit < species.unit_count:  # eq. 4.7
                by_b = np.sum(species.unit_slope[:, unit, :, None] * coefficients, axis=1)
                sd = np.sqrt(species.unit_variance[:, unit, None])
                predictors[members] += species.unit_intercept[:, unit, None] - by_b + sd * normals
            elif whole:
                predictors[members] += np.sqrt(new_unit_variance) * normals
            else:
                rest[members] += new_unit_variance
        return Moments(predictors, rest)

    def probabilities(
        self, samples: Samples, offsets: Floats, block: slice, *, whole: bool = False
    ) -> Floats:
        """(sample, species, draw). `offsets` must have been drawn with the same `whole`."""
        predictors, rest = self._latent(samples, offsets, block, whole=whole)
        predictors /= np.sqrt(rest)
        return np.asarray(ndtr(predictors, out=predictors))

    def presences(self, samples: Samples, offsets: Floats, block: slice) -> NDArray[np.int8]:
        """(sample, species, draw). `offsets` must have been drawn whole. Eq. 1.1."""
        predictors, rest = self._latent(samples, offsets, block, whole=True)
        predictors += np.sqrt(rest) * self._normals(predictors.shape, Stream.NOISE, block.start)
        return (predictors > 0).astype(np.int8)
