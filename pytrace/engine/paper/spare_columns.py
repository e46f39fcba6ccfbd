"""Forecasts from the truncated model, where a new species is one of a fixed number of spare columns."""

import numpy as np
from scipy.special import ndtr, ndtri

from pytrace.engine.model.fitted import Model
from pytrace.numerics.arrays import Floats, Ints, Rows, spans
from pytrace.numerics.workers import Tick, quiet

POINTS = 2**16


def _bank(model: Model) -> Floats:
    """Quasi-random coefficients from the prior."""
    from scipy.stats import qmc

    covariance = np.linalg.inv(model.intensity.precision)
    uniforms = qmc.Sobol(model.size, scramble=False).random(POINTS) + 0.5 / POINTS
    return np.asarray(covariance @ model.intensity.shift + ndtri(uniforms) @ np.linalg.cholesky(covariance).T)


def first_sighting_chances(model: Model, future: Rows | int, tick: Tick = quiet) -> tuple[Floats, Floats]:
    """The chance that a spare column is first found in each future sample, and its log's loadings.

    A number stands for that many samples picked at random from the fitted ones.
    """
    bank, loadings = _bank(model), model.loadings
    scores = loadings.log_scale + bank @ loadings.shift.T
    for k, precision in enumerate(loadings.precision):
        scores[:, k] -= np.sum(bank @ precision * bank, axis=1) / 2
    rows, chance, unfound, parts = model.fitted_rows, np.zeros(POINTS), np.ones(POINTS), []
    for span in spans(len(rows), 16):
        present = ndtr(rows.x[span] @ bank.T + rows.offset[span, None])
        chance += present.sum(axis=0) / len(rows)
        unfound *= np.prod(1 - model.searched[span, None] * present, axis=0)
    unfound /= max(unfound.mean(), 1e-300)
    steps = future if isinstance(future, int) else len(future)
    for step in range(steps):
        if not isinstance(future, int):
            chance = ndtr(bank @ future.x[step] + future.offset[step])
        found = unfound * chance
        unfound = np.where(unfound > 1e-200, unfound - found, 0)  # denormal numbers are slow
        parts.append([found.mean(), *(found @ scores / max(found.sum(), 1e-300))])
        tick(1)
    return np.array(parts)[:, 0], np.array(parts)[:, 1:]


def draw_counts(
    model: Model, chances: Floats, loadings: Floats, draws: int, rng: np.random.Generator
) -> Ints:
    """(step, draw): the cumulative number of spare columns found."""
    logs = (
        loadings @ rng.standard_normal((loadings.shape[1], draws)) - np.sum(loadings**2, axis=1)[:, None] / 2
    )
    drawn = chances[:, None] * np.exp(logs)
    drawn /= np.maximum(drawn.sum(axis=0), 1) * (1 + 1e-12)
    counts = rng.multinomial(int(model.spare), np.vstack([drawn, 1 - drawn.sum(axis=0)]).T)
    return np.cumsum(counts.T[:-1], axis=0)
