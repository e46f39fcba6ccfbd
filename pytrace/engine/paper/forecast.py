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
_SURE = 8.3
"""Phi of this is 1 in double precision."""
_CELLS = 2**16
"""Points times samples that are worked on at once, so that they stay in the processor's cache."""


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


def _in_fitted_samples(model: Model, points: Floats) -> tuple[Floats, Floats]:
    """(point): the chance of presence in a random fitted sample, and that of absence from all that were searched.

    Most points are sure to have been found, or far too rare. Their first chance is not needed, and is left at 0.
    """
    table = np.column_stack([model.rows.x, model.rows.offset, model.searched])
    distinct, copies = np.unique(table, axis=0, return_counts=True)
    x = distinct[:, :-2]
    offset = distinct[:, -2:-1]
    searched = distinct[:, -1:]
    present = np.zeros(len(points))
    unseen = np.zeros(len(points))
    for span in spans(len(points), max(_CELLS // len(x), 1)):
        eta = x @ points[span].T + offset
        is_found = ((eta > _SURE) & (searched == 1)).any(axis=0)
        is_in_doubt = ~is_found & (eta > -_SURE).any(axis=0)
        chances = ndtr(eta[:, is_in_doubt])
        unseen[span] = ~is_found
        with np.errstate(divide="ignore"):
            unseen[span][is_in_doubt] = np.exp(copies @ np.log1p(-searched * chances))
        present[span][is_in_doubt] = copies @ chances / len(table)
    return present, unseen


def first_sightings(model: Model, future: Rows | int, tick: Tick = quiet) -> FirstSightings:
    """A number stands for that many samples picked at random from the fitted ones."""
    points = _prior_points(model)
    present, unseen = _in_fitted_samples(model, points)
    unseen /= max(unseen.sum(), TINY)
    can_be_found = unseen * present > 0 if isinstance(future, int) else unseen > 0
    points, present, unseen = (values[can_be_found] for values in (points, present, unseen))
    by_errors = _log_density_sensitivity(model, points)

    steps = future if isinstance(future, int) else len(future)
    result = FirstSightings(np.empty(steps), np.empty((steps, len(model.sensitivity))))
    for step in range(steps):
        if not isinstance(future, int):
            present = ndtr(points @ future.x[step] + future.offset[step])
        found = unseen * present
        unseen = np.where(unseen > 1e-200, unseen - found, 0)  # denormal numbers are slow
        result.chance[step] = found.sum()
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
