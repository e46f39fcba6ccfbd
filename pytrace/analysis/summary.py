"""A fit in plain words."""

import numpy as np
import xarray as xr
from scipy.special import ndtr

from pytrace.analysis.forecasts import completeness
from pytrace.analysis.forecasts.discovery import MOST_EFFORT, discover
from pytrace.analysis.gradient import along, is_continuous, landmarks, shown
from pytrace.analysis.species.prediction import richness
from pytrace.errors import InputError, without_advice
from pytrace.record.record import Record
from pytrace.support.text import Text, columns, number, paragraph
from pytrace.survey import occurrences_of

MOST_ROWS = 24
TITLES = {"ep": "TRACE fit", "laplace": "Truncated TRACE fit", "probit": "Multivariate probit fit"}


def _interval(summary: xr.Dataset) -> list[str]:
    return [
        number(summary.estimate.item()),
        f"{number(summary.lower.item())} to {number(summary.upper.item())}",
    ]


def survey_text(record: Record) -> str:
    survey = record.survey
    counts, per_sample = (
        np.bincount(occurrences_of(survey).prevalence, minlength=3),
        occurrences_of(survey).present.sum(axis=1),
    )
    text = (
        f"{survey.n_samples:,} samples hold {len(record.species):,} species, in {survey.n_presences:,} presences. "
        f"{counts[1]:,} species ({counts[1] / len(record.species):.0%}) were found in just one sample, and "
        f"{counts[2]:,} in two. A sample holds {number(per_sample.mean())} species on average, from "
        f"{per_sample.min():,} to {per_sample.max():,}."
    )
    if empty := (per_sample == 0).sum():
        text += f" {empty:,} samples are empty."
    if counts[0]:
        text += f" {counts[0]:,} more species are listed but were never found; they count as unseen."
    if occurrences_of(survey).missing.nnz:
        text += f" {occurrences_of(survey).missing.nnz:,} cells were not assessed."
    return text


def completeness_text(record: Record) -> str:
    share = completeness.coverage(record, 0, 0.9).estimate.item()
    text = f"Species found so far make up {share:.1%} of a further sample's presences (the sample coverage). "
    return text + str(completeness.pool(record, 0.9).statement)


def verdict(record: Record) -> str:
    return (
        "The fit converged."
        if record.diagnostics["converged"]
        else "THE FIT DID NOT CONVERGE: do not rely on it."
    )


def notes(record: Record) -> list[str]:
    caveats = (record.diagnostics.get(name) for name in ("truncation_advice", "richness_advice"))
    return [*record.diagnostics["advice"], *filter(None, caveats)]


def _forecast(record: Record) -> list[str]:
    count = min(record.survey.n_samples, MOST_EFFORT)
    result = discover(record, count, 0.9, 1000, None, False)
    efforts = sorted({1, max(count // 10, 1), max(count // 2, 1), count})
    rows = [[f"{effort:,}", *_interval(result.sel(effort=effort))] for effort in efforts]
    table = columns([["further samples", "new species", "90% interval"], *rows], left=0)
    return ["New species to expect from more samples like these", table, paragraph(completeness_text(record))]


def _richness(record: Record) -> list[str]:
    rows = []
    for covariate in record.design.covariates:
        values = landmarks(record, covariate, (0.1, 0.5, 0.9))
        try:
            result = richness(record, along(record, covariate, values), 0.9, False)
        except InputError:  # the typical values need not occur together, as in log(a - b)
            continue
        for k, label in enumerate(shown(values)):
            rows.append([covariate if k == 0 else "", label, *_interval(result.isel(sample=k))])
    if not rows:
        return []
    has_numbers = any(is_continuous(record, name) for name in record.design.covariates)
    note = (
        "Numbers are shown at a low, a middle and a high value (10%, 50% and 90% of the samples)."
        * has_numbers
    )
    if len(record.design.covariates) > 1:
        note += " The other covariates are held at their median or most common level."
    return [
        "Expected species in one sample, unseen ones included",
        _table(["covariate", "at", "species", "90% interval"], rows, 2),
        paragraph(note.strip()),
    ]


def _table(header: list[str], rows: list[list[str]], left: int) -> str:
    more = f"\n    and {len(rows) - MOST_ROWS} more rows" if len(rows) > MOST_ROWS else ""
    return columns([header, *rows[:MOST_ROWS]], left) + more


def _responses(record: Record, coefficients: xr.Dataset) -> list[str]:
    if record.model.design_size == 1:
        return []
    support = coefficients.support.values[:, 1:]
    tallies = zip(
        record.design.names[1:], (support > 0.95).sum(axis=0), (support < 0.05).sum(axis=0), strict=True
    )
    rows = [[name, f"{up:,}", f"{down:,}", f"{len(support) - up - down:,}"] for name, up, down in tallies]
    note = (
        "Species that are more or less likely to occur as the column rises, or at a factor's level against its "
        "reference level, with at least 95% probability. A rare species mostly follows the community. Each "
        "species' figures are in the fit's coefficients."
    )
    return [
        "How species respond",
        _table(["design column", "more likely", "less likely", "unclear"], rows, 1),
        paragraph(note),
    ]


def _samples(record: Record) -> list[str]:
    model = record.model
    if model.law.variance == 0:
        return []
    low, high = np.quantile(model.effect - model.law.trend * model.law.basis(model.x), [0.1, 0.9])
    scale = np.sqrt(1 + model.covariance[:, 0, 0])
    poor, rich = (ndtr((model.mean[:, 0] + effect) / scale).sum() for effect in (low, high))
    text = (
        f"Beyond what the covariates explain, a rich sample (at 90%) holds about {rich / poor:.1f} times as many "
        "species as a poor one (at 10%). The fit allows for this, and its intervals include it."
    )
    return ["Differences between samples", paragraph(text)]


def _frequencies(record: Record) -> str:
    found = completeness.frequencies(record, 0.9).isel(presences=slice(6))
    rows = {"species found in": [f"{k} sample{'s' * (k > 1)}" for k in found.presences.values.tolist()]}
    rows |= {
        "observed": [f"{v:,}" for v in found.observed.values],
        "expected": [f"{v:,.0f}" for v in found.estimate.values],
    }
    return columns([[name, *cells] for name, cells in rows.items()])


def summarise(record: Record, coefficients: xr.Dataset) -> Text:
    with without_advice():  # the advice is part of the text
        sections = [
            [f"{TITLES[record.call['method']]} of {record.design.formula}"],
            ["The survey", paragraph(survey_text(record))],
            _forecast(record),
            _richness(record),
            _responses(record, coefficients),
            _samples(record),
            [
                "Checks",
                paragraph(verdict(record)),
                _frequencies(record),
                *(paragraph(advice, "  - ") for advice in notes(record)),
            ],
        ]
    return Text("\n\n".join("\n".join(filter(None, section)) for section in sections if section))
