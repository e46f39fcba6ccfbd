"""Estimating a field: its factors' scores at the fitted places, their laws, and the range (eq. 12.5 to 12.9)."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import orth
from scipy.linalg.lapack import dtrtri

from pytrace.engine.estimation.field_range import Observations, RangePosterior, Ranges, variances_given_range
from pytrace.engine.model.field import ROUGH, Field, KnotBasis
from pytrace.numerics.arrays import Floats
from pytrace.numerics.basis import Basis
from pytrace.numerics.workers import Workers

START_VARIANCE = 0.1
MIN_NUGGET = 1e-5
SURE_NOISE = 0.5
"""The share of the observations' noise that the range's evidence takes as known. The nugget stands for the rest.

The noise is known only roughly, and too much of it would leave no room for short-range variation."""
MAX_SLOPE = 4.0
"""Standard errors that a place may pull its score, beyond one standard deviation of the scores."""
MIN_SHARE_BETWEEN = 0.9
"""Of a covariate's variance, between places. With less, the samples within places tell it from a factor."""
RANGE_TOLERANCE = 0.2
"""Of its log. A smaller change hardly alters the kriged values, since the variances make up for it."""


class Loadings(NamedTuple):
    """What the likelihood says of a field's factors. Arrays have the factors along their last axis."""

    slope: Floats
    """(sample, factor): its derivative by the scores."""
    curvature: Floats
    informed_squares: Floats
    """The sum of their second moments, each times the species' `probit_information`."""


class _Posterior:
    """Of one factor's scores f = Z w + e, given the loadings and a curvature at each place. Eq. 12.5."""

    def __init__(self, columns: Floats, variance: float, nugget: float, curvature: Floats) -> None:
        self._columns = columns
        self._nugget = nugget
        self.curvature = curvature
        self._share = 1 / (1 + nugget * curvature)  # of an estimate that comes from the process
        weighted = columns * np.sqrt(curvature * self._share)[:, None]
        precision = weighted.T @ weighted + np.eye(columns.shape[1]) / variance
        self._root = dtrtri(np.linalg.cholesky(precision), lower=True)[0].T
        of_process = columns @ self._root
        self.weight_variance = np.sum(self._root**2, axis=1)
        self.variance = nugget * self._share + self._share**2 * np.einsum("ua,ua->u", of_process, of_process)
        self.degrees = float(curvature @ self.variance)
        """Of freedom."""

    def times_covariance(self, values: Floats) -> Floats:
        """`values` is (place, column)."""
        shared = self._share[:, None] * values
        weights = self._root @ (self._root.T @ (self._columns.T @ shared))
        return np.asarray(self._nugget * shared + self._share[:, None] * (self._columns @ weights))


def places_of(basis: Basis) -> Floats:
    """(place, axis): the mean of each place's points, which are all but equal."""
    assert basis.points is not None
    origin = basis.points.min(axis=0)
    return np.asarray(origin + basis.known.T @ (basis.points - origin) / basis.known.sum(axis=0)[:, None])


def _of_places(x: Floats, places: Basis) -> Floats:
    """(place, column): the mixtures of the design's columns that a factor could mimic. The intercept is one."""
    span = orth(x)
    sizes = np.sqrt(places.known.sum(axis=0))[:, None]
    columns, roots, _ = np.linalg.svd(places.known.T @ span / sizes, full_matrices=False)
    mimicked = columns[:, roots**2 > MIN_SHARE_BETWEEN] / sizes
    return mimicked if 2 * mimicked.shape[1] <= places.width else np.ones_like(sizes)


