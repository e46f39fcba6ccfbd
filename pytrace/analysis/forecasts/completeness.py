"""How complete the survey is: coverage, the effort to reach a goal, the whole pool, and a check of the rare end."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.special import comb, gammaincc, ndtri

from pytrace.analysis.forecasts import rates
from pytrace.analysis.forecasts.discovery import MAX_EFFORT, advise_on_forecast, forecast_counts
from pytrace.engine.discovery.forecast import MAX_POISSON_MEAN
from pytrace.engine.discovery.pool import is_resolved, unseen_species
from pytrace.engine.discovery.spectrum import MAX_PRESENCES
from pytrace.engine.prediction.draws import Stream, generator
from pytrace.errors import InputError, advise
from pytrace.numerics.arrays import TINY, Floats
from pytrace.numerics.sampling import count_interval
from pytrace.numerics.workers import workers
from pytrace.record.record import Record
from pytrace.record.variables import summarised
from pytrace.support.arguments import between, positive, whole

MAX_POOL_RATIO = 2.0
"""The data bound the pool only if its 90% interval ends within this multiple of its lower limit."""
FEW_LEFT = 0.1
"""Of the seen species. With fewer unseen ones, their Poisson error is most of the pool's."""
POOL_DRAWS = 4000
MAX_HORIZON = 64
"""Times the fitted samples. A goal that lies further off is called out of reach."""


class _Curves(NamedTuple):
    """Over 0, 1, 2, ... further samples."""

    estimate: Floats
    lower: Floats
    upper: Floats


def _coverage(record: Record, effort: int, level: float) -> _Curves:
    """Eq. 8.7."""
    with workers() as team:
        rate, log_sd = rates.mean_rates(record, effort + 2, team)
    new_species = rate[:-1]
    # Which species happen to be unseen is a matter of chance too.
    chance_variance = np.maximum(new_species - rate[1:], 0) / np.maximum(new_species**2, TINY)
    log_sd = np.sqrt(log_sd[:-1] ** 2 + np.log1p(chance_variance))
    deficit = new_species * record.model.searched.sum() / record.survey.n_presences
    half_width = ndtri((1 + level) / 2) * log_sd
    return _Curves(
        estimate=np.clip(1 - deficit, 0, 1),
        lower=np.clip(1 - deficit * np.exp(half_width), 0, 1),
        upper=np.clip(1 - deficit * np.exp(-half_width), 0, 1),
    )


def coverage(record: Record, effort: int, level: float) -> xr.Dataset:
    effort = whole("effort", effort, least=0, most=MAX_EFFORT)
    level = between("level", level, 0, 1)
    advise_on_forecast(record, effort)
    curves = _coverage(record, effort, level)
    return summarised("sample coverage", level, {"effort": np.arange(effort + 1)}, **curves._asdict())


def _new_species(record: Record, effort: int, level: float) -> _Curves:
    forecast = forecast_counts(record, effort, 1000, generator(record.draws.seed, Stream.FORECAST))
    lower, upper = count_interval(forecast.draws, level)
    return _Curves(np.append(0, forecast.mean), np.append(0, lower), np.append(0, upper))


def _first_reaching(curve: Floats, goal: float) -> float:
    return float(np.argmax(curve >= goal)) if curve.max() >= goal else np.inf


def effort_needed(record: Record, share: float | None, new_species: float | None, level: float) -> xr.Dataset:
    if (share is None) == (new_species is None):
        raise InputError("Give one goal: either coverage or new_species.")
    goal = between("coverage", share, 0, 1) if new_species is None else positive("new_species", new_species)
    curves_up_to = _coverage if new_species is None else _new_species
    level = between("level", level, 0, 1)
    max_horizon = min(MAX_EFFORT, MAX_HORIZON * record.survey.n_samples)
    horizon = min(record.survey.n_samples, max_horizon)
    curves = curves_up_to(record, horizon, level)
    while curves.lower.max() < goal and horizon < max_horizon:
        horizon = min(4 * horizon, max_horizon)
        curves = curves_up_to(record, horizon, level)

    estimate = _first_reaching(curves.estimate, goal)
    if np.isinf(estimate):
        advise(f"That goal is not expected to be reached within {horizon:,} further samples.")
    else:
        advise_on_forecast(record, int(estimate))
    # The hopeful curve gives the least effort.
    lower, upper = _first_reaching(curves.upper, goal), _first_reaching(curves.lower, goal)
    return summarised("further samples needed", level, {}, estimate=estimate, lower=lower, upper=upper)


class _Pool(NamedTuple):
    totals: Floats
    """Draws."""
    limits: Floats
    """Draws of Chao's lower limit, which holds whatever the law."""
    thins_out: bool
    """Whether species clearly grow fewer towards rarity, within the range that the survey can see."""


