"""The species accumulation curve."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr
from scipy.sparse import csc_array

from pytrace.analysis.forecasts.discovery import discover
from pytrace.analysis.newdata import NewData
from pytrace.analysis.whole_survey import assessed_positions
from pytrace.engine.prediction.draws import Stream, generator
from pytrace.numerics.arrays import Floats, Ints
from pytrace.record.record import Record
from pytrace.record.variables import summarised
from pytrace.support.arguments import between

ORDERS = 200
"""Random orders of the samples, for the range. Ten of them fall beyond each end of a 90% one."""


def _rarefied(prevalence: Ints, count: int) -> Floats:
    """The mean number of species in 1 to `count` samples, from the hypergeometric chance of not having met each."""
    presences, species = np.unique(prevalence, return_counts=True)
    not_yet_met = species.astype(float)
    mean = np.empty(count)
    for taken in range(count):
        not_yet_met *= np.maximum(1 - presences / (count - taken), 0)
        mean[taken] = len(prevalence) - not_yet_met.sum()
    return mean


def _in_random_order(present: csc_array, seen: Ints, rng: np.random.Generator) -> Ints:
    count = present.shape[0]
    first_found = np.minimum.reduceat(rng.permutation(count)[present.indices], present.indptr[seen])
    return np.cumsum(np.bincount(first_found, minlength=count))


def curve(
    record: Record,
    future: int | NewData | None,
    samples: Iterable[Any] | None,
    level: float,
    seed: int | None,
) -> xr.Dataset:
    part = assessed_positions(record, samples)
    tail = (1 - between("level", level, 0, 1)) / 2
    present = csc_array(record.occurrences.present[part])
    prevalence = np.diff(present.indptr).astype(np.intp)
    seen = np.flatnonzero(prevalence)
    rng = generator(record.seed_or(seed), Stream.FORECAST, 1)
    curves = np.array([_in_random_order(present, seen, rng) for _ in range(ORDERS)])
    lower, upper = np.quantile(curves, [tail, 1 - tail], axis=0)
    mean = _rarefied(prevalence[seen], len(part))
    arrays = {"estimate": mean, "sd": curves.std(axis=0), "lower": lower, "upper": upper}
    if future is not None:
        relative_to = None if samples is None else record.samples[part]
        forecast = discover(record, future, level, 1000, seed, None, relative_to)
        for name in arrays:
            so_far = 0 if name == "sd" else len(seen)
            arrays[name] = np.append(arrays[name], so_far + forecast[name])
    effort = np.arange(1, len(arrays["estimate"]) + 1)
    result = summarised("total number of species", level, {"effort": effort}, **arrays)
    return result.assign_coords(is_forecast=("effort", effort > len(part)))
