"""Checks of fit, and what explains the species."""

import numpy as np
from scipy.special import ndtri

from pytrace.plot.style import BLUE, SKY_BLUE, Axes, axes, error_bars, legend, name_ticks
from pytrace.results.fit import Fit
from pytrace.validation import in_sample

MAX_RESIDUALS = 2_000_000
"""A larger table is thinned to about this many cells. More would sharpen the tails, and cost time and memory."""
MIN_RESIDUALS_IN_TAIL = 10
"""About this many lie beyond the outermost points. With fewer, those points would be mostly noise."""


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


def residuals(fit: Fit, *, ax: Axes = None) -> Axes:
    """Dunn-Smyth residuals against the normal distribution. A right model follows the line.

    >>> _ = pt.plot.residuals(fit)
    """
    ax = axes(ax)
    every_cell = in_sample.residuals(fit)
    species_step = max(every_cell.size // MAX_RESIDUALS, 1)
    values = every_cell[:, ::species_step].values
    # Probabilities that are evenly spaced on the logit scale show the tails as well as the middle.
    outermost_odds = max(values.size / MIN_RESIDUALS_IN_TAIL, 10)
    logits = np.linspace(-1, 1, 81) * np.log(outermost_odds)
    probabilities = 1 / (1 + np.exp(-logits))
    ax.axline((0, 0), slope=1, color="black", linewidth=0.7)
    ax.plot(ndtri(probabilities), np.nanquantile(values, probabilities), "o", color=BLUE, markersize=3)
    ax.set(xlabel="Normal quantile", ylabel="Dunn-Smyth residual")
    return ax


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
