"""Forecasts of new species."""

from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pytrace.analysis.forecasts import rates as outlooks
from pytrace.analysis.forecasts.by_taxon import split_forecast
from pytrace.analysis.newdata import NewData, setting_of
from pytrace.engine.discovery import forecast
from pytrace.engine.discovery.calibration import beyond_range
from pytrace.engine.discovery.seen_species import arrivals
from pytrace.engine.paper import spare_columns
from pytrace.engine.prediction.draws import Draws, Stream, generator
from pytrace.engine.prediction.occurrence import Setting
from pytrace.errors import InputError, advise, listing
from pytrace.numerics.arrays import Flags, Floats, Ints
from pytrace.numerics.workers import Tick, quiet, workers
from pytrace.record.record import Record
from pytrace.record.variables import summarised
from pytrace.support.arguments import between, seed_of, whole
from pytrace.support.progress import progress_bar
from pytrace.survey import Survey, occurrences_of
from pytrace.survey.survey import positions

MOST_EFFORT = 20_000
FARTHEST_EFFORT = 3
"""The most further samples, for each fitted one, at which forecasts have been checked on real surveys."""
MOST_SIMULATED_CELLS = 2e8
MOST_VALUES = 20_000_000


def filtering_advice(survey: Survey) -> str | None:
    """Advice if the survey's rarest species seem to have been removed."""
    counts = np.bincount(occurrences_of(survey).prevalence, minlength=7)
    if survey.n_samples < 10 or counts[1:].sum() < 20 or counts[1] > counts[2:7].max() / 4:
        return None
    return (
        f"Only {counts[1]:,} of the {counts[1:].sum():,} species were found in exactly one sample. If rare species "
        "were filtered out, forecasts of new species will be far too low: fit the unfiltered table."
    )


def checked_request(effort: object, level: float, draws: int) -> tuple[int, int]:
    between("level", level, 0, 1)
    effort, draws = whole("The number of further samples", effort, most=MOST_EFFORT), whole("draws", draws)
    if effort * draws > MOST_VALUES:
        raise InputError(f"{effort:,} samples times {draws:,} draws is over the limit of {MOST_VALUES:,}.")
    return effort, draws


def advise_on_forecast(record: Record, effort: int, x: Floats | None = None) -> None:
    """Say where a forecast goes beyond what the data support."""
    for advice in filter(
        None, [filtering_advice(record.survey), record.diagnostics.get("truncation_advice")]
    ):
        advise(advice)
    if effort > FARTHEST_EFFORT * record.survey.n_samples:
        advise(
            f"{effort:,} further samples is more than {FARTHEST_EFFORT} times the {record.survey.n_samples:,} fitted. "
            "That far out the forecast rests on the model's shape, and its interval may be too narrow."
        )
    if x is not None and (far := beyond_range(record.model, x) > 0.999).any():
        advise(
            f"{far.any(axis=1).sum():,} of the {len(x):,} future samples lie far outside the sampled range of "
            f"{listing(np.array(record.design.names)[far.any(axis=0)])}. The forecast for them is a rough guess."
        )


def forecast_counts(
    record: Record,
    future: Setting | int,
    draws: int,
    rng: np.random.Generator,
    tick: Tick = quiet,
    elsewhere: Flags | None = None,
) -> tuple[Floats, Ints]:
    """Cumulative new species: the mean (step), and draws (step, draw). Seen species in `elsewhere` count too."""
    model, effects, rows = record.model, None, future if isinstance(future, int) else future.rows
    with workers() as team:
        if model.is_truncated:
            chances, loadings = spare_columns.first_sighting_chances(model, rows, tick)
            rates, counts = (
                model.spare * chances,
                spare_columns.draw_counts(model, chances, loadings, draws, rng),
            )
        else:
            outlook = outlooks.outlook(record, rows, team, tick)
            rates, (counts, effects) = outlook.rate, forecast.draw_counts(model, outlook, draws, rng)
        if elsewhere is None or isinstance(future, int):
            return np.cumsum(rates), counts
        # Where there are many such species and samples, fewer distinct draws are made, and repeated.
        distinct = int(np.clip(MOST_SIMULATED_CELLS / max(elsewhere.sum() * len(future), 1), 100, 1000))
        effects = np.zeros((len(future), distinct)) if effects is None else effects[:, :distinct]
        mean, found = arrivals(Draws.fresh(model, seed_of(rng), distinct), elsewhere, future, effects, team)
    repeats = np.arange(draws) % distinct
    return np.cumsum(rates) + mean, counts[:, repeats] + found[:, repeats]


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
    rng = generator(record.draws.seed if seed is None else seed_of(seed), Stream.FORECAST)
    setting, ids = (None, None) if isinstance(future, int | Real) else setting_of(record, future)
    effort, draws = checked_request(future if setting is None else len(setting), level, draws)
    advise_on_forecast(record, effort, None if setting is None else setting.rows.x)
    elsewhere = None
    if relative_to is not None:
        if by is not None:
            raise InputError("A forecast relative to some samples cannot also be split by taxon.")
        model, part = record.model, positions(record.samples, relative_to)
        elsewhere = occurrences_of(record.survey).present[part].sum(axis=0)[record.seen] == 0
        if setting is None and len(part) < len(model.x):
            alike = np.resize(model.order[np.isin(model.order, part)], effort)
            setting = Setting.again(model)[alike]
    with progress_bar(progress, "Forecasting", effort, "samples") as tick:
        mean, counts = forecast_counts(
            record, effort if setting is None else setting, draws, rng, tick, elsewhere
        )
    result = labelled_forecast(mean, counts, level, ids)
    return result if by is None else split_forecast(record, result, by, setting, rng)


def labelled_forecast(mean: Floats, counts: Ints, level: float, ids: "pd.Index[Any] | None") -> xr.Dataset:
    """From the cumulative mean (effort) and draws (effort, draw)."""
    lower, upper = np.quantile(
        counts, [(1 - level) / 2, (1 + level) / 2], axis=1, method="inverted_cdf"
    ).astype(float)
    arrays = {"estimate": mean, "sd": counts.std(axis=1), "lower": lower, "upper": upper}
    result = summarised(
        "cumulative number of new species", level, {"effort": np.arange(1, len(mean) + 1)}, **arrays
    )
    result["draws"] = (("effort", "draw"), counts, {"long_name": "draws from the predictive distribution"})
    result = result.assign_coords(draw=np.arange(counts.shape[1]))
    return result if ids is None else result.assign_coords(sample=("effort", np.asarray(ids)))
