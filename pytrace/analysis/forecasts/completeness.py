"""How complete the survey is: coverage, the effort to reach a goal, the whole pool, and a check of the rare end."""

import numpy as np
import xarray as xr
from scipy.special import gammaincc, ndtri

from pytrace.analysis.forecasts import rates as outlooks
from pytrace.analysis.forecasts.discovery import MOST_EFFORT, advise_on_forecast, forecast_counts
from pytrace.engine.discovery.pool import log_share_seen
from pytrace.engine.prediction.draws import Stream, generator
from pytrace.errors import InputError, advise
from pytrace.numerics.arrays import Floats
from pytrace.numerics.workers import workers
from pytrace.record.record import Record
from pytrace.record.variables import summarised
from pytrace.support.arguments import between, positive, whole

WIDEST_POOL = 2.0
"""The data bound the pool if its 90% interval's upper end is at most this multiple of the lower."""
POOL_ERROR = 0.7
"""No sample tells how the rarest species are spread. This allows for that, as a deviation of the log of the unseen."""


def _coverage(record: Record, effort: int, level: float) -> dict[str, Floats]:
    with workers() as team:
        rates, loadings = outlooks.mean_rates(record, effort + 1, team)
    share = rates * record.model.searched.sum() / record.survey.n_presences
    spread = np.linalg.norm(loadings, axis=1)
    reach = ndtri((1 + level) / 2) * spread
    shares = {"estimate": share, "lower": share * np.exp(reach), "upper": share * np.exp(-reach)}
    return {name: np.clip(1 - values, 0, 1) for name, values in shares.items()}


def coverage(record: Record, effort: int, level: float) -> xr.Dataset:
    effort, level = whole("effort", effort, least=0, most=MOST_EFFORT), between("level", level, 0, 1)
    advise_on_forecast(record, effort)
    return summarised(
        "sample coverage", level, {"effort": np.arange(effort + 1)}, **_coverage(record, effort, level)
    )


def effort_needed(record: Record, share: float | None, new_species: float | None, level: float) -> xr.Dataset:
    if (share is None) == (new_species is None):
        raise InputError("Give one goal: either coverage or new_species.")
    goal = between("coverage", share, 0, 1) if new_species is None else positive("new_species", new_species)
    tail, horizon = (1 - between("level", level, 0, 1)) / 2, record.survey.n_samples
    while True:
        horizon = min(horizon, MOST_EFFORT)
        if new_species is None:
            curves = _coverage(record, horizon, level)
        else:
            mean, counts = forecast_counts(
                record, horizon, 1000, generator(record.draws.seed, Stream.FORECAST)
            )
            ends = np.quantile(counts, [tail, 1 - tail], axis=1, method="inverted_cdf")
            curves = {
                name: np.append(0, curve)
                for name, curve in zip(("estimate", "lower", "upper"), (mean, *ends), strict=True)
            }
        # The hopeful curve gives the least effort.
        names = {"estimate": "estimate", "lower": "upper", "upper": "lower"}
        found = {
            name: float(np.argmax(curves[own] >= goal)) if curves[own].max() >= goal else np.inf
            for name, own in names.items()
        }
        if np.isfinite(found["upper"]) or horizon >= min(MOST_EFFORT, 64 * record.survey.n_samples):
            break
        horizon *= 4
    if np.isinf(found["estimate"]):
        advise(f"That goal is not expected to be reached within {horizon:,} further samples.")
    else:
        advise_on_forecast(record, int(found["estimate"]))
    return summarised("further samples needed", level, {}, **found)


def pool(record: Record, level: float) -> xr.Dataset:
    tail, seen = (1 - between("level", level, 0, 1)) / 2, len(record.species)
    once, twice = outlooks.observed_spectrum(record)[:2]
    totals, is_bounded = np.full(1, np.inf), False
    if "delta" in record.posterior:
        with workers(1):
            logs = log_share_seen(
                record.model, *(record.posterior[name].values.ravel() for name in ("kappa", "delta"))
            )
        rng = generator(record.draws.seed, Stream.FORECAST, 2)
        unseen = seen * np.expm1(np.minimum(-np.resize(logs, max(len(logs), 4000)), 30))
        totals = seen + rng.poisson(np.minimum(unseen * rng.lognormal(0, POOL_ERROR, len(unseen)), 1e15))
        is_bounded = bool(np.quantile(totals, 0.95) <= WIDEST_POOL * np.quantile(totals, 0.05))
    if is_bounded:
        lower, estimate, upper = np.quantile(totals, [tail, 0.5, 1 - tail])
        statement = (
            f"The whole pool holds about {estimate:,.0f} species ({lower:,.0f} to {upper:,.0f}), if species too rare "
            "to have been found follow the same law as the rest."
        )
    else:
        chao2 = seen + (1 - 1 / record.survey.n_samples) * once * (once - 1) / (2 * twice + 2)
        lower, estimate, upper = chao2, np.nan, np.inf
        cause = (
            "too many may be too rare to find"
            if "delta" in record.posterior
            else "this fit's options fix its tail"
        )
        statement = (
            f"The data do not bound the whole pool of species: {cause}. Chao2's lower bound is {lower:,.0f}."
        )
    result = summarised("species in the whole pool", level, {}, estimate=estimate, lower=lower, upper=upper)
    return result.assign(bounded=is_bounded).assign_attrs(statement=statement)


def frequencies(record: Record, level: float) -> xr.Dataset:
    tail, most = (1 - between("level", level, 0, 1)) / 2, record.survey.n_samples
    with workers() as team:
        expected = outlooks.expected_spectrum(record, team).expected[:most]
    # Poisson quantiles: gammaincc(k + 1, mean) is the chance of at most k.
    counts = np.arange(int(expected.max() + 10 * np.sqrt(expected.max()) + 10))
    lower, upper = (
        np.sum(gammaincc(counts + 1, expected[:, None]) < share, axis=1) for share in (tail, 1 - tail)
    )
    arrays = {
        "observed": outlooks.observed_spectrum(record)[:most],
        "estimate": expected,
        "lower": lower,
        "upper": upper,
    }
    return summarised(
        "species by their number of presences",
        level,
        {"presences": np.arange(1, len(expected) + 1)},
        **arrays,
    )
