"""A fit in plain words."""

import numpy as np
import xarray as xr
from scipy.special import ndtr, ndtri

from pytrace.analysis import trait_summary
from pytrace.analysis.forecasts import completeness
from pytrace.analysis.forecasts.discovery import MAX_EFFORT, discover
from pytrace.analysis.gradient import along, is_continuous, landmarks, shown
from pytrace.analysis.interactions import grid, interactions, is_extrapolated
from pytrace.analysis.richness.expected import richness
from pytrace.analysis.species.variance import shared_parts
from pytrace.errors import InputError, without_advice
from pytrace.record.record import Record
from pytrace.support.text import Text, columns, number, paragraph
from pytrace.survey import occurrences_of

TITLES = {"ep": "TRACE fit", "laplace": "Truncated TRACE fit", "probit": "Multivariate probit fit"}

# The defaults of Fit's methods, so that calling those gives the summary's numbers. The text says "90%".
LEVEL = 0.9
FORECAST_DRAWS = 1000

MAX_ROWS = 24
"""Of a table, so that a factor with many levels does not push the rest off the screen."""
MAX_FREQUENCY_CLASSES = 6
"""Species found once, twice and so on: as many columns as suit the width of the text."""

Section = list[str]
"""A heading, then paragraphs and tables. Empty if there is nothing to say."""


def summarise(record: Record, coefficients: xr.Dataset) -> Text:
    title = TITLES[record.call["method"]]
    with without_advice():  # the advice is part of the text
        sections = [
            [f"{title} of {record.design.formula}"],
            ["The survey", paragraph(survey_text(record))],
            _forecast_section(record),
            _richness_section(record),
            _responses_section(record, coefficients),
            _traits_section(record),
            _relatives_section(record),
            _sample_effects_section(record),
            _fields_section(record),
            _checks_section(record),
        ]
    texts = ["\n".join(filter(None, section)) for section in sections if section]
    return Text("\n\n".join(texts))


def survey_text(record: Record) -> str:
    """The survey's size, its rarest species, and its samples' richness."""
    survey = record.survey
    occurrences = occurrences_of(survey)
    n_species = len(record.species)
    never_found, singletons, doubletons = np.bincount(occurrences.prevalence, minlength=3)[:3]
    per_sample = occurrences.richness
    n_empty = (per_sample == 0).sum()
    text = (
        f"{survey.n_samples:,} samples hold {n_species:,} species, in {survey.n_presences:,} presences. "
        f"{singletons:,} species ({singletons / n_species:.0%}) were found in just one sample, and "
        f"{doubletons:,} in two. A sample holds {number(per_sample.mean())} species on average, from "
        f"{per_sample.min():,} to {per_sample.max():,}."
    )
    if n_empty:
        text += f" {n_empty:,} samples are empty."
    if never_found:
        text += f" {never_found:,} more species are listed but were never found; they count as unseen."
    if occurrences.missing.nnz:
        text += f" {occurrences.missing.nnz:,} cells were not assessed."
    return text


def completeness_text(record: Record) -> str:
    """The sample coverage, and the size of the species pool."""
    coverage = completeness.coverage(record, 0, LEVEL).estimate.item()
    pool = completeness.pool(record, LEVEL)
    return (
        f"Species found so far make up {coverage:.1%} of a further sample's presences (the sample coverage). "
        f"{pool.statement}"
    )


def verdict(record: Record) -> str:
    """Whether the fit converged."""
    if record.diagnostics["converged"]:
        return "The fit converged."
    return "THE FIT DID NOT CONVERGE: do not rely on it."


def notes(record: Record) -> list[str]:
    """The fit's advice, and the caveats that otherwise come only with a forecast or with richness."""
    caveats = map(record.diagnostics.get, ("truncation_advice", "richness_advice", "law_advice"))
    return [*record.diagnostics["advice"], *filter(None, caveats)]


def forecast_effort(record: Record) -> int:
    """As many samples again, or as many as a forecast takes."""
    return min(record.survey.n_samples, MAX_EFFORT)


