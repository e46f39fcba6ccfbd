"""Forecasts of new species."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pytrace._arguments import between, seed_of, whole
from pytrace._progress import progress_bar
from pytrace.analysis.newdata import NewData, setting_of
from pytrace.engine import forecast, spare_columns
from pytrace.engine.arrays import Floats, Ints
from pytrace.engine.draws import Stream, generator
from pytrace.engine.workers import workers
from pytrace.errors import InputError, advise
from pytrace.results.record import Record
from pytrace.results.variables import summarised
from pytrace.survey import Survey

MOST_EFFORT = 20_000
MOST_VALUES = 20_000_000


def filtering_advice(survey: Survey) -> str | None:
    """Advice if the survey's rarest species seem to have been removed."""
    counts = np.bincount(survey._prevalence, minlength=7)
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


def discover(
    record: Record, future: int | NewData, level: float, draws: int, seed: int | None, progress: bool | None
) -> xr.Dataset:
    rng = generator(record.draws.seed if seed is None else seed_of(seed), Stream.FORECAST)
    setting, ids = (None, None) if isinstance(future, int | Real) else setting_of(record, future)
    effort, draws = checked_request(future if setting is None else len(setting), level, draws)
    for advice in filter(
        None, [filtering_advice(record.survey), record.diagnostics.get("truncation_advice")]
    ):
        advise(advice)
    model = record.model
    with workers() as team, progress_bar(progress, "Forecasting", effort, "samples") as tick:
        if model.is_truncated:
            chances, loadings = spare_columns.first_sighting_chances(
                model, effort if setting is None else setting.rows, tick
            )
            rates, counts = (
                model.spare * chances,
                spare_columns.draw_counts(model, chances, loadings, draws, rng),
            )
        else:
            if setting is None:
                outlook = forecast.similar_samples(model, effort, team, tick)
            else:
                outlook = forecast.known_samples(model, setting.rows, team, tick)
            rates, counts = outlook.rate, forecast.draw_counts(model, outlook, draws, rng)
    return labelled_forecast(np.cumsum(rates), counts, level, ids)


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
