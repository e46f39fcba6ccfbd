"""Forecasts from the truncated model, where a new species is one of a fixed number of spare columns (eq. 10.2)."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from pytrace.engine.model.fitted import Model
from pytrace.engine.model.rows import Rows
from pytrace.numerics.arrays import TINY, Floats, Ints, spans
from pytrace.numerics.workers import Tick, quiet

POINTS = 2**16
"""Quasi-random draws from the prior. Only a small share of them are species on the verge of being found."""


class FirstSightings(NamedTuple):
    chance: Floats
    """(step): that a spare column is first found in that future sample."""
    sensitivity: Floats
    """(step, error): of its log."""


def _prior_points(model: Model) -> Floats:
    from scipy.stats import qmc

    covariance = np.linalg.inv(model.intensity.precision)
    uniforms = qmc.Sobol(len(covariance), scramble=False).random(POINTS) + 0.5 / POINTS
    return np.asarray(covariance @ model.intensity.shift + ndtri(uniforms) @ np.linalg.cholesky(covariance).T)


def _log_density_sensitivity(model: Model, points: Floats) -> Floats:
    """(point, error)."""
    sensitivity = model.sensitivity.log_scale + points @ model.sensitivity.shift.T
    for error, precision in enumerate(model.sensitivity.precision):
        sensitivity[:, error] -= np.sum(points @ precision * points, axis=1) / 2
    return sensitivity


def first_sightings(model: Model, future: Rows | int, tick: Tick = quiet) -> FirstSightings:
    """A number stands for that many samples picked at random from the fitted ones."""
    points = _prior_points(model)
    by_errors = _log_density_sensitivity(model, points)
    rows = model.rows
    present = np.zeros(POINTS)  # in a random fitted sample
    unseen = np.ones(POINTS)
    for span in spans(len(rows), 16):
        in_fitted = ndtr(rows.x[span] @ points.T + rows.offset[span, None])
        present += in_fitted.sum(axis=0) / len(rows)
        unseen *= np.prod(1 - model.searched[span, None] * in_fitted, axis=0)
    unseen /= max(unseen.mean(), TINY)

    steps = future if isinstance(future, int) else len(future)
    result = FirstSightings(np.empty(steps), np.empty((steps, len(model.sensitivity))))
    for step in range(steps):
        if not isinstance(future, int):
            present = ndtr(points @ future.x[step] + future.offset[step])
        found = unseen * present
        unseen = np.where(unseen > 1e-200, unseen - found, 0)  # denormal numbers are slow
        result.chance[step] = found.mean()
        result.sensitivity[step] = found @ by_errors / max(found.sum(), TINY)
        tick(1)
    return result


def draw_counts(model: Model, sightings: FirstSightings, draws: int, rng: np.random.Generator) -> Ints:
    """(step, draw): the cumulative number of spare columns found."""
    sensitivity = sightings.sensitivity
    log_errors = sensitivity @ rng.standard_normal((sensitivity.shape[1], draws))
    log_errors -= np.sum(sensitivity**2, axis=1)[:, None] / 2  # so that their exponentials have mean 1
    chances = sightings.chance[:, None] * np.exp(log_errors)
    chances /= np.maximum(chances.sum(axis=0), 1) * (1 + 1e-12)
    never = 1 - chances.sum(axis=0)
    counts = rng.multinomial(int(model.spare), np.vstack([chances, never]).T)
    return np.cumsum(counts.T[:-1], axis=0)
