"""Species' niches along a gradient, and the communities that respond alike."""

from collections.abc import Iterable
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pytrace.errors import InputError, listing
from pytrace.plot.species import MAX_SPECIES
from pytrace.plot.style import BLUE, COLOURS, GREY, SKY_BLUE, Axes, axes, legend, name_ticks, text
from pytrace.survey.survey import positions

MARKERS = "osD"
"""With the colours, they tell 24 communities apart."""


def _checked(result: Any, variables: list[str], call: str) -> xr.Dataset:
    if not isinstance(result, xr.Dataset) or not set(variables) <= set(result.data_vars):
        raise InputError(f"This plot needs the result of {call}.")
    return result


def _shown_niches(result: xr.Dataset, species: Iterable[Any] | None) -> xr.Dataset:
    """In the order of their optima."""
    if species is None:
        peaked = result.isel(species=result["optimum"].notnull().values)
        if peaked.sizes["species"] == 0:
            raise InputError("No species has an optimum, so there is nothing to plot.")
        widths = (peaked["upper"] - peaked["lower"]).values
        return peaked.isel(species=np.argsort(widths, kind="stable")[:MAX_SPECIES]).sortby("optimum")
    chosen = result.isel(species=positions(result.indexes["species"], species))
    lacking = chosen["species"].values[chosen["optimum"].isnull().values]
    if len(lacking):
        raise InputError(f"{listing(lacking)} has no optimum to plot.")
    return chosen.sortby("optimum")


def _on_axis(values: Any) -> Any:
    """Durations as days, since matplotlib has no axis for them."""
    return values / np.timedelta64(1, "D") if values.dtype.kind == "m" else values


def niches(result: xr.Dataset, species: Iterable[Any] | None = None, *, ax: Axes = None) -> Axes:
    """Optima with their intervals, on bars of one breadth to either side. By default, the 40 that are best known.

    >>> rng = np.random.default_rng(1)  # 30 simulated species, with optima from 4 to 7
    >>> ph = rng.uniform(3, 8, (80, 1))
    >>> present = rng.random((80, 30)) < np.exp(-((ph - rng.uniform(4, 7, 30)) ** 2))
    >>> soils = pt.Survey(present, pd.DataFrame(ph, columns=["ph"]))
    >>> _ = pt.plot.niches(pt.fit(soils, "~ s(ph)", min_prevalence=1).niches("ph"))
    """
    result = _checked(result, ["optimum", "lower", "upper", "breadth"], "fit.niches(covariate)")
    shown = _shown_niches(result, species)
    optimum, lower, upper = (_on_axis(shown[name].values) for name in ("optimum", "lower", "upper"))
    breadth = shown["breadth"].values
    if optimum.dtype.kind == "M":
        breadth = pd.to_timedelta(breadth, unit="D").to_numpy()
    rows = np.arange(len(optimum))

    ax = axes(ax, height=1.8 + 0.13 * len(rows))
    bars = ax.hlines(rows, optimum - breadth, optimum + breadth, color=SKY_BLUE, alpha=0.4, linewidth=6)
    intervals = ax.hlines(rows, lower, upper, color=BLUE, linewidth=1.4)
    (points,) = ax.plot(optimum, rows, "o", color=BLUE, markersize=4)
    name_ticks(ax.yaxis, shown["species"].values)
    ax.tick_params(axis="y", length=0)
    ax.set(xlabel=text(result.attrs.get("covariate", "")), ylim=(-1, len(rows)))
    labels = [
        f"Optimum of {len(rows)} of {int(result['optimum'].count()):,} species",
        "Its interval",
        "Breadth",
    ]
    legend(ax, [points, intervals, bars], labels, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3)
    return ax


def communities(result: xr.Dataset, *, ax: Axes = None) -> Axes:
    """Each community's mean response to one standard deviation of each design column.

    >>> _ = pt.plot.communities(fit.communities())
    """
    result = _checked(result, ["membership", "response", "covariate_sd"], "fit.communities()")
    responses = (result["response"] * result["covariate_sd"]).transpose("community", "covariate").values
    count, columns = responses.shape
    rows = np.arange(columns)

    ax = axes(ax, height=max(1.6 + 0.35 * columns, 1 + 0.22 * count))
    ax.axvline(0, color=GREY, linewidth=0.8)
    handles = []
    for k, colour, marker in zip(range(count), cycle(COLOURS), cycle(MARKERS), strict=False):
        dodge = 0.6 * (k + 0.5) / count - 0.3
        ax.hlines(rows + dodge, 0, responses[k], color=colour, linewidth=1.2)
        handles += ax.plot(responses[k], rows + dodge, marker, color=colour)
    name_ticks(ax.yaxis, result["covariate"].values)
    ax.tick_params(axis="y", length=0)
    ax.set(xlabel="Probit response per standard deviation", ylim=(columns - 0.5, -0.5))
    sizes = zip(result["community"].values, result["membership"].sum("species").values, strict=True)
    labels = [f"{name}: {size:,.0f} species" for name, size in sizes]
    legend(ax, handles, labels, title="Community", loc="upper left", bbox_to_anchor=(1, 1))
    return ax
