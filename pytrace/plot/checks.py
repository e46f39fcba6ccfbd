"""Checks of fit, and what explains the species."""

from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy.special import expit, ndtri

from pytrace.analysis.checks.coordinates import MIN_POINTS, coordinates_of
from pytrace.analysis.checks.correlogram import DOMAINS, correlograms
from pytrace.analysis.checks.grouping import bins_of
from pytrace.analysis.checks.residuals import Residuals
from pytrace.analysis.checks.sums import worst_grouped_sums
from pytrace.analysis.gradient import distinct_values, shown
from pytrace.errors import InputError
from pytrace.numerics.arrays import Floats
from pytrace.plot.style import (
    BLUE,
    SKY_BLUE,
    Axes,
    axes,
    band,
    colours_for,
    error_bars,
    legend,
    name_ticks,
    text,
)
from pytrace.results.fit import Fit, record_of, thread_limited
from pytrace.support.arguments import one_of
from pytrace.validation import in_sample
from pytrace.validation.splits import grouping

MAX_SHOWN_SINGLY = 500
MAX_RESIDUALS = 2_000_000
"""A larger table is thinned to about this many cells. More would sharpen the tails, and cost time and memory."""
MIN_RESIDUALS_IN_TAIL = 10
"""About this many lie beyond the outermost points. With fewer, those points would be mostly noise."""


@thread_limited
def frequencies(fit: Fit, *, ax: Axes = None) -> Axes:
    """The species found once, twice and so on, beside the numbers that the model expects.

    >>> _ = pt.plot.frequencies(fit)
    """
    ax = axes(ax)
    counts = fit.frequencies()
    presences = counts["presences"]
    bars = ax.bar(presences, counts["observed"], color=SKY_BLUE)
    marks = error_bars(ax, presences, counts, "black", markersize=4)
    legend(ax, [bars, marks], ["Observed", "Expected, with 90% range"], loc="upper right")
    ax.set(xlabel="Samples in which a species was found", ylabel="Species", xticks=presences.values)
    return ax


