"""The community as a whole: accumulation, rarity and richness."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from pytrace import theory
from pytrace.analysis.gradient import distinct_values, is_continuous, shown
from pytrace.errors import InputError
from pytrace.plot.style import COLOURS, Axes, axes, band, colours_for, legend, name_ticks, text
from pytrace.results.fit import Fit, record_of
from pytrace.survey import Survey, occurrences_of
from pytrace.validation.splits import grouping


def _prevalences(data: Fit | Survey) -> tuple[Survey, Any]:
    survey = record_of(data).survey if isinstance(data, Fit) else data
    return survey, occurrences_of(survey).prevalence[occurrences_of(survey).prevalence > 0]


def accumulation(fit: Fit, effort: int | None = None, *, by: str | None = None, ax: Axes = None) -> Axes:
    """Species against samples, with the forecast for `effort` more (by default as many again) and 90% bands.

    `by` names a column, such as the site, whose groups each get a curve.

    >>> _ = pt.plot.accumulation(fit, 30, by="site")
    """
    column = None if by is None else grouping(record_of(fit).survey, by)
    groups = [None] if column is None else [column == value for value in distinct_values(column)]
    colours, ax, lines = colours_for(len(groups), "groups"), axes(ax), []
    for members, colour in zip(groups, colours, strict=True):
        count = len(record_of(fit).samples) if members is None else int(members.sum())
        curve = fit.accumulation(effort or count, samples=members)
        past, ahead = curve.isel(effort=slice(count)), curve.isel(effort=slice(count - 1, None))
        lines.append(band(ax, past["effort"], past, colour, marker="o", markevery=[count - 1]))
        forecast = band(ax, ahead["effort"], ahead, COLOURS[1] if by is None else colour, linestyle="--")
    names = ["Observed", "Forecast"] if column is None else shown(distinct_values(column))
    legend(ax, [*lines, forecast][: len(names)], names, loc="lower right")
    ax.set(
        xlabel="Samples" + " (dashed: forecast)" * (by is not None),
        ylabel="Species",
        xlim=(0, None),
        ylim=(0, None),
    )
    return ax


def prevalence(data: Fit | Survey, *, ax: Axes = None) -> Axes:
    """How many species were found in how many samples, in classes that double.

    >>> _ = pt.plot.prevalence(survey)
    """
    ax, heights = axes(ax), np.bincount(np.ceil(np.log2(_prevalences(data)[1])).astype(int))
    ax.bar_label(
        ax.bar(np.arange(len(heights)), heights, color=COLOURS[0]), [f"{h:,}" for h in heights], fontsize=8
    )
    name_ticks(
        ax.xaxis,
        (f"{2**k}" if k < 2 else f"{2 ** (k - 1) + 1}\N{EN DASH}{2**k}" for k in range(len(heights))),
        rotation=35 * (len(heights) > 6),
    )
    ax.set(xlabel="Samples in which a species was found", ylabel="Species")
    return ax


def common_species(data: Fit | Survey, gamma: float | None = None, *, ax: Axes = None) -> Axes:
    """Species whose prevalence is above a threshold, beside the TRACE and IBP curves for `gamma` (mean richness).

    >>> _ = pt.plot.common_species(survey)
    """
    (survey, counts), ax, thresholds = _prevalences(data), axes(ax), np.linspace(0.02, 0.98, 97)
    gamma = gamma or survey.n_presences / survey.n_samples
    observed = len(counts) - np.searchsorted(np.sort(counts / survey.n_samples), thresholds, "right")
    lines = ax.step(thresholds, observed, color="black", where="post")
    lines += ax.plot(thresholds, theory.expected_common_species(gamma, thresholds), color=COLOURS[1])
    lines += ax.plot(
        thresholds, theory.expected_common_species(gamma, thresholds, model="ibp"), "--", color=COLOURS[0]
    )
    legend(ax, lines, ["Observed", f"TRACE, gamma = {gamma:.0f}", "Indian buffet process"])
    ax.set(xlabel="Threshold of occurrence probability", ylabel="Species above the threshold", ylim=(0, None))
    return ax


def _curve(fit: Fit, table: Any, species: Any) -> Any:
    if species is None:
        return fit.richness(table, progress=False)
    drawn = fit.predict(table, draws=500, species=[species], progress=False).values[:, 0]
    return {
        "estimate": drawn.mean(axis=1),
        "lower": np.quantile(drawn, 0.05, axis=1),
        "upper": np.quantile(drawn, 0.95, axis=1),
    }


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

    `by` gives a curve for each level of a factor. `species` gives those species' occurrence probabilities in place
    of richness. `others` is as for `Fit.gradient`.

    >>> _ = pt.plot.gradient(fit, "week", by="site")
    """
    record, table = record_of(fit), fit.gradient(covariate, points=40, others=others)
    samples, is_line = record.survey.samples, is_continuous(record, covariate)
    if by is not None and species is not None:
        raise InputError("Give either by or species, not both.")
    levels = [None] if by is None else list(distinct_values(grouping(record.survey, by)))
    series = (
        [(level, None) for level in levels]
        if species is None
        else [(None, one) for one in np.atleast_1d(np.array(species, object))]
    )
    colours, ax, handles = colours_for(len(series), "curves"), axes(ax), []
    for k, ((level, one), colour) in enumerate(zip(series, colours, strict=True)):
        found, aside = (
            _curve(fit, table if by is None else table.assign(**{by: level}), one),
            0.5 * (k + 0.5) / len(series) - 0.25,
        )
        members = np.ones(len(samples), bool) if by is None else (samples[by] == level).to_numpy()
        places = samples[covariate][members]
        if is_line:
            handles.append(band(ax, table[covariate], found, colour))
        else:
            spread = [found["estimate"] - found["lower"], found["upper"] - found["estimate"]]
            handles.append(
                ax.errorbar(
                    np.arange(len(table)) + aside,
                    found["estimate"],
                    np.abs(spread),
                    fmt="o",
                    color=colour,
                    capsize=3,
                )
            )
            places = (
                np.array([list(table[covariate]).index(place) for place in places])
                + aside
                + 0.12
                + 0.04 * np.sin(np.arange(len(places)))
            )
        if one is None:
            ax.scatter(
                places,
                occurrences_of(record.survey).present.sum(axis=1)[members],
                s=9,
                color=colour,
                alpha=0.35,
                linewidths=0,
            )
    if not is_line:
        name_ticks(ax.xaxis, shown(table[covariate]), rotation=60 * (len(table) > 6))
    if by is not None or species is not None:
        legend(ax, handles, [level if one is None else one for level, one in series])
    ax.set(
        xlabel=text(covariate),
        ylabel="Species per sample" if species is None else "Occurrence probability",
        ylim=(0, None),
    )
    return ax
