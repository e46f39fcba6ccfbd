"""Checks of fit, and what explains the species."""

import numpy as np
from scipy.special import ndtri

from pytrace.plot.style import COLOURS, Axes, axes, legend, name_ticks
from pytrace.results.fit import Fit
from pytrace.validation import in_sample as judging


def frequencies(fit: Fit, *, ax: Axes = None) -> Axes:
    """The species found once, twice and so on, beside the numbers that the model expects.

    >>> _ = pt.plot.frequencies(fit)
    """
    ax, found = axes(ax), fit.frequencies()
    bars = ax.bar(found["presences"], found["observed"], color=COLOURS[5])
    spread = np.abs([found["estimate"] - found["lower"], found["upper"] - found["estimate"]])
    marks = ax.errorbar(
        found["presences"], found["estimate"], spread, fmt="o", color="black", markersize=4, capsize=3
    )
    legend(ax, [bars, marks], ["Observed", "Expected, with 90% range"], loc="upper right")
    ax.set(xlabel="Samples in which a species was found", ylabel="Species", xticks=found["presences"].values)
    return ax


def residuals(fit: Fit, *, ax: Axes = None) -> Axes:
    """Dunn-Smyth residuals against the normal distribution. A right model follows the line.

    >>> _ = pt.plot.residuals(fit)
    """
    ax, every = axes(ax), judging.residuals(fit)
    values = every[:, :: max(every.size // 2_000_000, 1)].values
    shares = 1 / (1 + np.exp(-np.linspace(-1, 1, 81) * np.log(max(values.size / 10, 10))))
    ax.axline((0, 0), slope=1, color="black", linewidth=0.7)
    ax.plot(ndtri(shares), np.nanquantile(values, shares), "o", color=COLOURS[0], markersize=3)
    ax.set(xlabel="Normal quantile", ylabel="Dunn-Smyth residual")
    return ax


def variance_partition(fit: Fit, *, ax: Axes = None) -> Axes:
    """Each component's share of the explained variance: its mean over species, and where 90% of them lie.

    >>> _ = pt.plot.variance_partition(fit)
    """
    shares = 100 * judging.variance_partition(fit)
    shares = shares.sortby(shares.mean("species"))
    rows = np.arange(shares.sizes["component"])
    ax = axes(ax, 1.3 + 0.35 * len(rows))
    ax.barh(rows, shares.mean("species"), color=COLOURS[5])
    ax.hlines(rows, *shares.quantile([0.05, 0.95], "species"), colors="black")
    name_ticks(ax.yaxis, shares["component"].values)
    ax.set(xlabel="Share of explained variance (%)")
    return ax
