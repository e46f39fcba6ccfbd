"""The species accumulation curve."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr
from scipy.sparse import csc_array

from pytrace.analysis.forecasts.discovery import discover
from pytrace.analysis.newdata import NewData
from pytrace.engine.prediction.draws import Stream, generator
from pytrace.record.record import Record
from pytrace.record.variables import summarised
from pytrace.support.arguments import between, seed_of
from pytrace.survey import occurrences_of
from pytrace.survey.survey import positions

ORDERS = 200


def curve(
    record: Record,
    future: int | NewData | None,
    samples: Iterable[Any] | None,
    level: float,
    seed: int | None,
) -> xr.Dataset:
    part, tail = positions(record.samples, samples), (1 - between("level", level, 0, 1)) / 2
    present, count = csc_array(occurrences_of(record.survey).present[part]), len(part)
    seen = np.flatnonzero(np.diff(present.indptr))
    rng = generator(record.draws.seed if seed is None else seed_of(seed), Stream.FORECAST, 1)
    sizes, repeats = np.unique(np.diff(present.indptr)[seen], return_counts=True)
    unfound, mean = repeats.astype(float), []
    for taken in range(count):  # hypergeometric chances of not yet having met a species
        unfound *= np.maximum(1 - sizes / (count - taken), 0)
        mean.append(len(seen) - unfound.sum())
    firsts = (
        np.minimum.reduceat(rng.permutation(count)[present.indices], present.indptr[seen])
        for _ in range(ORDERS)
    )
    curves = np.array([np.cumsum(np.bincount(first, minlength=count)) for first in firsts])
    lower, upper = np.quantile(curves, [tail, 1 - tail], axis=0)
    arrays = {"estimate": np.array(mean), "sd": curves.std(axis=0), "lower": lower, "upper": upper}
    if future is not None:
        forecast = discover(
            record, future, level, 1000, seed, None, None if samples is None else record.samples[part]
        )
        arrays = {
            name: np.append(past, forecast[name] + len(seen) * (name != "sd"))
            for name, past in arrays.items()
        }
    effort = np.arange(1, len(arrays["estimate"]) + 1)
    return summarised("total number of species", level, {"effort": effort}, **arrays).assign_coords(
        is_forecast=("effort", effort > count)
    )
