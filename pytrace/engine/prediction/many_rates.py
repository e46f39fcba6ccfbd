"""The rates of unseen species in many samples of a large survey, in linear time (eq. 8.11).

An exact rate takes a pass over every fitted sample. It is a smooth function of the sample's own row and of how well
its unit has been searched, so it is computed for some hundreds of samples and interpolated to the others.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import islice

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import ndtr

from pytrace.engine.ep.integration import integrate
from pytrace.engine.model.fitted import Model
from pytrace.engine.model.rows import Rows
from pytrace.engine.prediction.interpolation import Interpolant, interpolated, maximin_order
from pytrace.engine.prediction.unseen import History, Rates
from pytrace.numerics.arrays import TINY, Floats, Ints
from pytrace.numerics.simd import WIDTH
from pytrace.numerics.workers import Workers

MAX_EXACT = 640
"""Samples. Interpolation computes at least 320 rates, so with fewer than these it would not halve the work."""
TOLERANCE = 0.02
"""For the root mean square error of the log rates that are checked. A rate's own uncertainty is several times this."""
JITTER = 1e-7
"""Samples at one point may differ a little in their rates. This gave the least error on three real surveys."""
# The log rate is nearly linear in the offset and the noise, so they count for less than the coefficients' columns.
OFFSET_WEIGHT = 0.5
NOISE_WEIGHT = 0.3
MAX_UNIT_SAMPLES = 128
"""Those that stand for a larger unit's."""
_NODES, _WEIGHTS = hermegauss(5)


def row_points(model: Model, rows: Rows) -> Floats:
    """(row, axis): two rows are as far apart as species' linear predictors typically differ between them."""
    centred = model.species.mean - model.species.mean.mean(axis=0)
    spread = model.species.covariance.mean(axis=0) + centred.T @ centred / len(centred)
    root = np.linalg.cholesky(spread[1:, 1:])
    return np.column_stack([rows.x[:, 1:] @ root, OFFSET_WEIGHT * rows.offset, NOISE_WEIGHT * rows.noise])


def as_columns(rates: Rates) -> Floats:
    """With the log rate first. Positive values are interpolated by their logarithms."""
    return np.column_stack(rates._replace(by_shape=np.log(rates.by_shape + TINY)))


def from_columns(model: Model, columns: Floats) -> Rates:
    first_shape = 3 + len(model.sensitivity)
    first_score = columns.shape[1] - model.predictor.factor_count
    return Rates(
        log_rate=columns[:, 0],
        slope=columns[:, 1],
        curvature=columns[:, 2],
        sensitivity=columns[:, 3:first_shape],
        by_shape=np.exp(columns[:, first_shape:first_score]),
        score_slope=columns[:, first_score:],
    )


def _typical_species(history: History, rows: Rows, points: Floats) -> tuple[Floats, float]:
    """Of a new species in each row, were its unit new: b with that unit's effect added, and the effect's sd."""
    points = points - points.mean(axis=0)
    knots = np.fromiter(islice(maximin_order(points), WIDTH), np.intp)
    new_unit = history.model.species.unit_count
    in_new_unit = replace(rows[knots], unit=np.full(len(knots), new_unit))
    found = integrate(*history.next_sightings(in_new_unit), history.model.intensity).posteriors
    effects = found.unit_moments()
    coefficients = found.mean.copy()
    coefficients[:, 0] += effects.mean[:, new_unit]
    interpolant = Interpolant.through(points[knots], np.nan_to_num(coefficients), JITTER)
    return interpolant.at(points), float(np.sqrt(effects.variance[:, new_unit].mean()))


def _depletion(history: History, rows: Rows, points: Floats, left_out: Ints) -> Floats:
    """(row): minus the log of the chance that the other samples of its unit missed a typical new species. Eq. 8.11."""
    assert rows.unit is not None
    coefficients, effect_sd = _typical_species(history, rows, points)
    depletion = np.zeros(len(rows))
    for unit in np.unique(rows.unit[rows.unit < history.model.species.unit_count]):
        own = np.flatnonzero(rows.unit == unit)
        members = np.flatnonzero(history.rows.unit == unit)
        some = members[:MAX_UNIT_SAMPLES]  # the history's order is a shuffled one
        past = history.rows[some]
        predictors = coefficients[own] @ past.x.T + past.offset + effect_sd * _NODES[:, None, None]
        searched = history.searched[some] * (history.original[some] != left_out[own, None])
        missed = np.prod(1 - searched * ndtr(predictors / np.sqrt(past.noise)), axis=2)
        missed_by_all = missed ** (len(members) / max(len(some), 1))
        depletion[own] = -np.log(np.average(missed_by_all, axis=0, weights=_WEIGHTS) + TINY)
    return depletion


def _interpolated_rates(
    history: History, rows: Rows, left_out: Ints, exact: Callable[[Ints], Rates], team: Workers
) -> Rates:
    """`exact` gives the rates of some rows. `left_out` is the fitted sample that each row replaces, or -1."""
    if min(len(rows), len(history.rows)) <= MAX_EXACT:
        return exact(np.arange(len(rows)))
    points = row_points(history.model, rows)
    if rows.unit is not None:
        points = np.column_stack([points, _depletion(history, rows, points, left_out)])
    if not np.isfinite(points).all():
        return exact(np.arange(len(rows)))
    columns = interpolated(
        lambda chosen: as_columns(exact(chosen)), points, len(history.rows), team, TOLERANCE, JITTER
    )
    return from_columns(history.model, columns)


def all_left_out(model: Model, team: Workers, stand_ins: Rows | None = None) -> Rates:
    """`History.rates_left_out` for every fitted sample, in the model's order."""
    history = History.of(model)
    rows = model.rows if stand_ins is None else stand_ins

    def exact(chosen: Ints) -> Rates:
        return history.rates_left_out(model.order[chosen], team, rows)

    return _interpolated_rates(history, rows[model.order], model.order, exact, team)


def all_alone(model: Model, rows: Rows, team: Workers) -> Rates:
    """`History.rates_alone` for many rows. A rate then depends, within the tolerance, on which others are asked for."""
    history = History.of(model)

    def exact(chosen: Ints) -> Rates:
        return history.rates_alone(rows[chosen], team)

    return _interpolated_rates(history, rows, np.full(len(rows), -1), exact, team)