@thread_limited
def residuals(fit: Fit, *, by: str | None = None, ax: Axes = None) -> Axes:
    """Residuals against the normal distribution. A right model follows the line, or is flatter.

    Single cells are mostly noise, so the plot adds each sample's richness, and the common species' sums within the
    groups or ranges of the column that fits worst. `by`, a column, shows the richness residuals along that instead.

    >>> _ = pt.plot.residuals(fit)
    >>> _ = pt.plot.residuals(fit, by="week")
    """
    found = Residuals(record_of(fit))
    if by is not None:
        return _richness_residuals(found, by, ax)
    every_cell = in_sample.residuals(fit).sel(sample=found.record.samples)
    species_step = max(every_cell.size // MAX_RESIDUALS, 1)
    series = {
        "Cells (Dunn-Smyth)": every_cell[:, ::species_step].values,
        "Samples' richness": found.richness(),
    }
    if sums := worst_grouped_sums(found):
        series[f"Common species, summed by {sums.column}"] = sums.values
    ax = axes(ax)
    ax.axline((0, 0), slope=1, color="black", linewidth=0.7)
    colours = colours_for(len(series), "series")
    marks = [_quantiles(ax, values, colour) for values, colour in zip(series.values(), colours, strict=True)]
    legend(ax, marks, list(series), loc="upper left")
    ax.set(xlabel="Normal quantile", ylabel="Residual")
    return ax


def _quantiles(ax: Axes, values: Floats, colour: str) -> Any:
    # Probabilities that are evenly spaced on the logit scale show the tails as well as the middle.
    outermost_odds = max(values.size / MIN_RESIDUALS_IN_TAIL, 10)
    probabilities = expit(np.linspace(-1, 1, 81) * np.log(outermost_odds))
    if values.size <= MAX_SHOWN_SINGLY:
        probabilities = (np.arange(values.size) + 0.5) / values.size
    quantiles = np.nanquantile(values, probabilities, method="hazen")
    return ax.plot(ndtri(probabilities), quantiles, "o", color=colour, markersize=3)[0]


def _richness_residuals(found: Residuals, by: str, ax: Axes) -> Axes:
    """Each sample's, and their means within groups or ranges, with 90% intervals."""
    covariates = found.record.covariates
    column = covariates[by] if by in covariates else grouping(found.record.survey, by)
    column = column.iloc[found.samples]
    z = found.richness()[column.notna().to_numpy()]
    column = column.dropna()
    ax = axes(ax)
    if column.dtype.kind in "fiuM":
        groups = bins_of(column)
        places = column
        centres = column.groupby(groups).mean()
    else:
        levels = distinct_values(column)
        groups = pd.Index(list(levels)).get_indexer(pd.Index(list(column)))
        places = pd.Series(groups - 0.2)
        centres = pd.Series(range(len(levels)))
        name_ticks(ax.xaxis, shown(levels), rotation=60 if len(levels) > 6 else 0)
    sizes = np.bincount(groups)
    means = np.bincount(groups, z) / sizes
    half_width = ndtri(0.95) / np.sqrt(sizes)
    ax.axhline(0, color="black", linewidth=0.7)
    ax.scatter(places, z, s=9, color=BLUE, alpha=0.35, linewidths=0)
    summary = {"estimate": means, "lower": means - half_width, "upper": means + half_width}
    error_bars(ax, centres, summary, "black", markersize=4)
    ax.set(xlabel=text(by), ylabel="Richness residual")
    return ax


@thread_limited
def correlogram(fit: Fit, over: Literal["space", "time"] | None = None, *, ax: Axes = None) -> Axes:
    """The correlation of residuals by distance: in space if the samples have coordinates, and otherwise in time.

    Independent residuals stay within the shaded band at nine distances in ten. A fitted `spatial()` or `temporal()`
    takes up some of the noise too, which leaves a negative correlation at the shortest distances.

    >>> _ = correlogram(fit, "time")
    """
    one_of("over", over, (*DOMAINS.values(), None))
    record = record_of(fit)
    available = coordinates_of(record.design, record.covariates)
    wanted = [coordinates for coordinates in available if over in (None, DOMAINS[coordinates.family])]
    series = correlograms(Residuals(record), wanted[0]) if wanted else []
    if not series:
        raise InputError(
            f"A correlogram in {over or 'space or time'} needs at least {MIN_POINTS} different places or times. Name "
            "their columns x and y, lon and lat, date or year, or give them to spatial() or temporal() in the formula."
        )
    ax = axes(ax)
    ax.axhline(0, color="black", linewidth=0.7)
    lines = []
    for found, colour in zip(series, colours_for(len(series), "series"), strict=True):
        classes = found.products.by_distance()
        half_width = ndtri(0.95) * classes["sd"]
        summary = {"estimate": classes["correlation"], "lower": -half_width, "upper": half_width}
        lines.append(band(ax, classes["distance"], summary, colour, marker="o", markersize=4))
    labels = [
        found.kind.capitalize() + (f", between units of {found.level}" if found.level else "")
        for found in series
    ]
    legend(ax, lines, labels, loc="best")
    ax.set_xscale("log")
    _plain_log_ticks(ax.xaxis)
    apart = "Distance" if wanted[0].family == "spatial" else "Time apart"
    ax.set(xlabel=f"{apart} ({text(wanted[0].unit)})", ylabel="Correlation of residuals (Moran's I)")
    return ax


def _plain_log_ticks(axis: Any) -> None:
    from matplotlib import ticker

    shortest, longest = axis.get_view_interval()
    axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if longest < 300 * shortest else (1,)))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:,.10g}"))
    axis.set_minor_formatter(ticker.NullFormatter())


@thread_limited
def variance_partition(fit: Fit, *, ax: Axes = None) -> Axes:
    """Each component's share of the explained variance: its mean over species, and where 90% of them lie.

    >>> _ = pt.plot.variance_partition(fit)
    """
    shares = 100 * in_sample.variance_partition(fit)
    shares = shares.sortby(shares.mean("species"))
    rows = np.arange(shares.sizes["component"])
    ax = axes(ax, height=1.3 + 0.35 * len(rows))
    ax.barh(rows, shares.mean("species"), color=SKY_BLUE)
    lower, upper = shares.quantile([0.05, 0.95], "species")
    ax.hlines(rows, lower, upper, colors="black")
    name_ticks(ax.yaxis, shares["component"].values)
    ax.set(xlabel="Share of explained variance (%)")
    return ax
