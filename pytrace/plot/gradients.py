"""Richness, or some species' occurrence, along a covariate."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pytrace.analysis.gradient import distinct_values, is_continuous, shown
from pytrace.analysis.interactions import is_extrapolated
from pytrace.errors import InputError
from pytrace.plot.style import BLUE, Axes, axes, band, colours_for, error_bars, legend, name_ticks, text
from pytrace.results.fit import Fit, record_of, thread_limited
from pytrace.validation.splits import grouping

# More of either gives smoother curves, and takes longer.
POINTS = 40
DRAWS = 500


class _Curve(NamedTuple):
    label: Any
    expected: Any
    """The `estimate`, `lower` and `upper` at each point of the gradient."""
    observed: "pd.DataFrame | None"
    """The `value` of the covariate and the `richness`, in each sample that is drawn with the curve."""
    colour: str


@thread_limited
def gradient(
    fit: Fit,
    covariate: str,
    *,
    by: str | None = None,
    species: Iterable[Any] | None = None,
    others: Any = "typical",
    ax: Axes = None,
) -> Axes:
    """Expected richness along a covariate, with 90% intervals and the observed samples.

    `by` gives a curve for each level of a factor. If the two interact, it stays near that level's samples.
    `species` gives those species' occurrence probabilities in place of richness. `others` is as for `Fit.gradient`.

    >>> _ = pt.plot.gradient(fit, "week", by="site")
    """
    record = record_of(fit)
    if by == covariate:  # the axis already tells its values apart
        by = None
    table = fit.gradient(covariate, points=POINTS, others=others)
    if species is None:
        curves = _richness_curves(fit, table, covariate, by)
    elif by is None:
        curves = _species_curves(fit, table, covariate, species)
    else:
        raise InputError("Give either by or species, not both.")

    ax = axes(ax)
    if is_continuous(record, covariate):
        handles = _draw_along_number(ax, table[covariate], curves)
    else:
        handles = _draw_at_levels(ax, table[covariate], curves)
    if by is not None or species is not None:
        legend(ax, handles, [curve.label for curve in curves])
    ylabel = "Species per sample" if species is None else "Occurrence probability"
    ax.set(xlabel=text(covariate), ylabel=ylabel, ylim=(0, None))
    return ax


def _richness_curves(fit: Fit, table: pd.DataFrame, covariate: str, by: str | None) -> list[_Curve]:
    if by is None:
        return [_overall_richness_curve(fit, table, covariate, BLUE)]
    column = grouping(record_of(fit).survey, by)
    levels = distinct_values(column)
    observed = _observed_richness(fit, covariate)
    curves = []
    for level, colour in zip(levels, colours_for(len(levels), "curves"), strict=True):
        expected = _richness_where_sampled(fit, table.assign(**{by: level}))
        members = (column == level).to_numpy()
        curves.append(_Curve(level, expected, observed[members], colour))
    return curves


def _richness_where_sampled(fit: Fit, table: pd.DataFrame) -> pd.DataFrame:
    """NaN, which is not drawn, where a level has a slope of its own and no samples near."""
    near = table[~is_extrapolated(record_of(fit), table)]
    if near.empty:
        return pd.DataFrame(np.nan, table.index, ["estimate", "lower", "upper"])
    return fit.richness(near, progress=False).to_dataframe().reindex(table.index)


def _overall_richness_curve(fit: Fit, table: pd.DataFrame, covariate: str, colour: str) -> _Curve:
    expected = fit.richness(table, progress=False)
    return _Curve(None, expected, _observed_richness(fit, covariate), colour)


def _observed_richness(fit: Fit, covariate: str) -> pd.DataFrame:
    record = record_of(fit)
    return pd.DataFrame({"value": record.covariates[covariate], "richness": record.occurrences.richness})


def _species_curves(fit: Fit, table: pd.DataFrame, covariate: str, species: Iterable[Any]) -> list[_Curve]:
    ids = np.atleast_1d(np.array(species, object))  # a single id will do as well as a list
    curves = []
    for id_, colour in zip(ids, colours_for(len(ids), "curves"), strict=True):
        if id_ is None:  # stands for richness, as it does in place of the whole list
            curves.append(_overall_richness_curve(fit, table, covariate, colour))
        else:
            curves.append(_occurrence_curve(fit, table, id_, colour))
    return curves


def _occurrence_curve(fit: Fit, table: pd.DataFrame, species: Any, colour: str) -> _Curve:
    draws = fit.predict(table, draws=DRAWS, species=[species], progress=False).values[:, 0]
    expected = {
        "estimate": draws.mean(axis=1),
        "lower": np.quantile(draws, 0.05, axis=1),
        "upper": np.quantile(draws, 0.95, axis=1),
    }
    return _Curve(species, expected, None, colour)


def _draw_along_number(ax: Axes, values: "pd.Series[Any]", curves: list[_Curve]) -> list[Any]:
    """Each curve as a line in a band. Returns the handles for a legend."""
    handles = []
    for curve in curves:
        handles.append(band(ax, values, curve.expected, curve.colour))
        if curve.observed is not None:
            _draw_samples(ax, curve.observed["value"], curve.observed["richness"], curve.colour)
    return handles


def _draw_at_levels(ax: Axes, levels: "pd.Series[Any]", curves: list[_Curve]) -> list[Any]:
    """Each curve as a point with an interval at each level. Returns the handles for a legend."""
    in_order = list(levels)
    handles = []
    for k, curve in enumerate(curves):
        # The curves stand side by side, within a quarter of a step of the tick.
        dodge = 0.5 * (k + 0.5) / len(curves) - 0.25
        handles.append(error_bars(ax, np.arange(len(levels)) + dodge, curve.expected, curve.colour))
        if curve.observed is not None:
            ticks = np.array([in_order.index(value) for value in curve.observed["value"]])
            beside_interval = ticks + dodge + 0.12
            jitter = 0.04 * np.sin(np.arange(len(ticks)))  # irregular, and yet the same every time
            _draw_samples(ax, beside_interval + jitter, curve.observed["richness"], curve.colour)
    name_ticks(ax.xaxis, shown(levels), rotation=60 if len(levels) > 6 else 0)
    return handles


def _draw_samples(ax: Axes, x: Any, richness: Any, colour: str) -> None:
    ax.scatter(x, richness, s=9, color=colour, alpha=0.35, linewidths=0)
