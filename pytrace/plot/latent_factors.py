"""The ordination: samples and species on the latent factors."""

from typing import Any

import numpy as np
import pandas as pd

from pytrace.analysis.gradient import distinct_values, shown
from pytrace.errors import InputError
from pytrace.numerics.arrays import Floats
from pytrace.plot.style import BLUE, COLOURS, Axes, axes, colours_for, legend, text
from pytrace.results.fit import Fit, record_of, thread_limited
from pytrace.validation.splits import grouping

MARKERS = "os^DvPX*"
"""One for each of the colours."""

# One species is named in each of six directions, and near enough to it that the names do not collide.
ARROW_DIRECTIONS = np.arange(6) * np.pi / 3 + 0.3
MIN_COSINE_TO_DIRECTION = 0.95


@thread_limited
def ordination(fit: Fit, *, by: str | None = None, ax: Axes = None) -> Axes:
    """Samples on the first two latent factors, coloured `by` a column, and the species that define the axes.

    >>> _ = pt.plot.ordination(pt.fit(survey, "~ site + week", factors=2), by="site")
    """
    factors = fit.ordination().sel(sample=record_of(fit).samples)
    if factors.sizes["factor"] < 2:
        raise InputError("An ordination needs at least two factors.")
    scores = factors["scores"].values[:, :2]
    loadings = factors["loadings"].values[:, :2]
    ax = axes(ax, height=5)
    column = None if by is None else grouping(record_of(fit).survey, by)
    _draw_samples(ax, scores, column)
    # The longest loading is drawn out to the edge of the cloud of samples, whatever its few outliers.
    cloud_radius = np.quantile(np.hypot(*scores.T), 0.98)
    _draw_species(ax, loadings, factors["species"].values, cloud_radius)
    ax.autoscale_view()
    names = factors["factor"].values
    ax.set(xlabel=text(names[0]), ylabel=text(names[1]))
    return ax


def _draw_samples(ax: Axes, scores: Floats, column: "pd.Series[Any] | None") -> None:
    """In one colour, on a colour scale for a number with many values, or else with a mark for each group."""
    x, y = scores.T
    if column is None:
        ax.scatter(x, y, s=18, c=BLUE, linewidths=0)
    elif column.dtype.kind in "iuf" and column.nunique() > len(COLOURS):
        points = ax.scatter(x, y, s=18, c=column, linewidths=0)
        ax.figure.colorbar(points, ax=ax, label=text(column.name), shrink=0.7)
    else:
        levels = distinct_values(column)
        colours = colours_for(len(levels), "groups")
        handles = []
        for level, colour, marker in zip(levels, colours, MARKERS, strict=False):
            members = column == level
            handles.append(ax.scatter(x[members], y[members], s=18, c=colour, marker=marker, linewidths=0))
        legend(ax, handles, shown(levels))


def _draw_species(ax: Axes, loadings: Floats, names: Any, longest_arrow: float) -> None:
    """A named arrow for the longest loading in each direction."""
    x, y = loadings.T
    lengths = np.hypot(x, y)
    angles = np.arctan2(y, x)
    for direction in ARROW_DIRECTIONS:
        is_near = np.cos(angles - direction) > MIN_COSINE_TO_DIRECTION
        if is_near.any():
            longest = int(np.argmax(np.where(is_near, lengths, 0)))
            tip = loadings[longest] / lengths.max() * longest_arrow
            _draw_arrow(ax, tip, names[longest])


def _draw_arrow(ax: Axes, tip: Floats, name: str) -> None:
    x, y = tip
    ax.annotate("", tip, (0, 0), arrowprops={"arrowstyle": "->", "color": "#555555"})
    horizontal = "left" if x > 0 else "right"
    vertical = "bottom" if y > 0 else "top"
    ax.text(x, y, text(name, max_length=24), fontsize=8, ha=horizontal, va=vertical)
    ax.update_datalim([1.25 * tip])  # room for the name, which autoscaling does not see
