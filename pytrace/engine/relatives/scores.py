"""Commonness as a normal score, so that its flexible law can stay as it is while species differ (eq. 9.1)."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from pytrace.engine.model.commonness import Profiles
from pytrace.engine.relatives.messages import Normals
from pytrace.numerics.arrays import TINY, Floats

SCORE_KNOTS = 256
TAIL_SHARE = 1e-6
"""Of the seen species, below the first knot and above the last."""
MIN_VARIANCE = 1e-5
"""Of alpha or its score. All the weight can fall on one point."""


class NormalScores(NamedTuple):
    """The function z(alpha) that is standard normal among the seen species. Eq. 9.1."""

    alphas: Floats
    scores: Floats

    @classmethod
    def among(cls, profiles: Profiles) -> "NormalScores":
        weights = profiles.weights.ravel() / len(profiles.weights)
        mass, edges = np.histogram(profiles.alphas.ravel(), 4 * SCORE_KNOTS, weights=weights)
        below = np.append(0, np.cumsum(mass))
        scores = np.linspace(ndtri(TAIL_SHARE), -ndtri(TAIL_SHARE), SCORE_KNOTS)
        return cls(np.interp(scores, ndtri(np.clip(below, TINY, 1 - 1e-15)), edges), scores)

    @property
    def alpha_median(self) -> float:
        return float(np.interp(0, self.scores, self.alphas))

    @property
    def alpha_sd(self) -> float:
        """That of a normal law with the same middle two thirds."""
        return float(np.diff(np.interp([-1, 1], self.scores, self.alphas))[0] / 2)

    def standardised(self, alphas: Floats) -> Floats:
        return (alphas - self.alpha_median) / self.alpha_sd

    def __call__(self, alphas: Floats) -> Floats:
        return np.asarray(np.interp(alphas, self.alphas, self.scores))


def log_score_ratio(scores: Floats, prior: Normals) -> Floats:
    """(species, point): the log of a species' own prior of z over the standard normal, up to a constant."""
    return np.asarray((scores**2 - (scores - prior.mean) ** 2 / prior.covariance[:, 0]) / 2)


def normalised_rows(log_weights: Floats) -> Floats:
    weights = np.exp(log_weights - log_weights.max(axis=1, keepdims=True))
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


def moments(values: Floats, weights: Floats) -> Normals:
    """Of one number for each species, from (species, point) values."""
    mean = np.einsum("jk,jk->j", weights, values)
    variance = np.einsum("jk,jk,jk->j", weights, values, values) - mean**2
    return Normals(mean[:, None], np.maximum(variance, MIN_VARIANCE)[:, None, None])
