"""Each species' posterior under a prior of its own, from the one under the community's (eq. 9.11 and 9.13).

A posterior is held as weighted values of alpha, which keep its skew, and a normal law of the other coefficients whose
mean is linear in alpha.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from pytrace.engine.model.commonness import Profiles
from pytrace.engine.model.fitted import Model
from pytrace.engine.model.posterior import Posteriors
from pytrace.engine.relatives.messages import Normals, inverses
from pytrace.numerics.arrays import TINY, Floats, Ints, matvec, transposed

SCORE_KNOTS = 256
TAIL_SHARE = 1e-6
"""Of the seen species, below the first knot and above the last."""
MIN_VARIANCE = 1e-5
"""Of alpha or its score. All the weight can fall on one point."""


class Standardisation(NamedTuple):
    """The responses and loadings are b[columns] = centre + root w, where the community's w is N(0, I)."""

    columns: Ints
    centre: Floats
    root: Floats

    @classmethod
    def of(cls, model: Model) -> "Standardisation":
        predictor = model.predictor
        columns = np.append(
            np.arange(1, predictor.design_size), np.arange(predictor.size)[predictor.factor_columns]
        )
        precision = model.intensity.precision[np.ix_(columns, columns)]
        root = np.linalg.inv(np.linalg.cholesky(precision)).T
        return cls(columns, root @ root.T @ model.intensity.shift[columns], root)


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


class Priors(NamedTuple):
    """Each species' own, given all the others."""

    score: Normals
    responses: Normals
    """Of w, where alpha is 0."""
    slope: Floats
    """(direction): of the mean of w on alpha."""
    tilt: Floats
    """(species): the slope of a further log factor in alpha, by which z alone says how common it is (eq. 9.3)."""

    @classmethod
    def community(cls, count: int, size: int) -> "Priors":
        return cls(Normals.standard(count, 1), Normals.standard(count, size), np.zeros(size), np.zeros(count))

    def at(self, alpha: Floats) -> Normals:
        """Of w, at these (species, 1) values."""
        return Normals(self.responses.mean + alpha * self.slope, self.responses.covariance)


class Tilted(NamedTuple):
    """Posteriors under the species' own priors."""

    weights: Floats
    """(species, point): of the values of alpha."""
    alpha: Normals
    score: Normals
    responses: Normals
    """Of w."""
    on_alpha: Floats
    """(species, direction): the slope of their mean."""

    def beyond(self, slope: Floats) -> Normals:
        """Of w, less this slope times the error of alpha."""
        residual = self.on_alpha - slope
        change = (
            residual[:, :, None] * residual[:, None, :]
            - self.on_alpha[:, :, None] * self.on_alpha[:, None, :]
        )
        return Normals(self.responses.mean, self.responses.covariance + change * self.alpha.covariance)


@dataclass(frozen=True)
class Records:
    """What the species' own records say, together with the community's prior."""

    alphas: Floats
    """(species, point)."""
    scores: Floats
    log_weights: Floats
    precision: Floats
    """Of w, given alpha."""
    shift: Floats
    """That precision times the mean of w, where alpha is 0."""
    shift_on_alpha: Floats
    log_normaliser: Floats
    """(species, 2): the terms in alpha and its square of half of shift'mean."""

    @classmethod
    def of(
        cls, posteriors: Posteriors, profiles: Profiles, units: Standardisation, z: NormalScores
    ) -> "Records":
        whiten = np.linalg.inv(units.root)
        alpha_variance = posteriors.covariance[:, :1, 0]
        slope = posteriors.covariance[:, units.columns, 0] @ whiten.T / alpha_variance
        intercept = (posteriors.mean[:, units.columns] - units.centre) @ whiten.T - slope * posteriors.mean[
            :, :1
        ]
        covariance = whiten @ posteriors.covariance[:, units.columns[:, None], units.columns] @ whiten.T
        precision = inverses(covariance - slope[:, :, None] * (slope * alpha_variance)[:, None, :])
        shift_on_alpha = matvec(precision, slope)
        terms = [np.sum(shift_on_alpha * intercept, axis=1), np.sum(shift_on_alpha * slope, axis=1) / 2]
        return cls(
            alphas=profiles.alphas,
            scores=z(profiles.alphas),
            log_weights=np.log(profiles.weights + TINY),
            precision=precision,
            shift=matvec(precision, intercept),
            shift_on_alpha=shift_on_alpha,
            log_normaliser=np.column_stack(terms),
        )

    def tilted(self, priors: Priors) -> Tilted:
        """Eq. 9.11."""
        prior = priors.responses.as_messages()
        prior_on_alpha = prior.precision @ priors.slope
        shift_on_alpha = self.shift_on_alpha + prior_on_alpha
        covariance = inverses(self.precision - np.eye(self.shift.shape[1]) + prior.precision)
        intercept = matvec(covariance, self.shift + prior.shift)
        slope = matvec(covariance, shift_on_alpha)

        # With w integrated out, the log weights change by a quadratic in alpha.
        linear = np.sum(shift_on_alpha * intercept, axis=1) - self.log_normaliser[:, 0]
        linear += priors.tilt - prior.shift @ priors.slope
        quadratic = np.sum(shift_on_alpha * slope, axis=1) / 2 - self.log_normaliser[:, 1]
        quadratic -= prior_on_alpha @ priors.slope / 2
        from_responses = self.alphas * (linear[:, None] + quadratic[:, None] * self.alphas)
        weights = normalised_rows(
            self.log_weights + from_responses + log_score_ratio(self.scores, priors.score)
        )
        alpha = moments(self.alphas, weights)
        covariance += slope[:, :, None] * slope[:, None, :] * alpha.covariance
        responses = Normals(intercept + slope * alpha.mean, covariance)
        return Tilted(weights, alpha, moments(self.scores, weights), responses, slope)


def with_moments(posteriors: Posteriors, units: Standardisation, tilted: Tilted) -> Posteriors:
    """The other coefficients keep their regression on alpha and the responses. Eq. 9.13."""
    columns = np.append(0, units.columns)
    mean = np.hstack([tilted.alpha.mean, units.centre + tilted.responses.mean @ units.root.T])
    covariance = np.empty((len(mean), len(columns), len(columns)))
    covariance[:, :1, :1] = tilted.alpha.covariance
    covariance[:, 1:, 0] = covariance[:, 0, 1:] = (
        tilted.on_alpha @ units.root.T * tilted.alpha.covariance[:, 0]
    )
    covariance[:, 1:, 1:] = units.root @ tilted.responses.covariance @ units.root.T
    if len(columns) < posteriors.mean.shape[1]:
        old = posteriors.covariance[:, columns[:, None], columns]
        regression = transposed(np.linalg.solve(old, posteriors.covariance[:, columns]))
        mean = posteriors.mean + matvec(regression, mean - posteriors.mean[:, columns])
        covariance = posteriors.covariance + regression @ (covariance - old) @ transposed(regression)
    return replace(posteriors, mean=mean, covariance=(covariance + transposed(covariance)) / 2)
