"""Species one by one and in pairs. Among thousands, each plot picks those with the most to show."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pytrace.analysis.species.pair_tables import checked_associations
from pytrace.errors import InputError, listing
from pytrace.numerics.arrays import Floats, Ints
from pytrace.plot.style import BLUE, GREY, VERMILION, Axes, axes, heat_map, name_ticks, text
from pytrace.results.fit import Fit, record_of, thread_limited
from pytrace.survey.survey import positions

# About as many names as stay legible along an axis. The docstrings below quote both.
MAX_SPECIES = 40
MAX_GROUPS = 20

_DIAGONAL_DISCOUNT = 0.7
"""Taken off each species' correlation of 1 with itself, which would swamp the others when rows are clustered."""


def _largest(scores: Floats) -> Ints:
    """The positions of the species with the highest scores, from the top."""
    return np.argsort(-scores, kind="stable")[:MAX_SPECIES]


def _z_scores(summary: xr.Dataset) -> Floats:
    """Estimates in standard deviations from zero. A coefficient that is fixed at zero gets zero."""
    return np.asarray(summary["estimate"].values / np.maximum(summary["sd"].values, 1e-300))


def _cluster_order(profiles: Floats) -> Ints:
    """An order of the rows that puts similar ones together."""
    from scipy.cluster.hierarchy import leaves_list, linkage

    if len(profiles) <= 2:
        return np.arange(len(profiles))
    tree = linkage(profiles, "average", optimal_ordering=True)
    return np.asarray(leaves_list(tree))


@thread_limited
def coefficients(fit: Fit, species: Iterable[Any] | None = None, *, ax: Axes = None) -> Axes:
    """A heat map of responses to one standard deviation of each design column, by default for the 40 clearest species.

    A dot marks a response whose 90% interval excludes zero.

    >>> _ = pt.plot.coefficients(fit)
    """
    responses = fit.coefficients.isel(covariate=slice(1, None))  # the first column is the intercept
    if responses.sizes["covariate"] == 0:
        raise InputError("The formula has no covariates.")
    record = record_of(fit)
    design_matrix, _ = record.design.rows(record.covariates)
    column_sd = design_matrix.std(axis=0)[1:]
    standardised = responses["estimate"].values * column_sd
    if species is None:
        clearest = _largest(np.sum(_z_scores(responses) ** 2, axis=1))
        chosen = clearest[_cluster_order(standardised[clearest])]
    else:
        chosen = positions(record.species, species)
    responses = responses.isel(species=chosen)

    ax = axes(ax, height=2.2 + 0.13 * len(chosen))
    label = "Probit response per standard deviation"
    heat_map(ax, standardised[chosen], responses["species"].values, responses["covariate"].values, label)
    excludes_zero = (responses["lower"] * responses["upper"]).values > 0
    rows, columns = np.nonzero(excludes_zero)
    ax.scatter(columns, rows, s=10, color="black", edgecolors="white", linewidths=0.4)
    return ax


@thread_limited
def intervals(fit: Fit, covariate: str, species: Iterable[Any] | None = None, *, ax: Axes = None) -> Axes:
    """Responses to one design column with their 90% intervals, by default for the 40 clearest species.

    >>> _ = pt.plot.intervals(fit, "week")
    """
    record = record_of(fit)
    names = record.design.names
    if covariate not in names:
        raise InputError(f"There is no design column {covariate!r}. They are {listing(names, 12)}.")
    responses = fit.coefficients.sel(covariate=covariate)
    chosen = _largest(np.abs(_z_scores(responses))) if species is None else positions(record.species, species)
    responses = responses.isel(species=chosen).sortby("estimate")

    rows = np.arange(len(chosen))
    ax = axes(ax, height=1.2 + 0.14 * len(rows))
    is_positive = responses["lower"] > 0
    is_negative = responses["upper"] < 0
    colours = np.select([is_positive, is_negative], [VERMILION, BLUE], GREY)
    ax.axvline(0, color="black", linewidth=0.6)
    ax.hlines(rows, responses["lower"], responses["upper"], colors=colours)
    ax.scatter(responses["estimate"], rows, s=14, c=colours)
    name_ticks(ax.yaxis, responses["species"].values)
    ax.set(xlabel=f"Probit response to {text(covariate)}", ylim=(-1, len(rows)))
    return ax


def associations(result: xr.Dataset, *, ax: Axes = None) -> Axes:
    """A heat map of `Fit.associations` for the 40 most associated species, with similar ones together.

    >>> _ = pt.plot.associations(fit.associations(species=survey.presence.sum("sample") > 20))
    """
    correlations = checked_associations(result)["estimate"].values
    sums_of_squares = np.einsum("jk,jk->j", correlations, correlations)  # with no copy of a large matrix
    strongest = _largest(sums_of_squares)
    diagonal = np.eye(len(strongest))
    profiles = correlations[np.ix_(strongest, strongest)] - _DIAGONAL_DISCOUNT * diagonal
    chosen = strongest[_cluster_order(profiles)]
    off_diagonal = np.where(diagonal, np.nan, correlations[np.ix_(chosen, chosen)])
    names = result["species"].values[chosen]
    ax = axes(ax, height=6, width=7)
    heat_map(ax, off_diagonal, names, names, "Residual correlation", square=True)
    return ax


def association_shares(shares: pd.DataFrame, *, ax: Axes = None) -> Axes:
    """A heat map of `association_shares` for the 20 largest groups: positive pairs less negative ones.

    >>> found = fit.associations(species=survey.presence.sum("sample") > 20)
    >>> _ = pt.plot.association_shares(pt.association_shares(found, survey.taxonomy["order"]))
    """
    mirrored = shares.rename(columns={"group": "partner_group", "partner_group": "group"})
    both_ways = pd.concat([shares, mirrored]).drop_duplicates(["group", "partner_group"])
    both_ways["net"] = 100 * (both_ways["positive"] - both_ways["negative"])
    names = both_ways.groupby("group")["pairs"].sum().nlargest(MAX_GROUPS).index
    net = both_ways.pivot_table("net", "group", "partner_group").reindex(index=names, columns=names)
    ax = axes(ax, height=6, width=7)
    heat_map(ax, net.to_numpy(), names, names, "Positive less negative pairs (%)", square=True)
    return ax
