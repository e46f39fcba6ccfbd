"""Each species' probit regression without the tested columns, and its scores (eq. 13.2)."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from pytrace.analysis.testing.hypotheses import Hypothesis
from pytrace.numerics.arrays import Floats, Signs, matvec
from pytrace.numerics.normal import normal_density
from pytrace.record.record import Record

INTERCEPT_SD = 3.0
"""Wide on the probit scale. It only keeps a species that is everywhere from running off."""
MIN_PRIOR_VARIANCE = 1e-6
"""Keeps the prior's covariance invertible."""
MAX_PREDICTOR = 7.0
"""Beyond it a probability would round to 1."""
MAX_STEP = 1.0
TOLERANCE = 0.01
"""For Fisher scoring, on the probit scale."""
MAX_ITERATIONS = 25


class Prior(NamedTuple):
    mean: Floats
    precision: Floats


@dataclass(frozen=True)
class Cells:
    """(sample, species): what the null model says of each. All but the predictor are zero where not assessed."""

    signs: Signs
    predictor: Floats

    @cached_property
    def probability(self) -> Floats:
        return np.asarray(ndtr(self.predictor))

    @cached_property
    def density(self) -> Floats:
        return normal_density(self.predictor)

    @cached_property
    def _score_per_presence(self) -> Floats:
        return np.asarray((self.signs != 0) * self.density / (self.probability * (1 - self.probability)))

    @cached_property
    def score(self) -> Floats:
        """g: the derivative of the log likelihood by the predictor."""
        return np.asarray(self._score_per_presence * ((self.signs > 0) - self.probability))

    @property
    def curvature(self) -> Floats:
        """Minus the derivative of g."""
        return np.asarray(self.score * (self.score + self.predictor))

    @cached_property
    def information(self) -> Floats:
        """w: the variance of g."""
        return np.asarray(self._score_per_presence * self.density)


@dataclass(frozen=True)
class NullModel:
    x: Floats
    """(sample, direction), with the intercept first."""
    offset: Floats
    prior: Prior

    @classmethod
    def of(cls, record: Record, hypothesis: Hypothesis) -> "NullModel":
        """Responses have the mean and covariance that the fit gives the seen species, held to the null."""
        species = record.model.species
        kept = hypothesis.coefficients
        mean = species.mean[:, kept].mean(axis=0)
        centred = species.mean[:, kept] - mean
        covariance = centred.T @ centred / len(centred) + species.covariance.mean(axis=0)[np.ix_(kept, kept)]
        mean[0] = 0
        covariance[0] = covariance[:, 0] = 0
        covariance[0, 0] = INTERCEPT_SD**2
        precision = np.linalg.inv(covariance + MIN_PRIOR_VARIANCE * np.eye(len(kept)))
        free = hypothesis.free
        held = free.T @ precision @ free
        prior = Prior(np.linalg.solve(held, free.T @ precision @ mean), held)
        return cls(record.model.rows.x[:, kept] @ free, record.model.predictor.offset, prior)

    def given(self, column: Floats, sd: float) -> "NullModel":
        """With one more column, to which responses have this standard deviation."""
        precision = np.pad(self.prior.precision, (0, 1))
        precision[-1, -1] = sd**-2
        prior = Prior(np.append(self.prior.mean, 0), precision)
        return replace(self, x=np.column_stack([self.x, column]), prior=prior)

    def precisions(self, information: Floats) -> Floats:
        """(species, direction, direction): of the posteriors, from the cells' (sample, species)."""
        count, size = self.x.shape
        outer_products = (self.x[:, :, None] * self.x[:, None, :]).reshape(count, -1)
        return np.asarray((information.T @ outer_products).reshape(-1, size, size) + self.prior.precision)

    def fitted(self, signs: Signs, *, sample_effects: bool) -> Cells:
        """By Fisher scoring. A sample effect takes up whatever all species share in a sample."""
        coefficients = np.tile(self.prior.mean, (signs.shape[1], 1))
        coefficients[:, 0] = ndtri((np.sum(signs > 0, axis=0) + 0.5) / (np.sum(signs != 0, axis=0) + 1))
        effects = np.zeros(len(signs))

        def cells_now() -> Cells:
            predictor = self.x @ coefficients.T + (self.offset + effects)[:, None]
            return Cells(signs, np.clip(predictor, -MAX_PREDICTOR, MAX_PREDICTOR))

        for _ in range(MAX_ITERATIONS):
            if sample_effects:  # with a standard normal prior
                cells = cells_now()
                step = (cells.score.sum(axis=1) - effects) / (cells.information.sum(axis=1) + 1)
                effects += np.clip(step, -MAX_STEP, MAX_STEP)
            cells = cells_now()
            gradient = cells.score.T @ self.x - (coefficients - self.prior.mean) @ self.prior.precision
            step = matvec(np.linalg.inv(self.precisions(cells.information)), gradient)
            lengths = np.abs(step).max(axis=1, keepdims=True)
            coefficients += step / np.maximum(lengths / MAX_STEP, 1)
            if lengths.max() < TOLERANCE:
                break
        return cells_now()
