"""The community as a whole: how species accumulate, and how rare they are."""

from typing import Any

import numpy as np
import xarray as xr

from pytrace import theory
from pytrace.analysis.gradient import distinct_values, shown
from pytrace.plot.style import BLUE, VERMILION, Axes, axes, band, colours_for, legend, name_ticks
from pytrace.record.unassessed import assessed_part
from pytrace.results.fit import Fit, record_of, thread_limited
from pytrace.survey import Survey, occurrences_of
from pytrace.validation.splits import grouping


@thread_limited
def accumulation(fit: Fit, effort: int | None = None, *, by: str | None = None, ax: Axes = None) -> Axes:
    """Species against samples, with the forecast for `effort` more (by default as many again) and 90% bands.

    `by` names a column, such as the site, whose groups each get a curve.

    >>> _ = pt.plot.accumulation(fit, 30, by="site")
    """
    ax = _overall_accumulation(fit, effort, ax) if by is None else _accumulation_by_group(fit, effort, by, ax)
    ax.set(ylabel="Species", xlim=(0, None), ylim=(0, None))
    return ax


def _overall_accumulation(fit: Fit, effort: int | None, ax: Axes) -> Axes:
    ax = axes(ax)
    n_samples = assessed_part(record_of(fit).survey).n_samples
    curve = fit.accumulation(effort or n_samples)
    observed = _observed_part(ax, curve, n_samples, BLUE)
    forecast = _forecast_part(ax, curve, n_samples, VERMILION)
    legend(ax, [observed, forecast], ["Observed", "Forecast"], loc="lower right")
    ax.set(xlabel="Samples")
    return ax


def _accumulation_by_group(fit: Fit, effort: int | None, by: str, ax: Axes) -> Axes:
    column = grouping(assessed_part(record_of(fit).survey), by)  # an old archive's model holds the others too
    levels = distinct_values(column)
    colours = colours_for(len(levels), "groups")
    ax = axes(ax)
    lines = []
    for level, colour in zip(levels, colours, strict=True):
        members = column == level
        n_samples = int(members.sum())
        curve = fit.accumulation(effort or n_samples, samples=members)
        lines.append(_observed_part(ax, curve, n_samples, colour))
        _forecast_part(ax, curve, n_samples, colour)
    legend(ax, lines, shown(levels), loc="lower right")
    ax.set(xlabel="Samples (dashed: forecast)")
    return ax


def _observed_part(ax: Axes, curve: xr.Dataset, n_samples: int, colour: str) -> Any:
    part = curve.isel(effort=slice(n_samples))
    return band(ax, part["effort"], part, colour, marker="o", markevery=[n_samples - 1])


def _forecast_part(ax: Axes, curve: xr.Dataset, n_samples: int, colour: str) -> Any:
    part = curve.isel(effort=slice(n_samples - 1, None))  # from the last observed point, to leave no gap
    return band(ax, part["effort"], part, colour, linestyle="--")


def _survey_of(data: Fit | Survey) -> Survey:
    return record_of(data).survey if isinstance(data, Fit) else data


def _doubling_class_label(k: int) -> str:
    """Class k holds the prevalences above 2^(k - 1), up to 2^k."""
    last = 2**k
    first = last // 2 + 1
    return str(last) if first == last else f"{first}\N{EN DASH}{last}"


@thread_limited
def prevalence(data: Fit | Survey, *, ax: Axes = None) -> Axes:
    """How many species were found in how many samples, in classes that double.

    >>> _ = pt.plot.prevalence(survey)
    """
    ax = axes(ax)
    prevalences = occurrences_of(_survey_of(data)).seen().prevalence
    classes = np.ceil(np.log2(prevalences)).astype(int)
    heights = np.bincount(classes)
    bars = ax.bar(np.arange(len(heights)), heights, color=BLUE)
    ax.bar_label(bars, [f"{height:,}" for height in heights], fontsize=8)
    labels = [_doubling_class_label(k) for k in range(len(heights))]
    name_ticks(ax.xaxis, labels, rotation=35 if len(labels) > 6 else 0)
    ax.set(xlabel="Samples in which a species was found", ylabel="Species")
    return ax


@thread_limited
def common_species(data: Fit | Survey, gamma: float | None = None, *, ax: Axes = None) -> Axes:
    """Species whose prevalence is above a threshold, beside the TRACE and IBP curves for `gamma` (mean richness).

    >>> _ = pt.plot.common_species(survey)
    """
    occurrences = occurrences_of(_survey_of(data))
    n_samples = max(occurrences.is_sample_assessed.sum(), 1)
    occupancy = np.sort(occurrences.seen().prevalence / n_samples)
    gamma = gamma or occurrences.present.nnz / n_samples
    ax = axes(ax)
    thresholds = np.linspace(0.02, 0.98, 97)
    observed = len(occupancy) - np.searchsorted(occupancy, thresholds, "right")
    under_trace = theory.expected_common_species(gamma, thresholds)
    under_ibp = theory.expected_common_species(gamma, thresholds, model="ibp")
    lines = ax.step(thresholds, observed, color="black", where="post")
    lines += ax.plot(thresholds, under_trace, color=VERMILION)
    lines += ax.plot(thresholds, under_ibp, "--", color=BLUE)
    legend(ax, lines, ["Observed", f"TRACE, gamma = {gamma:.0f}", "Indian buffet process"])
    ax.set(xlabel="Threshold of occurrence probability", ylabel="Species above the threshold", ylim=(0, None))
    return ax
