"""Rows and columns of a count table that are probably not samples or species."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pytrace.errors import advise, listing
from pytrace.survey import names
from pytrace.survey.formats.counts import Counts

_COVARIATES = {
    *("lat", "latitude", "lon", "long", "longitude", "elevation", "altitude", "depth", "temperature", "temp"),
    *("ph", "year", "month", "week", "day", "date", "time", "salinity", "moisture", "area", "slope", "age"),
    *("site", "plot", "block", "replicate", "rep", "treatment", "reads", "effort", "x", "y"),
}


def _totals(values: sparse.csr_array, ids: list[str], name: str) -> list[int]:
    """The rows to leave out: those that are named as a total, and are one."""
    ends = {k for k in (0, 1, len(ids) - 2, len(ids) - 1) if 0 <= k < len(ids)}
    values, dropped = sparse.csr_array(values, copy=True), []
    values.data = np.nan_to_num(values.data)
    sums, found = values.sum(axis=0), (values > 0).sum(axis=0)
    for k in sorted(ends):
        row, is_named = values[[k]].toarray()[0], names.key(ids[k]) in names.TOTALS
        adds_up = np.allclose(2 * row, sums, rtol=1e-3) or (is_named and (row == found - (row > 0)).all())
        if is_named and adds_up:
            advise(f"{name}: {ids[k]!r} is the total of the others, so it was left out.")
            dropped.append(k)
        elif is_named or (adds_up and len(ids) > 3 and (found > 2).sum() > 2):
            advise(f"{name}: {ids[k]!r} looks like a total, but was kept. If it is one, remove it.")
    return dropped


def without_totals(counts: Counts, name: str) -> Counts:
    values = sparse.csr_array(counts.values)
    rows = np.delete(np.arange(values.shape[0]), _totals(values, counts.samples, name))
    values = values[rows]
    columns = np.delete(np.arange(values.shape[1]), _totals(sparse.csr_array(values.T), counts.species, name))
    return replace(
        counts,
        values=sparse.coo_array(values[:, columns]),
        samples=[counts.samples[k] for k in rows],
        species=[counts.species[k] for k in columns],
        covariates=None if counts.covariates is None else counts.covariates.iloc[rows],
        taxonomy=None if counts.taxonomy is None else counts.taxonomy.iloc[columns],
    )


def report_covariates(counts: Counts, name: str) -> None:
    """Warn of "species" with a covariate's name, or with fractions where nearly all others are whole."""
    fractional = np.unique(counts.values.coords[1][counts.values.data % 1 > 0])
    odd = set(fractional) if 4 * len(fractional) < len(counts.species) else set()
    everywhere = np.bincount(counts.values.coords[1], counts.values.data > 0, len(counts.species))
    suspects = [
        species
        for k, species in enumerate(counts.species)
        if everywhere[k] > len(counts.samples) / 2 and (k in odd or names.key(species) in _COVARIATES)
    ]
    if suspects:
        advise(
            f"{name}: {listing(suspects, 8)} look(s) like covariates, but were read as species. Say which "
            "columns are species with species_columns='FIRST:LAST' (--species-columns)."
        )