def _missed_at_least(record: Record, rng: np.random.Generator) -> Floats:
    """Draws of Chao's limit, carried down from the two rarest classes that the table keeps. Eq. 8.8."""
    n = record.survey.n_samples
    k = record.model.min_prevalence
    observed = np.bincount(record.occurrences.prevalence, minlength=k + 2)[k : k + 2]
    rarest, next_rarest = rng.gamma(observed[:, None], size=(2, POOL_DRAWS))
    inverse_odds = (n - k) * rarest / ((k + 1) * (next_rarest + 1))
    m = np.arange(k)[:, None]
    return np.asarray(rarest * np.sum(comb(n, m) / comb(n, k) * inverse_odds ** (k - m), axis=0))


def _pool_draws(record: Record) -> _Pool:
    model = record.model
    with workers() as team:
        unseen = np.resize(unseen_species(model), POOL_DRAWS)
        once, twice = rates.spectrum(record, team).expected_by_draw(model.intensity.shape)[:2]
    # A log series, whose pool is endless, has half as many doubletons as singletons.
    thins_out = model.min_prevalence == 1 and np.mean((once < 2 * twice) | (once < 1)) >= 0.95
    thins_out &= is_resolved(model.intensity) or np.median(unseen) < FEW_LEFT * len(record.species)
    rng = generator(record.draws.seed, Stream.FORECAST, 2)
    totals, limits = (
        len(record.species) + rng.poisson(np.minimum(more, MAX_POISSON_MEAN))
        for more in (unseen, _missed_at_least(record, rng))
    )
    return _Pool(totals.astype(float), limits.astype(float), bool(thins_out))


def _bias_corrected_chao2(record: Record) -> float:
    singletons, doubletons = rates.observed_spectrum(record)[:2]
    unseen = (1 - 1 / record.survey.n_samples) * singletons * (singletons - 1) / (2 * doubletons + 2)
    return float(len(record.species) + unseen)


def _pool_result(level: float, estimate: float, lower: float, upper: float, statement: str) -> xr.Dataset:
    result = summarised("species in the whole pool", level, {}, estimate=estimate, lower=lower, upper=upper)
    return result.assign(bounded=bool(np.isfinite(estimate))).assign_attrs(statement=statement)


def pool(record: Record, level: float) -> xr.Dataset:
    tail = (1 - between("level", level, 0, 1)) / 2
    unbounded = "The data do not bound the whole pool of species"
    if not record.model.intensity.shape.is_learned:
        lower = _bias_corrected_chao2(record)
        statement = f"{unbounded}: this fit's options fix its law. Chao2's lower bound is {lower:,.0f}."
        return _pool_result(level, np.nan, lower, np.inf, statement)
    totals, limits, thins_out = _pool_draws(record)
    if not thins_out or np.quantile(totals, 0.95) > MAX_POOL_RATIO * np.quantile(limits, 0.05):
        lower = float(np.quantile(limits, tail, method="inverted_cdf"))
        statement = f"{unbounded}: any number may be too rare to find. It holds at least {lower:,.0f}."
        return _pool_result(level, np.nan, lower, np.inf, statement)
    lower, estimate, upper = np.quantile(totals, [tail, 0.5, 1 - tail], method="inverted_cdf")
    upper = np.inf if upper > MAX_POISSON_MEAN / 2 else upper
    statement = (
        f"The whole pool holds about {estimate:,.0f} species ({lower:,.0f} to {upper:,.0f}), if species too rare "
        "to have been found follow on smoothly from the rest."
    )
    return _pool_result(level, estimate, lower, upper, statement)


def _poisson_quantile(means: Floats, share: float) -> Floats:
    """For each row of `means`, of the even mixture of Poisson laws with those means. By bisection."""
    below = np.full(len(means), -1.0)
    above = np.ceil(means.max(axis=1) + 10 * np.sqrt(means.max(axis=1)) + 10)
    while np.any(above - below > 1):
        middle = np.ceil((below + above) / 2)
        is_reached = gammaincc(middle[:, None] + 1, means).mean(axis=1) >= share
        above = np.where(is_reached, middle, above)
        below = np.where(is_reached, below, middle)
    return np.asarray(above, int)


def frequencies(record: Record, level: float) -> xr.Dataset:
    tail = (1 - between("level", level, 0, 1)) / 2
    possible = slice(min(record.survey.n_samples, MAX_PRESENCES))
    with workers() as team:
        spectrum = rates.spectrum(record, team)
    expected = spectrum.expected[possible]
    by_draw = spectrum.expected_by_draw(record.model.intensity.shape)[possible]
    return summarised(
        "species by their number of presences",
        level,
        {"presences": np.arange(1, len(expected) + 1)},
        observed=rates.observed_spectrum(record)[possible],
        estimate=expected,
        lower=_poisson_quantile(by_draw, tail),
        upper=_poisson_quantile(by_draw, 1 - tail),
    )
