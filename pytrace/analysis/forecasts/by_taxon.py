"""A forecast, split by taxon.

New species are shared among taxa as the singletons are, each weighted by its chance in the future samples.
A singleton that is alone in its taxon stands for taxa not yet seen, as in the Good-Turing estimate.
"""

import numpy as np
import pandas as pd
import xarray as xr

from pytrace.analysis.taxa import UNKNOWN, taxa_of
from pytrace.engine.prediction.occurrence import probabilities
from pytrace.engine.prediction.samples import Samples, repeated_samples
from pytrace.errors import InputError
from pytrace.numerics.arrays import BLOCK_CELLS, Floats, Ints, spans
from pytrace.numerics.sampling import count_interval
from pytrace.record.record import Record
from pytrace.record.variables import summarised

NOT_YET_SEEN = "(not yet seen)"
MAX_BINOMIAL_DRAWS = 2e9
"""About a minute."""


def _relative_chances(record: Record, singletons: Ints, future: Samples | None) -> Floats:
    """Of each singleton in the future samples, over that in samples like the fitted ones."""
    if future is None:
        return np.ones(len(singletons))
    past = repeated_samples(record.model)
    ratios = []
    for span in spans(len(singletons), BLOCK_CELLS // max(len(future), len(past))):
        in_future = probabilities(record.model, future, singletons[span]).mean(axis=0)
        in_past = probabilities(record.model, past, singletons[span]).mean(axis=0)
        ratios.append(in_future / in_past)
    return np.concatenate(ratios)


def _dirichlet_counts(record: Record, rank: str, future: Samples | None) -> "pd.Series[float]":
    """By taxon: the posterior of the taxa's shares is Dirichlet with these."""
    taxa = taxa_of(record.survey, [rank]).iloc[:, 0]
    singletons = np.flatnonzero(record.occurrences.prevalence == record.model.min_prevalence)
    if len(singletons) == 0:
        raise InputError(
            "No species was found just once, so nothing tells which taxa the new ones belong to."
        )
    has_relatives = taxa.duplicated(keep=False)
    labels = taxa.astype(object).where(has_relatives, NOT_YET_SEEN).where(taxa.notna(), UNKNOWN).astype(str)
    names = pd.Index(sorted({*labels, *taxa.dropna().astype(str)}), dtype=object)
    weights = _relative_chances(record, singletons, future)
    totals = np.bincount(names.get_indexer(pd.Index(labels.iloc[singletons])), weights, len(names))
    effective_singletons = weights.sum() ** 2 / np.sum(weights**2)
    # One more singleton's worth, spread over all taxa, allows for those that have none.
    return pd.Series(totals / totals.sum() * effective_singletons + 1 / len(names), names)


def split_forecast(
    record: Record, forecast: xr.Dataset, rank: str, future: Samples | None, rng: np.random.Generator
) -> xr.Dataset:
    by_taxon = _dirichlet_counts(record, rank, future)
    counts = by_taxon.to_numpy()
    level = forecast.attrs["level"]
    new_species = np.diff(forecast["draws"].values, axis=0, prepend=0)
    if new_species.size * len(counts) > MAX_BINOMIAL_DRAWS:
        raise InputError(f"{len(counts):,} taxa are too many for so long a forecast. Choose a higher rank.")
    estimate = np.outer(forecast["estimate"], counts / counts.sum())
    sd = np.empty_like(estimate)
    lower = np.empty_like(estimate)
    upper = np.empty_like(estimate)
    for taxon, count in enumerate(counts):
        shares = rng.beta(count, counts.sum() - count + 1e-9, new_species.shape[1])
        drawn = np.cumsum(rng.binomial(new_species, shares), axis=0)
        sd[:, taxon] = drawn.std(axis=1)
        lower[:, taxon], upper[:, taxon] = count_interval(drawn, level)
    coords = {"effort": forecast["effort"].values, "taxon": by_taxon.index}
    return summarised(
        f"cumulative new species by {rank}", level, coords, estimate=estimate, sd=sd, lower=lower, upper=upper
    )
