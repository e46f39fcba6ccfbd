"""Forecasts of new species."""

from numbers import Real

import numpy as np
import xarray as xr

from pytrace._arguments import between, seed_of, whole
from pytrace._progress import progress_bar
from pytrace.analysis.newdata import NewData, setting_of
from pytrace.engine import forecast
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


def discover(
    record: Record, future: int | NewData, level: float, draws: int, seed: int | None, progress: bool | None
) -> xr.Dataset:
    tail, draws = (1 - between("level", level, 0, 1)) / 2, whole("draws", draws)
    rng = generator(record.draws.seed if seed is None else seed_of(seed), Stream.FORECAST)
    setting, ids = (None, None) if isinstance(future, int | Real) else setting_of(record, future)
    effort = whole(
        "The number of further samples", future if setting is None else len(setting), most=MOST_EFFORT
    )
    if effort * draws > MOST_VALUES:
        raise InputError(f"{effort:,} samples times {draws:,} draws is over the limit of {MOST_VALUES:,}.")
    if advice := filtering_advice(record.survey):
        advise(advice)
    with workers() as team, progress_bar(progress, "Forecasting", effort, "samples") as tick:
        if setting is None:
            outlook = forecast.similar_samples(record.model, effort, team, tick)
        else:
            outlook = forecast.known_samples(record.model, setting.rows, team, tick)
        counts = forecast.draw_counts(record.model, outlook, draws, rng)
    lower, upper = np.quantile(counts, [tail, 1 - tail], axis=1, method="inverted_cdf").astype(float)
    arrays = {"estimate": np.cumsum(outlook.rate), "sd": counts.std(axis=1), "lower": lower, "upper": upper}
    result = summarised(
        "cumulative number of new species", level, {"effort": np.arange(1, effort + 1)}, **arrays
    )
    result["draws"] = (("effort", "draw"), counts, {"long_name": "draws from the predictive distribution"})
    result = result.assign_coords(draw=np.arange(draws))
    return result if ids is None else result.assign_coords(sample=("effort", np.asarray(ids)))
