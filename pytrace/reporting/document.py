"""The report: a fit's findings, figures, tables and methods in one file."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from pytrace import plot
from pytrace._version import __version__
from pytrace.analysis import summary
from pytrace.analysis.checks.correlogram import DOMAINS
from pytrace.analysis.gradient import is_continuous
from pytrace.analysis.species.pair_tables import associated_pairs
from pytrace.errors import InputError, advise, without_advice
from pytrace.plot.style import COLOURS, need_matplotlib
from pytrace.record.record import Record
from pytrace.reporting import relatives, species_table, wheel
from pytrace.reporting.elements import figure, paragraph, table
from pytrace.reporting.page import write_page
from pytrace.results.fit import Fit, record_of, thread_limited
from pytrace.support.files import PathLike, check_writable

MAX_PAIRED_SPECIES = 300
"""Time grows with the square of this number, and the rarer species that more would add say little about pairs."""

# These keep the report short enough to read through.
MAX_EFFECTS_IN_FINDINGS = 6
MAX_GRADIENTS = 8
MAX_PAIRS_LISTED = 10

Section = list[str]
"""Pieces of HTML. An empty section is left out, with its heading."""


@thread_limited
def report(fit: Fit, path: PathLike, *, by: str | None = None, title: str | None = None) -> None:
    """Write one HTML file that works offline: findings, forecast, effects, species, associations, checks and methods.

    `by` names the column, such as the site, that splits the curves and the wheel. By default it is the formula's
    first factor, if that has few levels. Needs the extra `pytrace-jsdm[plot]`.

    >>> pt.report(fit, "report.html")
    """
    need_matplotlib()
    check_writable(path)
    record = record_of(fit)
    by = by or _first_factor_with_few_levels(record)
    curves_by = by if _has_few_levels(record, by) else None
    if curves_by != by:
        advise(f"The curves are not split: {by!r} is not a sample column with at most {len(COLOURS)} values.")
    with without_advice():  # the advice is part of the text
        effects = fit.richness_effects() if record.design.covariates else None
        data = {"species": species_table.table_data(fit)}
        if wheel.ranks_of(record):
            data["wheel"] = wheel.wheel_data(record, by)
        sections = {
            "Findings": _findings(fit, effects),
            "Forecast": _forecast(fit, curves_by),
            "Covariates": _covariates(fit, effects, curves_by),
            "Traits": relatives.traits_section(fit),
            "Relatives": relatives.relatives_section(fit),
            "Species": _species(record),
            "Associations": _associations(fit),
            "Taxonomic composition": [wheel.MARKUP] if "wheel" in data else [],
            "Checks of fit": _checks(fit),
            "Methods": _methods(fit),
        }
    lines = []
    for heading, section in sections.items():
        if section:
            lines += [f"<h2>{heading}</h2>", *section]
    write_page(path, title or f"Community report: {fit.formula}", "\n".join(lines), data)


def _has_few_levels(record: Record, name: str | None) -> bool:
    """Whether it is a column of the sample table whose values can each have a colour."""
    samples = record.covariates
    return name is not None and name in samples and samples[name].nunique() <= len(COLOURS)


def _first_factor_with_few_levels(record: Record) -> str | None:
    for name in record.design.covariates:
        varies = record.covariates[name].nunique() > 1
        if varies and not is_continuous(record, name) and _has_few_levels(record, name):
            return name
    return None


def _warnings(record: Record) -> list[str]:
    return [paragraph(note, "warning") for note in summary.notes(record)]


def _findings(fit: Fit, effects: pd.DataFrame | None) -> Section:
    record = record_of(fit)
    effort = summary.forecast_effort(record)
    forecast = fit.discover(effort, progress=False).isel(effort=-1)
    estimate, interval = summary.estimate_and_interval(forecast)
    section = [
        paragraph(summary.survey_text(record)),
        paragraph(
            f"Another {effort:,} samples like these would bring about {estimate} new species (90% interval "
            f"{interval}). {summary.completeness_text(record)}"
        ),
    ]
    if effects is not None and not effects.empty:
        section += [paragraph(sentence) for sentence in _effect_sentences(effects)]
    section += [paragraph(text) for text in summary.fields_text(record)]
    return section + _warnings(record)


def _effect_sentence(effect: dict[Any, Any]) -> str:
    change = f"{abs(effect['estimate'] - 1):.0%} {'more' if effect['estimate'] > 1 else 'fewer'}"
    if effect["kind"] == "simple":
        return f"Where {effect['to']}, a sample holds about {change} species than where {effect['from']}."
    covariate = effect["covariate"] if effect["kind"] == "main" else effect["covariate"].rsplit(" (", 1)[0]
    return (
        f"Where {covariate} is {effect['to']}, a sample holds about {change} species than where it is "
        f"{effect['from']}."
    )


def _effect_sentences(effects: pd.DataFrame) -> list[str]:
    """The ratios of richness whose intervals exclude 1, in words, the largest first."""
    clear = effects[(effects["lower"] > 1) | (effects["upper"] < 1)]
    if clear.empty:
        return ["No covariate clearly changes the number of species in a sample."]
    is_interaction = clear["kind"] == "interaction"
    sentences = [
        f"The effects in {term} on richness depend on one another."
        for term in clear.loc[is_interaction, "covariate"].unique()
    ]
    ratios = clear[~is_interaction].sort_values(
        "estimate", key=lambda ratio: -np.abs(np.log(ratio)), kind="stable"
    )
    return sentences + [
        _effect_sentence(effect) for effect in ratios.head(MAX_EFFECTS_IN_FINDINGS).to_dict("records")
    ]


def _forecast(fit: Fit, by: str | None) -> Section:
    effort = summary.forecast_effort(record_of(fit))
    caption = "Species found so far, and the forecast, with 90% bands."
    overall = figure(plot.accumulation, fit, effort, caption=caption)
    by_group = ""
    if by is not None:
        by_group = figure(plot.accumulation, fit, by=by, caption=f"The same within each {by}.")
    return [overall, by_group]


def _covariates(fit: Fit, effects: pd.DataFrame | None, by: str | None) -> Section:
    if effects is None:
        return []
    introduction = paragraph(
        "The factor by which richness changes, with its 90% interval, while the other covariates stay typical. "
        "A main effect is averaged over the covariates that it interacts with, a simple effect holds them as stated, "
        "and an interaction is the ratio of simple effects."
    )
    covariates = record_of(fit).design.covariates
    gradients = [_gradient_figure(fit, covariate, by) for covariate in covariates[:MAX_GRADIENTS]]
    responses = figure(
        plot.coefficients,
        fit,
        caption="The clearest responses. A dot marks an interval that excludes zero.",
        height=7,
    )
    partition = figure(
        plot.variance_partition,
        fit,
        caption="What explains occurrence: the mean share, and the range of 90% of species.",
        height=3,
    )
    return [introduction, table(effects), *gradients, responses, partition]


def _gradient_figure(fit: Fit, covariate: str, by: str | None) -> str:
    record = record_of(fit)
    # Groups that the formula does not use would all get the same curve.
    is_split = by in record.design.covariates and is_continuous(record, covariate)
    caption = f"Expected richness by {covariate}, with the observed samples."
    return figure(plot.gradient, fit, covariate, by=by if is_split else None, caption=caption, height=3.2)


def _species(record: Record) -> Section:
    note = (
        "Responses on the probit scale, in bold where the interval excludes zero; point at one to see it. "
        "Click a heading to sort."
    )
    if len(record.species) > species_table.MAX_SPECIES:
        note += f" Only the {species_table.MAX_SPECIES:,} most common are listed."
    return [paragraph(note, "note"), species_table.MARKUP]


def _associations(fit: Fit) -> Section:
    record = record_of(fit)
    if len(record.species) < 2:
        return []
    common = record.species[species_table.most_common(record, MAX_PAIRED_SPECIES)]
    associations = fit.associations(species=common, progress=False)
    pairs = associated_pairs(associations)
    n_positive = (pairs["estimate"] > 0).sum()
    n_negative = (pairs["estimate"] < 0).sum()
    strongest = pairs.head(MAX_PAIRS_LISTED)[["species", "partner", "estimate", "lower", "upper"]]
    section = [
        paragraph(
            f"Among the {len(common):,} most common species, {n_positive:,} pairs occur together more than the "
            f"model otherwise expects, and {n_negative:,} less (90% intervals). Shared unmeasured conditions can "
            "cause this as well as interactions."
        ),
        figure(plot.associations, associations, caption=f"The {associations.attrs['title']}.", height=6),
        "" if strongest.empty else table(strongest),
    ]
    n_factors = record.model.predictor.factor_count
    if n_factors > 1:
        caption = "Samples and species on the latent factors."
        section.append(figure(plot.ordination, fit, caption=caption, height=5))
    return section


def _checks(fit: Fit) -> Section:
    record = record_of(fit)
    frequencies = figure(
        plot.frequencies,
        fit,
        caption="Rare species, observed and expected. Forecasts rest on these counts.",
        height=3.2,
    )
    residuals = figure(
        plot.residuals, fit, caption="Residuals follow the line if the model is right.", height=3.2
    )
    section = [paragraph(summary.verdict(record)), *_warnings(record), frequencies, residuals]
    for field in record.design.fields:
        with suppress(InputError):  # too few places for a correlogram
            caption = f"What {field.label} leaves. Independent residuals mostly stay within the band."
            section.append(figure(plot.correlogram, fit, DOMAINS[field.family], caption=caption, height=3.2))
    return section


def _methods(fit: Fit) -> Section:
    call = record_of(fit).call
    specification = ", ".join([f"the formula {fit.formula}", *_model_components(call)])
    if call["method"] == "ep":
        method = "with no limit on the number of species, by expectation propagation"
    else:
        method = f"truncated at {call['truncation']:,} species, by Laplace approximations and Gibbs sampling"
    model = "the infinite joint species distribution model TRACE (Stolf & Dunson, arXiv:2402.13384)"
    if call["method"] == "probit":
        model = "a multivariate probit model"
    text = (
        f"Presences were analysed with {model} in pytrace {__version__}, "
        f"with {specification} and the seed {fit.seed}. "
        f"The model was fitted {method}. "
        "Intervals are equal-tailed 90% intervals. Residuals follow Dunn & Smyth (1996, Journal of "
        "Computational and Graphical Statistics 5: 236-244)."
    )
    return [paragraph(text)]


def _model_components(call: Mapping[str, Any]) -> list[str]:
    """What the model has besides its formula, in words."""
    components = []
    if call["sample_effects"]:
        components.append("an effect for each sample")
    factors = call.get("factors") or {}
    for level, count in factors.items():
        components.append(f"{count} latent factor(s) by {level}")
    for rank in call.get("ranks") or ():
        components.append(f"responses shared within {rank}")
    if call.get("phylogeny"):
        components.append("responses correlated along the phylogeny")
    if call.get("trait_formula"):
        components.append(f"the traits {call['trait_formula']}")
    return components
