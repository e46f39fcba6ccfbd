"""Forecasts of new species."""

from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pytrace.analysis.forecasts.by_taxon import split_forecast
from pytrace.analysis.forecasts.filtering import filtering_advice
from pytrace.analysis.forecasts.rates import rate_curve
from pytrace.analysis.newdata import NewData, samples_of
from pytrace.analysis.whole_survey import assessed_positions
from pytrace.engine.discovery.forecast import draw_counts
from pytrace.engine.discovery.novelty import beyond_range
from pytrace.engine.discovery.seen_species import Forecast, first_arrivals
from pytrace.engine.paper import forecast as truncated
from pytrace.engine.prediction.draws import Draws, Stream, generator
from pytrace.engine.prediction.samples import Samples, repeated_samples
from pytrace.errors import InputError, advise, listing
from pytrace.numerics.arrays import Flags, Floats, Ints
from pytrace.numerics.sampling import count_interval
from pytrace.numerics.workers import Tick, quiet, workers
from pytrace.record.record import Record
from pytrace.record.variables import summarised
from pytrace.support.arguments import between, seed_of, whole
from pytrace.support.progress import progress_bar

MAX_EFFORT = 20_000
"""The time for planned samples grows with the square of their number."""
MAX_CHECKED_EFFORT = 3
"""The most further samples, for each fitted one, at which forecasts have been checked on real surveys."""
MAX_SIMULATED_CELLS = 2e8
"""Species times samples times draws: a few seconds."""
MAX_VALUES = 20_000_000
"""Samples times draws: 160 MB for each of a few arrays."""


def checked_request(effort: object, level: float, draws: int) -> tuple[int, int]:
    between("level", level, 0, 1)
    effort = whole("The number of further samples", effort, most=MAX_EFFORT)
    draws = whole("draws", draws)
    if effort * draws > MAX_VALUES:
        raise InputError(f"{effort:,} samples times {draws:,} draws is over the limit of {MAX_VALUES:,}.")
    return effort, draws


def advise_on_forecast(record: Record, effort: int, x: Floats | None = None) -> None:
    """Say where a forecast goes beyond what the data support."""
    for advice in (
        filtering_advice(record),
        *map(record.diagnostics.get, ("truncation_advice", "law_advice")),
    ):
        if advice:
            advise(advice)
    fitted = record.survey.n_samples
    if effort > MAX_CHECKED_EFFORT * fitted:
        advise(
            f"{effort:,} further samples is more than {MAX_CHECKED_EFFORT} times the {fitted:,} fitted. "
            "That far out the forecast rests on the model's shape, and its interval may be too narrow."
        )
    if x is None:
        return
    is_far = beyond_range(record.model, x) > 0.999  # a standard deviation, or a level with no samples
    if is_far.any():
        advise(
            f"{is_far.any(axis=1).sum():,} of the {len(x):,} future samples lie far outside the sampled range of "
            f"{listing(np.array(record.design.names)[is_far.any(axis=0)])}. The forecast for them is a rough guess."
        )


def forecast_counts(
    record: Record,
    future: Samples | int,
    draws: int,
    rng: np.random.Generator,
    tick: Tick = quiet,
    also_new: Flags | None = None,
) -> Forecast:
    """Of new species. The seen species that `also_new` marks count too."""
    model = record.model
    with workers() as team:
        if model.is_truncated:
            sightings = truncated.first_sightings(
                model, future if isinstance(future, int) else future.rows, tick
            )
            mean = np.cumsum(model.spare * sightings.chance)
            counts = truncated.draw_counts(model, sightings, draws, rng)
            effects = None
        else:
            curve = rate_curve(record, future, team, tick)
            mean = np.cumsum(curve.rate)
            counts, effects = draw_counts(model.shared.law, curve, draws, rng)
        if also_new is None or isinstance(future, int):
            return Forecast(mean, counts)
        # Where there are many such species and samples, fewer distinct draws are made, and repeated.
        distinct = int(np.clip(MAX_SIMULATED_CELLS / max(also_new.sum() * len(future), 1), 100, 1000))
        effects = np.zeros((len(future), distinct)) if effects is None else effects[:, :distinct]
        seen = first_arrivals(Draws.fresh(model, seed_of(rng), distinct), also_new, future, effects, team)
    repeats = np.arange(draws) % distinct
    return Forecast(mean + seen.mean, counts[:, repeats] + seen.draws[:, repeats])


def discover(
    record: Record,
    future: int | NewData,
    level: float,
    draws: int,
    seed: int | None,
    progress: bool | None,
    relative_to: Iterable[Any] | None = None,
    by: str | None = None,
) -> xr.Dataset:
    rng = generator(record.seed_or(seed), Stream.FORECAST)
    samples = None
    ids = None
    if not isinstance(future, int | Real):
        samples, ids = samples_of(record, future)
    effort, draws = checked_request(future if samples is None else len(samples), level, draws)
    advise_on_forecast(record, effort, None if samples is None else samples.rows.x)

    also_new = None
    if relative_to is not None:
        if by is not None:
            raise InputError("A forecast relative to some samples cannot also be split by taxon.")
        part = assessed_positions(record, relative_to)
        also_new = record.occurrences.present[part].sum(axis=0) == 0
        if samples is None and len(part) < len(record.samples):
            order = record.model.order
            samples = repeated_samples(record.model)[np.resize(order[np.isin(order, part)], effort)]

    with progress_bar(progress, "Forecasting", effort, "samples") as tick:
        forecast = forecast_counts(record, effort if samples is None else samples, draws, rng, tick, also_new)
    result = labelled_forecast(forecast.mean, forecast.draws, level, ids)
    return result if by is None else split_forecast(record, result, by, samples, rng)


def labelled_forecast(mean: Floats, counts: Ints, level: float, ids: "pd.Index[Any] | None") -> xr.Dataset:
    """From the cumulative mean (effort) and draws (effort, draw)."""
    lower, upper = count_interval(counts, level)
    coords = {"effort": np.arange(1, len(mean) + 1)}
    result = summarised(
        "cumulative number of new species",
        level,
        coords,
        estimate=mean,
        sd=counts.std(axis=1),
        lower=lower,
        upper=upper,
    )
    result["draws"] = (("effort", "draw"), counts, {"long_name": "draws from the predictive distribution"})
    result = result.assign_coords(draw=np.arange(counts.shape[1]))
    return result if ids is None else result.assign_coords(sample=("effort", np.asarray(ids)))
