"""The results of `anova` and of `Fit.contrast`."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pytrace.errors import InputError
from pytrace.plot.species import MAX_SPECIES
from pytrace.plot.style import BLUE, GREY, VERMILION, Axes, axes, name_ticks
from pytrace.survey.survey import positions

MAX_Q_VALUE = 0.05
"""For a species to be drawn in colour."""


def _p_text(p_value: float) -> str:
    if np.isnan(p_value):
        return "no test"
    return "p < 0.001" if p_value < 0.001 else f"p = {p_value:.3f}"


def anova(table: pd.DataFrame, *, ax: Axes = None) -> Axes:
    """Each term's share of the variance, beside its two tests, from a result of `anova`.

    >>> _ = anova(pt.anova(fit))
    """
    if not isinstance(table, pd.DataFrame) or not {"share", "p_richness", "p_composition"} <= set(
        table.columns
    ):
        raise InputError("This plot takes a result of anova, as in pt.plot.anova(pt.anova(fit)).")
    if table.empty:
        raise InputError("The formula has no terms.")
    ax = axes(ax, height=1.2 + 0.45 * len(table))
    ax.barh(np.arange(len(table)), 100 * table["share"], color=BLUE)
    name_ticks(ax.yaxis, table.index)
    ax.set(xlabel="Share of the explained variance (%)", ylim=(len(table) - 0.5, -0.5))
    for row, (richness, composition) in enumerate(
        zip(table["p_richness"], table["p_composition"], strict=True)
    ):
        tests = f"richness: {_p_text(richness)}\ncomposition: {_p_text(composition)}"
        ax.text(1.02, row, tests, transform=ax.get_yaxis_transform(), va="center", fontsize=8)
    return ax


def contrast(result: xr.Dataset, species: Iterable[Any] | None = None, *, ax: Axes = None) -> Axes:
    """Changes in occurrence from `Fit.contrast`, by default the 40 largest. Those with q < 0.05 come first, in colour.

    >>> _ = contrast(fit.contrast({"week": 25}, {"week": 35}))
    """
    if not isinstance(result, xr.Dataset) or not {"estimate", "q_value"} <= set(result):
        raise InputError("This plot takes a result of fit.contrast.")
    changes = result[["estimate", "lower", "upper", "q_value"]].to_dataframe()
    changes["is_listed"] = changes["q_value"] < MAX_Q_VALUE
    if species is None:
        chosen = np.lexsort([-changes["estimate"].abs(), ~changes["is_listed"]])[:MAX_SPECIES]
    else:
        chosen = positions(changes.index, species)
    changes = changes.iloc[chosen].sort_values("estimate")

    rows = np.arange(len(changes))
    ax = axes(ax, height=1.4 + 0.14 * len(rows))
    colours = np.where(changes["is_listed"], np.where(changes["estimate"] > 0, VERMILION, BLUE), GREY)
    ax.axvline(0, color="black", linewidth=0.6)
    ax.hlines(rows, changes["lower"], changes["upper"], colors=colours)
    ax.scatter(changes["estimate"], rows, s=14, c=colours)
    name_ticks(ax.yaxis, changes.index)
    key = f"{len(rows)} of {result.sizes['species']:,} species; colour: q < {MAX_Q_VALUE}"
    ax.set(xlabel=f"Change in mean occurrence probability\n({key})", ylim=(-1, len(rows)))
    return ax
