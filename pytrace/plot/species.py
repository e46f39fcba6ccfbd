"""Species one by one and in pairs. Among thousands, each plot picks those with the most to show."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pytrace.analysis.gradient import distinct_values, shown
from pytrace.analysis.species.pair_tables import checked_associations
from pytrace.errors import InputError, listing
from pytrace.plot.style import COLOURS, Axes, axes, colours_for, heat_map, legend, name_ticks, text
from pytrace.results.fit import Fit, record_of
from pytrace.survey.survey import positions
from pytrace.validation.splits import grouping

MOST_NAMED = 40


def _clustered(profiles: Any) -> Any:
    from scipy.cluster.hierarchy import leaves_list, linkage

    return (
        leaves_list(linkage(profiles, "average", optimal_ordering=True))
        if len(profiles) > 2
        else np.arange(len(profiles))
    )


def _chosen(fit: Fit, species: Iterable[Any] | None, clarity: Any) -> Any:
    return (
        np.argsort(-clarity, kind="stable")[:MOST_NAMED]
        if species is None
        else positions(record_of(fit).species, species)
    )


def coefficients(fit: Fit, species: Iterable[Any] | None = None, *, ax: Axes = None) -> Axes:
    """A heat map of responses to one standard deviation of each design column, by default for the 40 clearest species.

    A dot marks a response whose 90% interval excludes zero.

    >>> _ = pt.plot.coefficients(fit)
    """
    found = fit.coefficients.isel(covariate=slice(1, None))
    if found.sizes["covariate"] == 0:
        raise InputError("The formula has no covariates.")
    chosen = _chosen(
        fit, species, np.sum((found["estimate"].values / np.maximum(found["sd"].values, 1e-300)) ** 2, axis=1)
    )
    scales = record_of(fit).design.rows(record_of(fit).survey.samples)[0].std(axis=0)[1:]
    found = found.isel(
        species=chosen[_clustered(found["estimate"].values[chosen] * scales)] if species is None else chosen
    )
    ax = axes(ax, 2.2 + 0.13 * len(chosen))
    heat_map(
        ax,
        found["estimate"].values * scales,
        found["species"].values,
        found["covariate"].values,
        "Probit response per standard deviation",
    )
    ax.scatter(
        *np.nonzero((found["lower"] * found["upper"]).values > 0)[::-1],
        s=10,
        color="black",
        edgecolors="white",
        linewidths=0.4,
    )
    return ax


def intervals(fit: Fit, covariate: str, species: Iterable[Any] | None = None, *, ax: Axes = None) -> Axes:
    """Responses to one design column with their 90% intervals, by default for the 40 clearest species.

    >>> _ = pt.plot.intervals(fit, "week")
    """
    if covariate not in record_of(fit).design.names:
        raise InputError(
            f"There is no design column {covariate!r}. They are {listing(record_of(fit).design.names, 12)}."
        )
    found = fit.coefficients.sel(covariate=covariate)
    found = found.isel(
        species=_chosen(
            fit, species, np.abs(found["estimate"].values) / np.maximum(found["sd"].values, 1e-300)
        )
    ).sortby("estimate")
    rows = np.arange(found.sizes["species"])
    ax, colours = (
        axes(ax, 1.2 + 0.14 * len(rows)),
        np.select([found["lower"] > 0, found["upper"] < 0], [COLOURS[1], COLOURS[0]], "#999999"),
    )
    ax.axvline(0, color="black", linewidth=0.6)
    ax.hlines(rows, found["lower"], found["upper"], colors=colours)
    ax.scatter(found["estimate"], rows, s=14, c=colours)
    name_ticks(ax.yaxis, found["species"].values)
    ax.set(xlabel=f"Probit response to {text(covariate)}", ylim=(-1, len(rows)))
    return ax


def associations(result: xr.Dataset, *, ax: Axes = None) -> Axes:
    """A heat map of `Fit.associations` for the 40 most associated species, with similar ones together.

    >>> _ = pt.plot.associations(fit.associations(species=survey.presence.sum("sample") > 20))
    """
    values = checked_associations(result)["estimate"].values
    chosen = np.argsort(-np.einsum("jk,jk->j", values, values), kind="stable")[:MOST_NAMED]
    chosen = chosen[_clustered(values[np.ix_(chosen, chosen)] - 0.7 * np.eye(len(chosen)))]
    ax, names = axes(ax, 6, 7), result["species"].values[chosen]
    heat_map(
        ax,
        np.where(np.eye(len(chosen)), np.nan, values[np.ix_(chosen, chosen)]),
        names,
        names,
        "Residual correlation",
        square=True,
    )
    return ax


def association_shares(shares: pd.DataFrame, *, ax: Axes = None) -> Axes:
    """A heat map of `association_shares` for the 20 largest groups: positive pairs less negative ones.

    >>> found = fit.associations(species=survey.presence.sum("sample") > 20)
    >>> _ = pt.plot.association_shares(pt.association_shares(found, survey.taxonomy["order"]))
    """
    both = pd.concat(
        [shares, shares.rename(columns={"group": "partner_group", "partner_group": "group"})]
    ).drop_duplicates(["group", "partner_group"])
    names = both.groupby("group")["pairs"].sum().nlargest(20).index
    net = (
        both.assign(net=100 * (both["positive"] - both["negative"]))
        .pivot_table("net", "group", "partner_group")
        .reindex(index=names, columns=names)
    )
    ax = axes(ax, 6, 7)
    heat_map(ax, net.to_numpy(), names, names, "Positive less negative pairs (%)", square=True)
    return ax


def ordination(fit: Fit, *, by: str | None = None, ax: Axes = None) -> Axes:
    """Samples on the first two latent factors, coloured `by` a column, and the species that define the axes.

    >>> _ = pt.plot.ordination(pt.fit(survey, "~ week", factors=2), by="site")
    """
    found = fit.ordination()
    if found.sizes["factor"] < 2:
        raise InputError("An ordination needs at least two factors.")
    ax, scores, loadings = axes(ax, 5), found["scores"].values[:, :2], found["loadings"].values[:, :2]
    column = None if by is None else grouping(record_of(fit).survey, by)
    if column is None or (column.dtype.kind in "iuf" and column.nunique() > len(COLOURS)):
        points = ax.scatter(*scores.T, s=18, c=COLOURS[0] if column is None else column, linewidths=0)
        if column is not None:
            ax.figure.colorbar(points, ax=ax, label=text(by), shrink=0.7)
    else:
        levels = distinct_values(column)
        marks = zip(levels, colours_for(len(levels), "groups"), "os^DvPX*", strict=False)
        legend(
            ax,
            [
                ax.scatter(*scores[column == level].T, s=18, c=c, marker=m, linewidths=0)
                for level, c, m in marks
            ],
            shown(levels),
        )
    # The longest loading in each of six directions, so that the names do not collide.
    lengths, angles = np.hypot(*loadings.T), np.arctan2(*loadings.T[::-1])
    for direction in np.arange(6) * np.pi / 3 + 0.3:
        if (near := np.cos(angles - direction) > 0.95).any():
            j = int(np.argmax(lengths * near))
            tip = loadings[j] / lengths.max() * np.quantile(np.hypot(*scores.T), 0.98)
            ax.annotate("", tip, (0, 0), arrowprops={"arrowstyle": "->", "color": "#555555"})
            ax.text(
                *tip,
                text(found["species"].values[j], 24),
                fontsize=8,
                ha="left" if tip[0] > 0 else "right",
                va="bottom" if tip[1] > 0 else "top",
            )
            ax.update_datalim([1.25 * tip])
    ax.autoscale_view()
    ax.set(xlabel=text(found["factor"].values[0]), ylabel=text(found["factor"].values[1]))
    return ax