class FieldEstimator:
    """Holds the laws and the posterior variances, which stay fixed while the optimiser moves the scores.

    Scores are (place, factor).
    """

    def __init__(self, name: str, places: Basis, x: Floats, factors: int, team: Workers) -> None:
        self.name = name
        self.places = places
        self.members = places.known
        """(sample, place)."""
        self._places = places_of(places)
        self._team = team
        self._x = _of_places(x, places)
        self._ranges = Ranges(self._places, self._x, team)
        self._use_range(np.sqrt(self._ranges.shortest * self._ranges.longest), ROUGH)
        self._variance = np.full(factors, START_VARIANCE)
        self._nugget = np.full(factors, START_VARIANCE)
        self._posteriors: list[_Posterior] = []
        self._regressions = np.zeros((factors, *self._x.shape))
        self._step_corrections = np.zeros_like(self._regressions)
        self.loading_penalty = np.zeros(factors)
        self.range_posterior: RangePosterior | None = None

    def _use_range(self, range_: float, smoothness: float) -> None:
        self.basis: KnotBasis = self._ranges.basis(range_, smoothness)
        self._columns = self.basis.columns(self._places)
        self._squares = len(self._places) * self.basis.mean_square[:, None]

    @property
    def prior_variance(self) -> Floats:
        return np.asarray(self._variance + self._nugget)

    @property
    def variance(self) -> Floats:
        return (
            np.array([posterior.variance for posterior in self._posteriors]).reshape(-1, len(self._places)).T
        )

    @property
    def predictable_share(self) -> float:
        """Of the variance of a sample's scores: what the other samples tell. Eq. 12.10."""
        visits = self.members.sum(axis=0)
        left = [
            np.average(1 / (1 / each.variance - each.curvature / visits), weights=visits)
            for each in self._posteriors
        ]
        among_places = self.basis.mean_square.sum() - self.basis.mean @ self.basis.mean
        return float(1 - np.sum(left) / np.sum(self._variance * among_places + self._nugget))

    def _weights(self, scores: Floats) -> Floats:
        """(column, factor): their mean, given the scores."""
        return np.asarray(self._columns.T @ scores / (self._squares + self._nugget / self._variance))

    def prior_gradient(self, scores: Floats) -> Floats:
        return np.asarray((self._columns @ self._weights(scores) - scores) / self._nugget)

    def project(self, scores: Floats) -> Floats:
        """Less their regression on the design. Otherwise they take over effects that new places need. Eq. 12.11."""
        return np.asarray(scores - self._x @ np.einsum("kua,uk->ak", self._regressions, scores))

    def project_gradient(self, gradient: Floats) -> Floats:
        return np.asarray(gradient - np.einsum("kua,ak->uk", self._regressions, self._x.T @ gradient))

    def newton_step(self, gradient: Floats) -> Floats:
        """Within the allowed scores."""
        step = np.zeros_like(gradient)
        for k, posterior in enumerate(self._posteriors):
            step[:, k] = posterior.times_covariance(gradient[:, k, None])[:, 0]
            step[:, k] -= self._step_corrections[k] @ (step[:, k] @ self._regressions[k])
        return step

    def _equal_noise(self, k: int) -> float:
        """The noise that would leave factor k the same degrees of freedom, if all places had it."""
        from scipy.optimize import brentq

        signal = np.pad(self._squares[:, 0], (0, len(self._places) - self.basis.width))
        signal = self._variance[k] * signal + self._nugget[k]
        degrees = self._posteriors[k].degrees

        def excess(log_noise: float) -> float:
            return float(np.sum(signal / (signal + np.exp(log_noise))) - degrees)

        return float(np.exp(brentq(excess, -60, 60)))

    def _trusted_slope(self, loadings: Loadings) -> Floats:
        """(place, factor). Far from the mode the curvature can be near zero, and a Newton step would run away."""
        curvature = self.members.T @ loadings.curvature
        limit = MAX_SLOPE * np.sqrt(curvature) + curvature * np.sqrt(self.prior_variance)
        return np.asarray(np.clip(self.members.T @ loadings.slope, -limit, limit))

    def _observations(self, scores: Floats, slope: Floats) -> Observations:
        """Values with equal noise, whose posterior mean is that of the scores. Eq. 12.5."""
        noise = np.array([self._equal_noise(k) for k in range(len(self._posteriors))])
        values = np.zeros_like(scores)
        for k, posterior in enumerate(self._posteriors):
            weighted = posterior.curvature * scores[:, k] + slope[:, k]
            mean = posterior.times_covariance(weighted[:, None])[:, 0]
            values[:, k] = mean + noise[k] * (weighted - posterior.curvature * mean)
        return Observations(values, noise)

    def _condition(self, curvature: Floats) -> None:
        def posterior(k: int) -> _Posterior:
            return _Posterior(self._columns, self._variance[k], self._nugget[k], curvature[:, k])

        self._posteriors = list(self._team.map(posterior, range(len(self._variance))))

    def _constrain(self) -> None:
        """The regression is the generalised least squares of the present laws. Eq. 12.11."""
        for k, posterior in enumerate(self._posteriors):
            weights = self._columns.T @ self._x / (self._squares + self._nugget[k] / self._variance[k])
            whitened = self._x - self._columns @ weights
            self._regressions[k] = whitened @ np.linalg.inv(self._x.T @ whitened)
            along = posterior.times_covariance(self._regressions[k])
            self._step_corrections[k] = along @ np.linalg.inv(self._regressions[k].T @ along)

    def _learn_range(self, own: Observations, shared: Observations) -> None:
        noise = SURE_NOISE * np.append(own.noise, shared.noise)
        self.range_posterior = self._ranges.posterior(
            Observations(np.hstack([own.values, shared.values]), noise)
        )
        range_, smoothness = self.range_posterior.best()
        if abs(np.log(range_ / self.basis.range)) > RANGE_TOLERANCE or smoothness != self.basis.smoothness:
            self._use_range(range_, smoothness)

    def revise(self, scores: Floats, loadings: Loadings, scale: Floats, shared: Observations) -> Floats:
        """Learn the range and the variances afresh, for the scores times `scale` (eq. 12.9).

        `shared` is what is seen of the shared effect's process. Returns the scores that the new laws lead to.
        """
        is_first = self.range_posterior is None
        if is_first:
            self._condition(self.members.T @ loadings.curvature)
        slope = self._trusted_slope(loadings)
        own = self._observations(scores, slope)
        own = Observations(own.values * scale, own.noise * scale**2)
        self._learn_range(own, shared)
        if not self._posteriors:  # there are no factors
            return scores
        found = variances_given_range(self._places, self._x, self.basis, own)
        self._variance = found.variance
        # The nugget and the loadings can take turns at the same variation. Half steps stop that.
        halfway = ((np.sqrt(found.nugget) + np.sqrt(self._nugget) * scale) / 2) ** 2
        self._nugget = np.maximum(found.nugget if is_first else halfway, MIN_NUGGET)
        self._condition(self.members.T @ (loadings.curvature / scale**2))
        self._constrain()
        degrees = np.array([posterior.degrees for posterior in self._posteriors])
        self.loading_penalty = degrees / (loadings.informed_squares / scale**2)  # eq. 12.8

        scores = self.project(scores * scale)
        gradient = slope / scale + self.prior_gradient(scores)
        return scores + self.newton_step(gradient)

    def field(self, scores: Floats) -> Field:
        weight_variance = np.array([posterior.weight_variance for posterior in self._posteriors])
        return Field(
            name=self.name,
            basis=self.basis,
            variance=self._variance,
            nugget=self._nugget,
            weight_mean=self._weights(scores),
            weight_variance=weight_variance.reshape(-1, self.basis.width).T,
            loading_penalty=self.loading_penalty,
            anywhere_shift=0.0,
        )
