"""The expected number of species in fitted or new samples."""

import numpy as np
import xarray as xr
from scipy.special import ndtri

from pytrace.analysis.forecasts.rates import unlisted_per_unseen
from pytrace.analysis.newdata import NewData
from pytrace.analysis.whole_survey import over_whole_survey, samples_to_predict
from pytrace.engine.prediction.many_rates import all_alone
from pytrace.engine.prediction.richness import Richness, expected_richness, richness_given
from pytrace.errors import advise
from pytrace.numerics.arrays import TINY, span_length, spans
from pytrace.numerics.workers import workers
from pytrace.record.record import Record
from pytrace.record.variables import summarised
from pytrace.support.arguments import between
from pytrace.support.progress import progress_bar

BLOCK = 512
"""Samples at a time, which bounds the memory and moves the progress bar."""


def richness(record: Record, newdata: NewData | None, level: float, progress: bool | None) -> xr.Dataset:
    z = ndtri((1 + between("level", level, 0, 1)) / 2)
    if advice := record.diagnostics.get("richness_advice"):
        advise(advice)
    samples, ids = samples_to_predict(record, newdata)
    blocks = []
    with workers() as team, progress_bar(progress, "Richness", len(samples), "samples") as tick:
        unlisted = unlisted_per_unseen(record, team)
        # A row of new data keeps its exact rate, which no other row can change.
        rates = all_alone(record.model, samples.rows, team) if newdata is None else None
        for span in spans(len(samples), BLOCK):
            if rates is None:
                blocks.append(expected_richness(record.model, samples[span], team, unlisted))
            else:
                blocks.append(
                    richness_given(record.model, samples[span], rates.of_samples(span), team, unlisted)
                )
            tick(span_length(span))
        found = Richness(*(np.concatenate(parts) for parts in zip(*blocks, strict=True)))
    mean = found.mean
    sd = np.sqrt(found.variance)
    # The interval is that of a log-normal distribution with this mean and variance.
    log_sd = np.sqrt(np.log1p((sd / np.maximum(mean, TINY)) ** 2))
    median = mean * np.exp(-(log_sd**2) / 2)
    result = summarised(
        "expected species per sample",
        level,
        {"sample": ids},
        estimate=mean,
        sd=sd,
        lower=median * np.exp(-z * log_sd),
        upper=median * np.exp(z * log_sd),
        unseen=found.unseen,
    )
    return over_whole_survey(record, result) if newdata is None else result
