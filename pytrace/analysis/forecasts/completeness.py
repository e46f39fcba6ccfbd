"""How complete the survey is: coverage, the effort to reach a goal, the whole pool, and a check of the rare end."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.special import gammaincc, ndtri

from pytrace.analysis.forecasts import rates
from pytrace.analysis.forecasts.discovery import MAX_EFFORT, advise_on_forecast, forecast_counts
from pytrace.engine.discovery.pool import log_share_seen
from pytrace.engine.prediction.draws import Stream, generator
from pytrace.errors import InputError, advise
from pytrace.numerics.arrays import Floats
from pytrace.numerics.sampling import count_interval
from pytrace.numerics.workers import workers
from pytrace.record.record import Record
from pytrace.record.variables import summarised
from pytrace.support.arguments import between, positive, whole

MAX_POOL_RATIO = 2.0
"""The data bound the pool if its 90% interval's upper end is at most this multiple of the lower."""
POOL_ERROR = 0.7
"""No sample tells how the rarest species are spread. This allows for that, as a deviation of the log of the unseen."""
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
        new_species, sensitivity = rates.mean_rates(record, effort + 1, team)
    deficit = new_species * record.model.searched.sum() / record.survey.n_presences
    half_width = ndtri((1 + level) / 2) * np.linalg.norm(sensitivity, axis=1)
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


def _pool_draws(record: Record) -> Floats:
    """Eq. 8.8."""
    seen = len(record.species)
    kappa = record.posterior["kappa"].values.ravel()
    delta = record.posterior["delta"].values.ravel()
    with workers(1):
        log_share = np.resize(log_share_seen(record.model, kappa, delta), max(len(kappa), POOL_DRAWS))
    rng = generator(record.draws.seed, Stream.FORECAST, 2)
    unseen = seen * np.expm1(np.minimum(-log_share, 30)) * rng.lognormal(0, POOL_ERROR, len(log_share))
    return np.asarray(seen + rng.poisson(np.minimum(unseen, 1e15)))  # both limits only prevent an overflow


def _bias_corrected_chao2(record: Record) -> float:
    singletons, doubletons = rates.observed_spectrum(record)[:2]
    unseen = (1 - 1 / record.survey.n_samples) * singletons * (singletons - 1) / (2 * doubletons + 2)
    return float(len(record.species) + unseen)


def pool(record: Record, level: float) -> xr.Dataset:
    tail = (1 - between("level", level, 0, 1)) / 2
    totals = _pool_draws(record) if "delta" in record.posterior else None
    is_bounded = totals is not None and bool(
        np.quantile(totals, 0.95) <= MAX_POOL_RATIO * np.quantile(totals, 0.05)
    )
    if totals is not None and is_bounded:
        lower, estimate, upper = np.quantile(totals, [tail, 0.5, 1 - tail])
        statement = (
            f"The whole pool holds about {estimate:,.0f} species ({lower:,.0f} to {upper:,.0f}), if species too rare "
            "to have been found follow the same law as the rest."
        )
    else:
        lower, upper = _bias_corrected_chao2(record), np.inf
        estimate = np.nan
        cause = "this fit's options fix its tail" if totals is None else "too many may be too rare to find"
        statement = (
            f"The data do not bound the whole pool of species: {cause}. Chao2's lower bound is {lower:,.0f}."
        )
    result = summarised("species in the whole pool", level, {}, estimate=estimate, lower=lower, upper=upper)
    return result.assign(bounded=is_bounded).assign_attrs(statement=statement)


def _poisson_quantile(means: Floats, share: float) -> Floats:
    counts = np.arange(int(means.max() + 10 * np.sqrt(means.max()) + 10))
    at_most = gammaincc(counts + 1, means[:, None])
    return np.asarray(np.sum(at_most < share, axis=1))


def frequencies(record: Record, level: float) -> xr.Dataset:
    tail = (1 - between("level", level, 0, 1)) / 2
    possible = slice(record.survey.n_samples)
    with workers() as team:
        expected = rates.spectrum(record, team).expected[possible]
    return summarised(
        "species by their number of presences",
        level,
        {"presences": np.arange(1, len(expected) + 1)},
        observed=rates.observed_spectrum(record)[possible],
        estimate=expected,
        lower=_poisson_quantile(expected, tail),
        upper=_poisson_quantile(expected, 1 - tail),
    )
