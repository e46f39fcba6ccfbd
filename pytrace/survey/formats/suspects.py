"""Rows and columns of a count table that are probably not samples or species."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pytrace.errors import advise, listing
from pytrace.survey import names
from pytrace.survey.formats.counts import Counts

TOTAL_TOLERANCE = 1e-3
"""Relative. It allows for a total of values that were rounded afterwards."""
MIN_TERMS = 3
"""A row may equal the sum of others by chance. Without a total's name, it takes this many rows and columns to tell."""
MAX_FRACTIONAL_SHARE = 0.25
"""If this share of the columns has fractions, the table is one of cover or biomass, and fractions are no clue."""

_PLACE = ("lat", "latitude", "lon", "long", "longitude", "x", "y", "elevation", "altitude", "depth", "slope")
_TIME = ("year", "month", "week", "day", "date", "time", "age")
_ENVIRONMENT = ("temperature", "temp", "ph", "salinity", "moisture")
_DESIGN = ("site", "plot", "block", "replicate", "rep", "treatment", "reads", "effort", "area")
_COVARIATES = {*_PLACE, *_TIME, *_ENVIRONMENT, *_DESIGN}


def _total_rows(values: sparse.csr_array, ids: list[str], name: str) -> list[int]:
    """The rows to leave out: those that are named as a total, and are one."""
    values = sparse.csr_array(values, copy=True)
    values.data = np.nan_to_num(values.data)
    column_sums = values.sum(axis=0)
    n_positive = (values > 0).sum(axis=0)
    is_beyond_chance = len(ids) - 1 >= MIN_TERMS and (n_positive >= MIN_TERMS).sum() >= MIN_TERMS

    # Totals stand at an edge, where there may be two: a sum and a richness.
    rows = range(len(ids))
    edge_rows = sorted({*rows[:2], *rows[-2:]})
    totals = []
    for k in edge_rows:
        row = values[[k]].toarray()[0]
        is_named = names.key(ids[k]) in names.TOTALS
        is_sum = np.allclose(2 * row, column_sums, rtol=TOTAL_TOLERANCE)  # the sums include the row itself
        is_richness = (row == n_positive - (row > 0)).all()
        if is_named and (is_sum or is_richness):
            advise(f"{name}: {ids[k]!r} is the total of the others, so it was left out.")
            totals.append(k)
        elif is_named or (is_sum and is_beyond_chance):
            advise(f"{name}: {ids[k]!r} looks like a total, but was kept. If it is one, remove it.")
    return totals


def without_totals(counts: Counts, name: str) -> Counts:
    values = sparse.csr_array(counts.values)
    n_rows, n_columns = values.shape
    total_rows = _total_rows(values, counts.samples, name)
    rows = np.delete(np.arange(n_rows), total_rows)
    values = values[rows]
    total_columns = _total_rows(sparse.csr_array(values.T), counts.species, name)
    columns = np.delete(np.arange(n_columns), total_columns)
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
    values = counts.values.data
    columns = counts.values.col
    n_species = len(counts.species)
    fractional = set(np.unique(columns[values % 1 > 0]))
    if len(fractional) >= MAX_FRACTIONAL_SHARE * n_species:
        fractional = set()
    prevalence = np.bincount(columns, weights=values > 0, minlength=n_species)
    widespread = np.flatnonzero(prevalence > len(counts.samples) / 2)  # a covariate is seldom zero
    suspects = []
    for k in widespread:
        species = counts.species[k]
        if k in fractional or names.key(species) in _COVARIATES:
            suspects.append(species)
    if suspects:
        advise(
            f"{name}: {listing(suspects, 8)} look(s) like covariates, but were read as species. Say which "
            "columns are species with species_columns='FIRST:LAST' (--species-columns)."
        )
