"""From a trait's effect among the seen species to its effect on alpha among all (eq. 9.14).

A trait that makes species rarer also hides them, so among those that were seen its effect looks smaller.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import logsumexp

from pytrace.engine.model.commonness import Profiles
from pytrace.engine.model.intensity import ALPHA_ORIGIN, Intensity
from pytrace.engine.model.priors import LOG_DELTA_MEAN, LOG_DELTA_SD
from pytrace.engine.relatives.detection import Chances
from pytrace.engine.relatives.scores import NormalScores, normalised_rows
from pytrace.numerics.arrays import TINY, Floats
from pytrace.numerics.lbfgs import LBFGS, Point

MAX_SPECIES = 10_000
"""Evenly spread over the table. They fix an effect to about 1%, far closer than a normal law of alpha holds."""
GRID_POINTS = 96
TILT_SD = 10.0
"""Of the prior. It only keeps a trait that separates the species from having an infinite tilt."""
STEP_UNIT = 5.0
"""The most that one step moves a parameter. Where traits explain most of commonness, delta is 5 to 50."""
MAX_STEPS = 100
RISE_TOLERANCE = 0.01


@dataclass(frozen=True)
class _Likelihood:
    """Given its traits t, a species' alpha has the density exp(t'tilt a - delta a^2 / 2), with a = alpha + 2."""

    design: Floats
    points: Floats
    """(species, point): values of a."""
    log_records: Floats
    """The log likelihood of each species' records there."""
    grid: Floats
    log_seen: Floats
    """The log of the chance of being seen, on the grid."""

    def seen_weights(self, tilts: Floats, delta: float) -> Floats:
        """(tilt, grid), as logs."""
        return np.asarray(self.log_seen + np.outer(tilts, self.grid) - delta * self.grid**2 / 2)

    def __call__(self, position: Floats) -> Point[Floats]:
        """Eq. 9.14. The detail is the information."""
        tilt = STEP_UNIT * position[:-1]
        delta = STEP_UNIT * position[-1] if position[-1] > 0 else np.nan
        tilts = self.design @ tilt
        own = self.log_records + tilts[:, None] * self.points - delta * self.points**2 / 2
        seen = self.seen_weights(tilts, delta)
        own_weights = normalised_rows(own)
        seen_weights = normalised_rows(seen)
        by_tilt = np.sum(own_weights * self.points, axis=1) - seen_weights @ self.grid
        by_delta = (seen_weights @ self.grid**2 - np.sum(own_weights * self.points**2, axis=1)) / 2
        scores = np.column_stack([self.design * by_tilt[:, None], by_delta])

        deviation = (np.log(delta) - LOG_DELTA_MEAN) / LOG_DELTA_SD
        log_prior = -(tilt @ tilt / TILT_SD**2 + deviation**2) / 2
        prior_gradient = -np.append(tilt / TILT_SD**2, deviation / (LOG_DELTA_SD * delta))
        prior_information = np.append(np.full(len(tilt), TILT_SD**-2), (LOG_DELTA_SD * delta) ** -2)
        information = scores.T @ scores + np.diag(prior_information)
        value = float(np.sum(logsumexp(own, axis=1) - logsumexp(seen, axis=1)) + log_prior)
        gradient = STEP_UNIT * (scores.sum(axis=0) + prior_gradient)
        return Point(
            position, value, gradient, partial(np.linalg.solve, STEP_UNIT**2 * information), information
        )


def _draws(mode: Point[Floats], rng: np.random.Generator, count: int) -> Floats:
    """(draw, parameter). delta is log-normal, and the tilts are normal given it."""
    centre = STEP_UNIT * mode.position
    covariance = np.linalg.inv(mode.detail)
    errors = rng.standard_normal((count, len(centre))) @ np.linalg.cholesky(covariance).T
    bend = centre[-1] * np.expm1(errors[:, -1] / centre[-1]) - errors[:, -1]
    return np.asarray(centre + errors + np.outer(bend, covariance[-1] / covariance[-1, -1]))


def pool_effects(
    intensity: Intensity,
    profiles: Profiles,
    traits: Floats,
    z: NormalScores,
    seen: Chances,
    rng: np.random.Generator,
    count: int,
) -> tuple[Floats, Floats]:
    """Draws of the traits' effects on alpha, if the species are unrelated; and of the *attenuation*.

    That is how far the mean of z among seen species moves, when the mean of alpha among all moves by 1.
    `profiles` are of the species that have `traits`.
    """
    some = np.unique(np.linspace(0, len(traits) - 1, MAX_SPECIES).round().astype(np.intp))
    alphas = profiles.alphas[some]
    delta = intensity.precision[0, 0]
    log_prior = intensity.log_commonness(alphas)
    grid = np.linspace(z.alphas[0], z.alphas[-1], GRID_POINTS)
    is_on_grid = (grid[0] <= alphas) & (alphas <= grid[-1])
    likelihood = _Likelihood(
        design=np.column_stack([np.ones(len(some)), traits[some]]),
        points=alphas - ALPHA_ORIGIN,
        log_records=np.where(is_on_grid, np.log(profiles.weights[some] + TINY) - log_prior, np.log(TINY)),
        grid=grid - ALPHA_ORIGIN,
        log_seen=np.interp(grid, seen.alphas, seen.log_chance),
    )
    start = np.zeros(traits.shape[1] + 2)
    start[0] = intensity.shift[0] - delta * ALPHA_ORIGIN
    start[-1] = max(delta, np.exp(LOG_DELTA_MEAN))

    mode = LBFGS().maximum(likelihood, likelihood(start / STEP_UNIT), RISE_TOLERANCE, MAX_STEPS)
    draws = _draws(mode, rng, count)
    deltas = draws[:, -1]

    tilts = likelihood.design @ mode.position[:-1] * STEP_UNIT
    weights = normalised_rows(likelihood.seen_weights(tilts, STEP_UNIT * mode.position[-1]))
    scores = z(grid)
    by_tilt = weights @ (scores * grid) - (weights @ scores) * (weights @ grid)
    return draws[:, 1:-1] / deltas[:, None], deltas * by_tilt.mean()
