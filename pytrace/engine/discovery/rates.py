"""The expected number of new species in each of a run of future samples (eq. 8.1 and 8.2)."""

from dataclasses import dataclass, replace

import numpy as np

from pytrace.engine.discovery.novelty import Adjusted
from pytrace.engine.model.fitted import Model
from pytrace.engine.prediction.many_rates import MAX_EXACT
from pytrace.engine.prediction.samples import Samples
from pytrace.engine.prediction.unseen import History, Rates
from pytrace.numerics.arrays import Floats, Ints
from pytrace.numerics.sampling import spread_order, weighted_quantile_positions
from pytrace.numerics.workers import Tick, Workers, quiet

MAX_PROBES = 128
"""Fitted samples whose rates are averaged: two blocks of patterns."""
KNOTS_PER_DOUBLING = 4
KNOTS_PER_DOUBLING_IF_LARGE = 2
"""In a large survey, where each is dear. Against four, forecasts for three real surveys moved by under 0.4%."""
MAX_DOUBLINGS = 20


@dataclass(frozen=True)
class RateCurve:
    """Future samples, in the order they will be taken."""

    rate: Floats
    """(step): the expected number of new species."""
    sensitivity: Floats
    """(step, error): of the log rate."""
    by_shape: Floats
    """(step, draw): the factor by which each draw of the law of commonness changes the rate."""
    candidates: Rates
    """The samples that may be taken, each as if it were the next."""
    planned: Samples | None
    """The candidates, if step k takes the kth. None if each step takes one at random."""
    past_effort: float
    """The fitted samples' worth, in the units of `candidates.rate`."""
    dispersion: float = 0.0
    """Of a sample's new species about its own rate (eq. 8.5)."""

    def with_errors(self, sensitivity: Floats) -> "RateCurve":
        return replace(self, sensitivity=np.hstack([self.sensitivity, sensitivity]))


def _beside_shape(model: Model, sensitivity: Floats) -> Floats:
    """The shape's draws already hold the uncertainty of the scale and the tail."""
    if not model.intensity.shape.is_learned:
        return sensitivity
    return sensitivity[:, ~model.sensitivity.moves_only_commonness]


def planned_curve(
    model: Model, future: Adjusted, past: Rates, team: Workers, tick: Tick = quiet
) -> RateCurve:
    """`past` has the fitted samples' rates when left out, in the model's order."""
    history = History.of(model)
    rates = history.rates_in_turn(future.samples.rows, team, tick)
    candidates = history.rates_alone(future.samples.rows, team)
    return RateCurve(
        rates.rate,
        np.hstack([_beside_shape(model, future.shrunk(rates.sensitivity)), future.sensitivity]),
        rates.by_shape,
        candidates,
        future.samples,
        float(past.rate.sum()),
    )


def _probes(past: Rates, ranked: Ints) -> tuple[Ints, Floats]:
    """Samples whose weighted rates give the mean rate. Picking them in proportion to it keeps that steady."""
    count = len(ranked)
    if count <= MAX_PROBES:
        return np.arange(count), np.full(count, 1 / count)
    probes = weighted_quantile_positions(past.rate, ranked, MAX_PROBES)
    return probes, past.rate.mean() / past.rate[probes] / MAX_PROBES


def _further_samples(count: int) -> Ints:
    """The numbers of them after which the mean rate is measured."""
    is_large = count > MAX_EXACT
    per_doubling = KNOTS_PER_DOUBLING_IF_LARGE if is_large else KNOTS_PER_DOUBLING
    doublings = np.arange(per_doubling * MAX_DOUBLINGS) / per_doubling
    # With two samples to spare, the knot at twice the effort serves a forecast for as many samples again.
    return np.unique(np.round((count + 2 * is_large) * (2**doublings - 1)).astype(int))


def similar_curve(model: Model, effort: int, past: Rates, team: Workers, tick: Tick = quiet) -> RateCurve:
    """Future samples from the population that the fitted ones came from. Eq. 8.2.

    Each fitted sample, with its covariates and its effect, stands in for a future one. It is left out of the
    past meanwhile, as a real future sample would be: a mere repeat finds less. The mean rate is measured
    after a few numbers of further samples and interpolated, being close to a power of the total effort.
    The numbers do not depend on `effort`, so a longer forecast extends a shorter one.
    """
    history = History.of(model)
    count = len(model.predictor)
    ranked = np.argsort(past.log_rate, kind="stable")
    probes, weights = _probes(past, ranked)

    further = _further_samples(count)
    taken = (count + further) * (1 - 1 / count)  # a probe and its repeats are left out
    knots = int(np.searchsorted(taken, count + effort - 1)) + 1

    lap = model.order[spread_order(past.log_rate)]
    log_rates = []
    sensitivities = []
    by_shape = []
    for number, steps in zip(further[:knots], np.array_split(np.arange(effort), knots), strict=True):
        repeats = np.resize(lap, number)
        rates = history.after(model.rows[repeats], repeats).rates_left_out(model.order[probes], team)
        parts = weights * rates.rate
        log_rates.append([np.log(parts.sum())])
        sensitivities.append(parts @ _beside_shape(model, rates.sensitivity) / parts.sum())
        by_shape.append(parts @ rates.by_shape / parts.sum())
        tick(len(steps))

    log_efforts = np.log(count + np.arange(effort))
    interpolation = np.column_stack(
        [np.interp(log_efforts, np.log(taken[:knots]), row) for row in np.eye(knots)]
    )
    # The fitted samples are themselves a sample of those that might be taken.
    sampling_sd = past.rate.std() / past.rate.mean() / np.sqrt(count)
    return RateCurve(
        rate=np.exp(interpolation @ np.ravel(log_rates)),
        sensitivity=np.column_stack([interpolation @ np.array(sensitivities), np.full(effort, sampling_sd)]),
        by_shape=interpolation @ np.array(by_shape),
        candidates=past,
        planned=None,
        past_effort=float(past.rate.sum()),
    )