def estimate_and_interval(summary: xr.Dataset) -> list[str]:
    """A summary of one number, as text such as ["12", "9.5 to 15"]."""
    estimate = number(summary.estimate.item())
    lower = number(summary.lower.item())
    upper = number(summary.upper.item())
    return [estimate, f"{lower} to {upper}"]


def _shortened_table(header: list[str], rows: list[list[str]], left: int) -> str:
    table = columns([header, *rows[:MAX_ROWS]], left)
    if len(rows) > MAX_ROWS:
        table += f"\n    and {len(rows) - MAX_ROWS} more rows"
    return table


def _forecast_section(record: Record) -> Section:
    full_effort = forecast_effort(record)
    forecast = discover(record, full_effort, LEVEL, FORECAST_DRAWS, seed=None, progress=False)
    efforts = sorted({1, max(full_effort // 10, 1), max(full_effort // 2, 1), full_effort})
    rows = [[f"{effort:,}", *estimate_and_interval(forecast.sel(effort=effort))] for effort in efforts]
    return [
        "New species to expect from more samples like these",
        columns([["further samples", "new species", "90% interval"], *rows], left=0),
        paragraph(completeness_text(record)),
    ]


def _richness_rows(record: Record, covariate: str) -> list[list[str]]:
    values = landmarks(record, covariate, (0.1, 0.5, 0.9))
    values = values[~is_extrapolated(record, along(record, covariate, values))]
    try:
        expected = richness(record, along(record, covariate, values), LEVEL, progress=False)
    except InputError:  # no value is left, or the typical ones cannot occur together, as in log(a - b)
        return []
    rows = []
    for k, label in enumerate(shown(values)):
        name = covariate if k == 0 else ""
        rows.append([name, label, *estimate_and_interval(expected.isel(sample=k))])
    return rows


def _interaction_rows(record: Record, term: str, covariates: list[str]) -> list[list[str]]:
    cells = grid(record, covariates)
    try:
        expected = richness(record, cells.table, LEVEL, progress=False)
    except InputError:
        return []
    rows = []
    for k, cell in enumerate(cells.cells):
        setting = ", ".join(labels[place] for labels, place in zip(cells.labels, cell, strict=True))
        rows.append([term if k == 0 else "", setting, *estimate_and_interval(expected.isel(sample=k))])
    return rows


def _richness_section(record: Record) -> Section:
    covariates = record.design.covariates
    crossed = interactions(record)
    rows = []
    for covariate in covariates:
        is_crossed = any(covariate in names for names in crossed.values())
        if not is_crossed or is_continuous(record, covariate):  # a number may also have a peak
            rows += _richness_rows(record, covariate)
    for term, names in crossed.items():
        rows += _interaction_rows(record, term, names)
    if not rows:
        return []
    remarks = []
    if any(is_continuous(record, covariate) for covariate in covariates):
        remarks.append(
            "Numbers are shown at a low, a middle and a high value (10%, 50% and 90% of the samples)."
        )
    if len(covariates) > 1:
        remarks.append("The other covariates are held at their median or most common level.")
    return [
        "Expected species in one sample, unseen ones included",
        _shortened_table(["covariate", "at", "species", "90% interval"], rows, left=2),
        paragraph(" ".join(remarks)),
    ]


def _responses_section(record: Record, coefficients: xr.Dataset) -> Section:
    names = record.design.names[1:]  # the first column is the intercept
    if not names:
        return []
    rows = []
    for name, support in zip(names, coefficients.support.values.T[1:], strict=True):
        # The species whose 90% interval lies above zero, and below it.
        positive = (support > 0.95).sum()
        negative = (support < 0.05).sum()
        unclear = len(support) - positive - negative
        rows.append([name, f"{positive:,}", f"{negative:,}", f"{unclear:,}"])
    note = (
        "Species that are more or less likely to occur as the column rises, or at a factor's level against its "
        "reference level, with at least 95% probability. A rare species mostly follows the community. Each "
        "species' figures are in the fit's coefficients."
    )
    return [
        "How species respond",
        _shortened_table(["design column", "more likely", "less likely", "unclear"], rows, left=1),
        paragraph(note),
    ]


def _traits_section(record: Record) -> Section:
    if not trait_summary.has_traits(record):
        return []
    effects = trait_summary.trait_effects(record, LEVEL)
    clear = trait_summary.clearest_first(effects)
    rows = [
        [trait, target, number(estimate), f"{number(lower)} to {number(upper)}"]
        for trait, target, estimate, lower, upper in zip(
            clear["trait"],
            trait_summary.targets(clear),
            clear["estimate"],
            clear["lower"],
            clear["upper"],
            strict=True,
        )
    ]
    section = ["What traits explain", paragraph(trait_summary.effects_text(effects, LEVEL))]
    if rows:
        table = _shortened_table(["trait column", "effect on", "estimate", "90% interval"], rows, left=2)
        section += [table, paragraph(trait_summary.UNITS)]
    return [*section, paragraph(trait_summary.shares_text(record, LEVEL))]


def _relatives_section(record: Record) -> Section:
    text = trait_summary.relatives_text(record, LEVEL)
    return ["How alike relatives are", paragraph(text)] if text else []


def _richness_ratio(record: Record, low_effect: float, high_effect: float) -> float:
    """Of a central sample, with these shared effects."""
    species = record.model.species
    # The mean of Phi(a) over a ~ N(m, v) is Phi(m / sqrt(1 + v)).
    scale = np.sqrt(1 + species.covariance[:, 0, 0] + record.model.own_variances.sum())
    poor = ndtr((species.mean[:, 0] + low_effect) / scale).sum()
    rich = ndtr((species.mean[:, 0] + high_effect) / scale).sum()
    return float(rich / poor)


def _sample_effects_section(record: Record) -> Section:
    model = record.model
    if not model.has_sample_effects:
        return []
    law = model.shared.law
    low_effect, high_effect = np.quantile(model.shared.mean - law.expected(model.predictor), [0.1, 0.9])
    sentences = [
        "Beyond what the covariates explain, a rich sample (at 90%) holds about "
        f"{_richness_ratio(record, low_effect, high_effect):.1f} times as many species as a poor one (at 10%)."
    ]
    for term, variance in zip(model.predictor.shared_terms, law.variances, strict=True):
        if term.basis.units is not None and not term.is_of_places:
            effect = ndtri(0.9) * np.sqrt(variance)
            ratio = _richness_ratio(record, -effect, effect)
            sentences.append(
                f"Between the {term.basis.width:,} units of {term.name} that ratio is {ratio:.1f}."
            )
    sentences.append("The fit allows for this, and its intervals include it.")
    return ["Differences between samples", paragraph(" ".join(sentences))]


def fields_text(record: Record) -> list[str]:
    """A paragraph on each field."""
    shared = shared_parts(record)
    texts = []
    for field in record.design.fields:
        where = "place" if field.family == "spatial" else "time"
        ratio = _richness_ratio(record, *np.quantile(shared[field.label], [0.1, 0.9]))
        factors = len(record.model.predictor.factors_of(field.name))
        ranges = record.posterior[f"{field.family}_range"].values
        lower, median, upper = map(number, np.quantile(ranges, [0.05, 0.5, 0.95]))
        texts.append(
            f"{field.label}: beyond the covariates, a rich {where} (at 90%) holds about {ratio:.1f} times as many "
            f"species as a poor one (at 10%). Species' own patterns take {factors} factor{'s' * (factors != 1)}. "
            f"The range, over which likeness falls to 37%, is {median} {field.unit} (90% interval {lower} to {upper})."
        )
    return texts


def _fields_section(record: Record) -> Section:
    return ["Space and time", *map(paragraph, fields_text(record))] if record.design.fields else []


def _frequency_table(record: Record) -> str:
    frequencies = completeness.frequencies(record, LEVEL).isel(presences=slice(MAX_FREQUENCY_CLASSES))
    headings = [f"{k} samples" if k > 1 else f"{k} sample" for k in frequencies.presences.values]
    observed = [f"{count:,}" for count in frequencies.observed.values]
    expected = [f"{count:,.0f}" for count in frequencies.estimate.values]
    return columns([["species found in", *headings], ["observed", *observed], ["expected", *expected]])


def _checks_section(record: Record) -> Section:
    bullets = [paragraph(note, "  - ") for note in notes(record)]
    return ["Checks", paragraph(verdict(record)), _frequency_table(record), *bullets]
