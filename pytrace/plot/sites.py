"""How samples, and groups of samples, differ in their species."""

from typing import Literal

import numpy as np
import xarray as xr
from scipy.cluster.hierarchy import leaves_list, linkage
from scipy.spatial.distance import squareform

from pytrace.analysis.gradient import shown
from pytrace.errors import InputError
from pytrace.plot.style import BLUE, GREY, VERMILION, Axes, axes, legend, name_ticks
from pytrace.support.arguments import one_of

MAX_NAMES = 50
"""Along one side of a matrix. More would overlap."""
MAX_GROUPS = 200
INCHES_PER_GROUP = 0.22


def _check(result: object, variable: str, method: str) -> None:
    if not isinstance(result, xr.Dataset) or variable not in result:
        raise InputError(f"This plot takes the result of fit.{method}(), not a {type(result).__name__}.")


def dissimilarity(
    result: xr.Dataset,
    part: Literal["estimate", "turnover", "nestedness"] = "estimate",
    *,
    ax: Axes = None,
) -> Axes:
    """The matrix from `fit.dissimilarity`, or one of its parts, with samples that are alike side by side.

    >>> _ = pt.plot.dissimilarity(fit.dissimilarity({"site": "Heath", "week": [20, 25, 30, 40]}))
    """
    _check(result, "turnover", "dissimilarity")
    one_of("part", part, ("estimate", "turnover", "nestedness"))
    if (
        result["estimate"].ndim != 2
        or result.sizes["sample"] < 2
        or not np.array_equal(result["sample"], result["other"])
    ):
        raise InputError("This plot needs two samples or more, and the same ones along both sides.")
    order = leaves_list(linkage(squareform(result["estimate"].values, checks=False), "average"))
    values = result[part].values[np.ix_(order, order)]
    ax = axes(ax, height=5.2)
    # The diagonal's zeros would take up most of the colour scale.
    image = ax.imshow(np.where(np.eye(len(order)), np.nan, values), cmap="viridis", interpolation="nearest")
    if len(order) <= MAX_NAMES:
        names = result["sample"].values[order]
        name_ticks(ax.yaxis, names)
        name_ticks(ax.xaxis, names, rotation=90)
    else:
        ax.set(xticks=[], yticks=[], xlabel=f"{len(order):,} samples, in the order of a clustering")
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    title = result.attrs.get("title", "dissimilarity")
    label = title if part == "estimate" else f"{part} in the {title}"
    ax.figure.colorbar(image, ax=ax, label=label[0].upper() + label[1:], shrink=0.7)
    return ax


def diversity(result: xr.Dataset, *, ax: Axes = None) -> Axes:
    """Each group's richness from `fit.diversity`, with its interval, beside the number of species that were found.

    >>> _ = pt.plot.diversity(fit.diversity("site"))
    """
    _check(result, "is_forecast", "diversity")
    if not result.dims:
        result = result.expand_dims(group=["All samples"])
    (dimension,) = result.dims
    count = result.sizes[dimension]
    if count > MAX_GROUPS:
        raise InputError(
            f"There are {count:,} groups, and one plot shows {MAX_GROUPS}. Choose some with .sel()."
        )
    ax = axes(ax, height=1.6 + INCHES_PER_GROUP * max(count, 4))
    rows = np.arange(count)
    handles = {"Found in the survey": ax.scatter(result["observed"], rows, marker="x", color=GREY)}
    is_forecast = result["is_forecast"].values
    for name, colour, is_chosen in [("Rarefied", BLUE, ~is_forecast), ("Forecast", VERMILION, is_forecast)]:
        if is_chosen.any():
            some = result.isel({dimension: is_chosen})
            ax.hlines(rows[is_chosen], some["lower"], some["upper"], color=colour)
            handles[name] = ax.scatter(some["estimate"], rows[is_chosen], color=colour, zorder=3)
    name_ticks(ax.yaxis, shown(result[dimension].to_series()))
    legend(ax, list(handles.values()), handles, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3)
    ax.set(xlabel=result.attrs.get("title", "species").capitalize(), xlim=(0, None), ylim=(count - 0.5, -0.5))
    return ax
