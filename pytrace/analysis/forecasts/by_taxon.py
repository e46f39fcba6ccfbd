"""The survey's taxonomy, and a forecast split by it."""

import numpy as np
import pandas as pd
import xarray as xr

from pytrace.analysis.taxa import UNKNOWN, taxa_of
from pytrace.engine.prediction.occurrence import Setting, probabilities
from pytrace.errors import InputError
from pytrace.numerics.arrays import spans
from pytrace.record.record import Record
from pytrace.record.variables import summarised
from pytrace.survey import occurrences_of

NOT_YET_SEEN = "(not yet seen)"


def split_forecast(
    record: Record, forecast: xr.Dataset, rank: str, future: Setting | None, rng: np.random.Generator
) -> xr.Dataset:
    """New species are shared among taxa as the singletons are, each weighted by its chance in the future samples.

    A singleton that is alone in its taxon stands for taxa not yet seen, as in the Good-Turing estimate.
    """
    taxa = taxa_of(record.survey, [rank]).iloc[:, 0]
    singles = np.flatnonzero(occurrences_of(record.survey).prevalence[record.seen] == 1)
    if len(singles) == 0:
        raise InputError(
            "No species was found just once, so nothing tells which taxa the new ones belong to."
        )
    labels = (
        taxa.astype(object)
        .where(taxa.duplicated(keep=False), NOT_YET_SEEN)
        .where(taxa.notna(), UNKNOWN)
        .astype(str)
    )
    names, weights = (
        pd.Index(sorted({*labels, *taxa.dropna().astype(str)}), dtype=object),
        np.ones(len(singles)),
    )
    if future is not None:
        model, past = record.model, Setting.again(record.model)
        parts = [singles[span] for span in spans(len(singles), 2**20 // max(len(future), len(past)))]
        weights = np.concatenate(
            [
                probabilities(model, future, part).mean(0) / probabilities(model, past, part).mean(0)
                for part in parts
            ]
        )
    counts = np.bincount(names.get_indexer(pd.Index(labels.iloc[singles])), weights, len(names))
    # One more singleton's worth, spread over all taxa, allows for those that have none.
    counts = counts / counts.sum() * weights.sum() ** 2 / np.sum(weights**2) + 1 / len(names)
    steps, tail = np.diff(forecast["draws"].values, axis=0, prepend=0), (1 - forecast.attrs["level"]) / 2
    if steps.size * len(names) > 2e9:
        raise InputError(f"{len(names):,} taxa are too many for so long a forecast. Choose a higher rank.")
    drawn = (
        np.cumsum(rng.binomial(steps, rng.beta(own, counts.sum() - own + 1e-9, steps.shape[1])), axis=0)
        for own in counts
    )
    lower, upper, sd = np.array(
        [[*np.quantile(d, [tail, 1 - tail], axis=1, method="inverted_cdf"), d.std(axis=1)] for d in drawn]
    ).transpose(1, 2, 0)
    arrays = {
        "estimate": np.outer(forecast["estimate"], counts / counts.sum()),
        "sd": sd,
        "lower": lower,
        "upper": upper,
    }
    return summarised(
        f"cumulative new species by {rank}",
        forecast.attrs["level"],
        {"effort": forecast["effort"].values, "taxon": names},
        **arrays,
    )
