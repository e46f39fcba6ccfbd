"""Each species' posterior under a prior of its own, from the one under the community's (eq. 9.11 and 9.13).

A posterior is held as weighted values of alpha, which keep its skew, and a normal law of the other coefficients whose
mean is linear in alpha.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pytrace.engine.model.fitted import Model
from pytrace.engine.model.posterior import Posteriors
from pytrace.engine.relatives.messages import Normals, inverses, outer
from pytrace.engine.relatives.scores import NormalScores, moments, normalised_rows
from pytrace.numerics.arrays import Floats, Ints, matvec, transposed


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


class ResponsePriors(NamedTuple):
    """Each species' own prior of w, given all the others."""

    at_zero: Normals
    """Where alpha is 0."""
    slope: Floats
    """(direction): of the mean on alpha."""

    @classmethod
    def community(cls, count: int, size: int) -> "ResponsePriors":
        return cls(Normals.standard(count, size), np.zeros(size))

    def assign(self, directions: slice, priors: Normals, slope: Floats, z: NormalScores) -> None:
        """In place, from priors where standardised alpha is 0, and their slope on it."""
        self.slope[directions] = slope / z.alpha_sd
        self.at_zero.mean[:, directions] = priors.mean - z.alpha_median * self.slope[directions]
        self.at_zero.covariance[:, directions, directions] = priors.covariance

    def halfway_to(self, other: "ResponsePriors") -> "ResponsePriors":
        at_zero = Normals(
            *((own + theirs) / 2 for own, theirs in zip(self.at_zero, other.at_zero, strict=True))
        )
        return ResponsePriors(at_zero, (self.slope + other.slope) / 2)

    def at(self, alpha: Floats) -> Normals:
        """At these (species, 1) values."""
        return Normals(self.at_zero.mean + alpha * self.slope, self.at_zero.covariance)


class Tilted(NamedTuple):
    """Posteriors under the species' own priors."""

    weights: Floats
    """(species, point): of the values of alpha."""
    alpha: Normals
    responses: Normals
    """Of w, where alpha is at its mean."""
    on_alpha: Floats
    """(species, direction): the slope of their mean."""


@dataclass(frozen=True)
class Records:
    """What the species' own records say, together with their own prior of alpha and the community's of w."""

    alphas: Floats
    """(species, point)."""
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
        cls, posteriors: Posteriors, alphas: Floats, log_weights: Floats, units: Standardisation
    ) -> "Records":
        whiten = np.linalg.inv(units.root)
        alpha_variance = posteriors.covariance[:, :1, 0]
        slope = posteriors.covariance[:, units.columns, 0] @ whiten.T / alpha_variance
        mean = (posteriors.mean[:, units.columns] - units.centre) @ whiten.T
        intercept = mean - slope * posteriors.mean[:, :1]
        covariance = whiten @ posteriors.covariance[:, units.columns[:, None], units.columns] @ whiten.T
        precision = inverses(covariance - outer(slope, slope * alpha_variance))
        shift_on_alpha = matvec(precision, slope)
        terms = [np.sum(shift_on_alpha * intercept, axis=1), np.sum(shift_on_alpha * slope, axis=1) / 2]
        return cls(
            alphas=alphas,
            log_weights=log_weights,
            precision=precision,
            shift=matvec(precision, intercept),
            shift_on_alpha=shift_on_alpha,
            log_normaliser=np.column_stack(terms),
        )

    def tilted(self, priors: ResponsePriors) -> Tilted:
        """Eq. 9.11."""
        prior = priors.at_zero.as_messages()
        prior_on_alpha = prior.precision @ priors.slope
        shift_on_alpha = self.shift_on_alpha + prior_on_alpha
        covariance = inverses(self.precision - np.eye(self.shift.shape[1]) + prior.precision)
        intercept = matvec(covariance, self.shift + prior.shift)
        slope = matvec(covariance, shift_on_alpha)

        # With w integrated out, the log weights change by a quadratic in alpha.
        linear = np.sum(shift_on_alpha * intercept, axis=1) - self.log_normaliser[:, 0]
        linear -= prior.shift @ priors.slope
        quadratic = np.sum(shift_on_alpha * slope, axis=1) / 2 - self.log_normaliser[:, 1]
        quadratic -= prior_on_alpha @ priors.slope / 2
        from_responses = self.alphas * (linear[:, None] + quadratic[:, None] * self.alphas)
        weights = normalised_rows(self.log_weights + from_responses)
        alpha = moments(self.alphas, weights)
        responses = Normals(intercept + slope * alpha.mean, covariance)
        return Tilted(weights, alpha, responses, slope)


def with_moments(posteriors: Posteriors, units: Standardisation, tilted: Tilted) -> Posteriors:
    """The other coefficients keep their regression on alpha and the responses. Eq. 9.13."""
    columns = np.append(0, units.columns)
    mean = np.hstack([tilted.alpha.mean, units.centre + tilted.responses.mean @ units.root.T])
    of_responses = (
        tilted.responses.covariance + outer(tilted.on_alpha, tilted.on_alpha) * tilted.alpha.covariance
    )
    covariance = np.empty((len(mean), len(columns), len(columns)))
    covariance[:, :1, :1] = tilted.alpha.covariance
    covariance[:, 1:, 0] = covariance[:, 0, 1:] = (
        tilted.on_alpha @ units.root.T * tilted.alpha.covariance[:, 0]
    )
    covariance[:, 1:, 1:] = units.root @ of_responses @ units.root.T
    if len(columns) < posteriors.mean.shape[1]:
        old = posteriors.covariance[:, columns[:, None], columns]
        regression = transposed(np.linalg.solve(old, posteriors.covariance[:, columns]))
        mean = posteriors.mean + matvec(regression, mean - posteriors.mean[:, columns])
        covariance = posteriors.covariance + regression @ (covariance - old) @ transposed(regression)
    return replace(posteriors, mean=mean, covariance=(covariance + transposed(covariance)) / 2)
