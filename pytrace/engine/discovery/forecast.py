"""The number of new species in further samples: its mean, and draws from its predictive distribution."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from pytrace.engine.model.fitted import Model
from pytrace.engine.prediction.unseen import Rates, Search
from pytrace.numerics.arrays import Floats, Ints, Rows
from pytrace.numerics.workers import Tick, Workers, quiet

MOST_PROBES = 128
_GOLDEN = (np.sqrt(5) - 1) / 2


@dataclass(frozen=True)
class Outlook:
    """Future samples, in the order they will be taken."""

    rate: Floats
    """The expected number of new species in each."""
    loadings: Floats
    """(step, score): of the log rate."""
    kinds: Rates
    """The kinds of sample that may be taken, each as if it were the next."""
    shared: Floats
    """(kind, score): loadings of the offset on the errors that all future samples share."""
    in_order: bool
    """Whether step k is of kind k, and not of a kind picked at random."""
    past_effort: float
    """The fitted samples' worth, in the units of `kinds.rate`."""

    def corrected(self, log_factor: Floats, loadings: Floats) -> "Outlook":
        """With each step's rate multiplied by an uncertain factor."""
        return replace(
            self, rate=self.rate * np.exp(log_factor), loadings=np.hstack([self.loadings, loadings])
        )


def known_samples(model: Model, future: Rows, past: Rates, team: Workers, tick: Tick = quiet) -> Outlook:
    """`past` has the fitted samples' rates when left out, in the model's order."""
    search = Search.of(model)
    rates = search.in_turn(future, team, tick)
    return Outlook(
        rates.rate,
        rates.loadings,
        search.alone(future, team),
        model.shared(future.x),
        True,
        float(past.rate.sum()),
    )


def similar_samples(model: Model, effort: int, kinds: Rates, team: Workers, tick: Tick = quiet) -> Outlook:
    """Future samples from the population that the fitted ones came from.

    Each fitted sample, with its covariates and its effect, stands in for a future one. It is left out of the
    past meanwhile, as a real future sample would be: a mere repeat finds less. The mean rate is measured
    after a few numbers of further samples and interpolated, being close to a power of the total effort.
    The numbers do not depend on `effort`, so a longer forecast extends a shorter one.
    """
    search, count = Search.of(model), len(model.x)
    ranked = np.argsort(kinds.log_rate, kind="stable")
    if count <= MOST_PROBES:
        probes, weights = np.arange(count), np.full(count, 1 / count)
    else:  # picked in proportion to their rate, which keeps the estimate steady
        marks = (np.arange(MOST_PROBES) + 0.5) / MOST_PROBES * kinds.rate.sum()
        probes = ranked[np.searchsorted(np.cumsum(kinds.rate[ranked]), marks)]
        weights = kinds.rate.mean() / kinds.rate[probes] / MOST_PROBES
    steps = np.unique(np.round(count * (2 ** (np.arange(80) / 4) - 1)).astype(int))
    taken = (count + steps) * (1 - 1 / count)
    used = int(np.searchsorted(taken, count + effort - 1)) + 1
    # Every run of this sequence holds poor and rich samples in their true shares, and each lap holds all.
    lap = model.order[ranked[np.argsort(np.argsort((0.5 + np.arange(count) * _GOLDEN) % 1))]]
    measured = []
    for step, share in zip(steps[:used], np.array_split(np.arange(effort), used), strict=True):
        repeats = np.resize(lap, step)
        rates = search.after(model.fitted_rows[repeats], repeats).left_out(model.order[probes], team)
        parts = weights * rates.rate
        measured.append([np.log(parts.sum()), *(parts @ rates.loadings / parts.sum())])
        tick(len(share))
    at, known = np.log(count + np.arange(effort)), np.log(taken[:used])
    curves = np.column_stack([np.interp(at, known, column) for column in np.array(measured).T])
    return Outlook(
        np.exp(curves[:, 0]), curves[:, 1:], kinds, np.zeros((count, 1)), False, float(kinds.rate.sum())
    )


def _normals(rng: np.random.Generator, rows: int, draws: int) -> Floats:
    """Standard normals, one from each of `draws` equally likely intervals in every row."""
    intervals = rng.permuted(np.tile(np.arange(draws), (rows, 1)), axis=1)
    return np.asarray(ndtri((intervals + rng.random((rows, draws))) / draws))


def _depletion(outlook: Outlook, effort: Floats) -> float:
    """The power of the total effort at which the rate falls."""
    elapsed = np.log1p((np.cumsum(effort) - effort) / outlook.past_effort)
    fall = np.log(np.maximum(effort, 1e-300)) - np.log(np.maximum(outlook.rate, 1e-300))
    return float(np.clip((effort * elapsed) @ fall / max(effort @ elapsed**2, 1e-300), 0, 3))


def draw_effects(model: Model, shared: Floats, draws: int, rng: np.random.Generator) -> Floats:
    """(sample, draw): new samples' effects about their mean, with the errors that they share."""
    variance = model.law.variance * np.exp(model.law.variance_spread * _normals(rng, 1, draws))
    return np.sqrt(variance) * _normals(rng, len(shared), draws) + shared @ _normals(
        rng, shared.shape[1], draws
    )


def draw_means(
    model: Model, outlook: Outlook, effects: Floats | None, draws: int, rng: np.random.Generator
) -> Floats:
    """(step, draw): the Poisson means, given drawn hyperparameters, samples and sample effects.

    A sample with a high effect finds more, as if it were several samples, and leaves less for later ones.
    Each step's draws are scaled to have the mean that was computed exactly.
    """
    kinds, steps = outlook.kinds, len(outlook.rate)
    if effects is not None:
        law, expected = model.law, kinds.rate
        # The slope and curvature were taken with the effect integrated out; undo that smoothing.
        sharpen = 1 / (1 - law.variance * kinds.curvature[:, None])
        logs = sharpen * effects * (kinds.slope[:, None] - kinds.curvature[:, None] * effects / 2)
        worth = np.exp(logs - logs.max(axis=1, keepdims=True))
    else:
        expected = np.full(steps, kinds.rate.mean())
        worth = kinds.rate[rng.integers(len(kinds.rate), size=(steps, draws))] + 1e-300
    worth /= worth.mean(axis=1, keepdims=True)
    spent = expected[:, None] * worth
    drawn, usual = (outlook.past_effort + np.cumsum(e, axis=0) - e / 2 for e in (spent, expected[:, None]))
    logs = outlook.loadings @ _normals(rng, outlook.loadings.shape[1], draws)
    means = (
        worth * (drawn / usual) ** -_depletion(outlook, expected) * np.exp(logs - logs.max(1, keepdims=True))
    )
    return np.asarray(means * (outlook.rate / means.mean(axis=1))[:, None])


def draw_counts(
    model: Model, outlook: Outlook, draws: int, rng: np.random.Generator
) -> tuple[Ints, Floats | None]:
    """(step, draw): the cumulative number of new species, and the sample effects behind it where they are drawn."""
    enough = max(draws, 1000)  # the scaling in draw_means needs many draws to be harmless
    effects = draw_effects(model, outlook.shared, enough, rng) if outlook.in_order else None
    means = draw_means(model, outlook, effects, enough, rng)[:, :draws]
    return np.cumsum(rng.poisson(np.minimum(means, 1e12)), axis=0), effects
