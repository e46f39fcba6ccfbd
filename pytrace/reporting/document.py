"""The report: a fit's findings, figures, tables and methods in one file."""

import base64
import io
from collections.abc import Callable, Iterable
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from pytrace import plot
from pytrace._version import __version__
from pytrace.analysis import summary
from pytrace.analysis.forecasts.discovery import MOST_EFFORT
from pytrace.analysis.gradient import is_continuous
from pytrace.analysis.species.pair_tables import associated_pairs
from pytrace.analysis.taxa import taxa_of
from pytrace.errors import without_advice
from pytrace.plot.style import COLOURS, need_matplotlib
from pytrace.reporting import wheel
from pytrace.reporting.page import write_page
from pytrace.results.fit import Fit, record_of
from pytrace.support.files import PathLike, check_writable
from pytrace.support.text import number
from pytrace.survey import occurrences_of

MOST_LISTED, MOST_PAIRED, MOST_GRADIENTS = 30_000, 300, 8


def _paragraph(text: str, kind: str = "") -> str:
    return f'<p class="{kind}">{escape(text)}</p>'


def _figure(
    draw: Callable[..., Any], *arguments: Any, caption: str, height: float = 3.8, **options: Any
) -> str:
    from matplotlib.figure import Figure

    figure, image = Figure((7, height), layout="constrained"), io.BytesIO()
    draw(*arguments, ax=figure.subplots(), **options)
    figure.savefig(image, format="png", dpi=150)
    source = f"data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}"
    return f'<figure><img src="{source}" alt="{escape(caption)}"><figcaption>{escape(caption)}</figcaption></figure>'


def _table(table: pd.DataFrame) -> str:
    return f'<div class="scroll">{table.to_html(index=False, border=0, float_format="{:.2f}".format)}</div>'


def _findings(fit: Fit, effects: pd.DataFrame | None) -> Iterable[str]:
    count = min(len(record_of(fit).samples), MOST_EFFORT)
    last = fit.discover(count, progress=False).isel(effort=-1)
    estimate, lower, upper = (number(last[name].item()) for name in ("estimate", "lower", "upper"))
    yield _paragraph(summary.survey_text(record_of(fit)))
    yield _paragraph(
        f"Another {count:,} samples like these would bring about {estimate} new species (90% interval "
        f"{lower} to {upper}). {summary.completeness_text(record_of(fit))}"
    )
    clear = (
        [] if effects is None else effects[(effects["lower"] > 1) | (effects["upper"] < 1)].to_dict("records")
    )
    for row in clear[:6]:
        change = f"{abs(row['estimate'] - 1):.0%} {'more' if row['estimate'] > 1 else 'fewer'}"
        yield _paragraph(
            f"Where {row['covariate']} is {row['to']}, a sample holds about {change} species than where "
            f"it is {row['from']}."
        )
    if effects is not None and not clear:
        yield _paragraph("No covariate clearly changes the number of species in a sample.")
    yield from (_paragraph(note, "warning") for note in summary.notes(record_of(fit)))


def _covariates(fit: Fit, effects: pd.DataFrame, by: str | None) -> Iterable[str]:
    yield _paragraph(
        "The factor by which richness changes, with its 90% interval, while the other covariates stay typical."
    )
    yield _table(effects)
    for name in record_of(fit).design.covariates[:MOST_GRADIENTS]:
        split = by if by in record_of(fit).design.covariates and is_continuous(record_of(fit), name) else None
        yield _figure(
            plot.gradient,
            fit,
            name,
            by=split,
            caption=f"Expected richness by {name}, with the observed samples.",
            height=3.2,
        )
    yield _figure(
        plot.coefficients,
        fit,
        caption="The clearest responses. A dot marks an interval that excludes zero.",
        height=7,
    )
    yield _figure(
        plot.variance_partition,
        fit,
        caption="What explains occurrence: the mean share, and the range of 90% of species.",
        height=3,
    )


def _species(fit: Fit) -> dict[str, Any]:
    record, found = record_of(fit), fit.coefficients.isel(covariate=slice(1, 9))
    presences, ranks = (
        occurrences_of(record.survey).prevalence[record.seen],
        [rank for rank in wheel.ranks_of(record) if "species" not in rank.lower()][-3:],
    )
    order = np.argsort(-presences, kind="stable")[:MOST_LISTED]
    taxa = (
        taxa_of(record.survey, ranks).fillna("").astype(str).to_numpy()[order]
        if ranks
        else np.empty((len(order), 0))
    )
    numbers = np.stack([found[name].values[order] for name in ("estimate", "lower", "upper")], axis=-1)
    cells = np.array([float(f"{value:.2g}") for value in numbers.ravel()]).reshape(numbers.shape).tolist()
    rows = [[record.species[j], int(presences[j]), *taxa[k], *cells[k]] for k, j in enumerate(order)]
    return {"columns": ["species", "presences", *ranks, *found["covariate"].values], "rows": rows}


def _associations(fit: Fit) -> Iterable[str]:
    record = record_of(fit)
    common = record.species[
        np.argsort(-occurrences_of(record.survey).prevalence[record.seen], kind="stable")[:MOST_PAIRED]
    ]
    found = fit.associations(species=common, progress=False)
    pairs = associated_pairs(found)
    yield _paragraph(
        f"Among the {len(common):,} most common species, {(pairs['estimate'] > 0).sum():,} pairs occur "
        "together more than the model otherwise "
        f"expects, and {(pairs['estimate'] < 0).sum():,} less (90% intervals). Shared unmeasured "
        "conditions can cause this as well as interactions."
    )
    yield _figure(plot.associations, found, caption=f"The {found.attrs['title']}.", height=6)
    yield _table(pairs.head(10)[["species", "partner", "estimate", "lower", "upper"]]) * (len(pairs) > 0)
    if len(record.model.structure.factor_level) > 1:
        yield _figure(plot.ordination, fit, caption="Samples and species on the latent factors.", height=5)


def _methods(fit: Fit) -> str:
    call = record_of(fit).call
    method = "with no limit on the number of species, by expectation propagation"
    if call["method"] != "ep":
        method = f"truncated at {call['truncation']:,} species, by Laplace approximations and Gibbs sampling"
    parts = ["an effect for each sample"] * call["sample_effects"] + [
        f"{count} latent factor(s) by {name}" for name, count in (call.get("factors") or {}).items()
    ]
    parts += [f"responses shared within {rank}" for rank in call.get("ranks") or ()] + [
        f"the traits {call.get('trait_formula')}"
    ] * bool(call.get("trait_formula"))
    return (
        "Presences were analysed with the infinite joint species distribution model TRACE (Stolf & "
        f"Dunson, arXiv:2402.13384) in pytrace {__version__}, "
        f"with the formula {fit.formula}{''.join(f', {part}' for part in parts)} and the seed {fit.seed}. "
        f"The model was fitted {method}. "
        "Intervals are equal-tailed 90% intervals. Residuals follow Dunn & Smyth (1996, Journal of "
        "Computational and Graphical Statistics 5: 236-244)."
    )


def report(fit: Fit, path: PathLike, *, by: str | None = None, title: str | None = None) -> None:
    """Write one HTML file that works offline: findings, forecast, effects, species, associations, checks and methods.

    `by` names the column, such as the site, that splits the curves and the wheel. By default it is the formula's
    first factor, if that has few levels. Needs the extra `pytrace-jsdm[plot]`.

    >>> pt.report(fit, "report.html")
    """
    need_matplotlib()
    check_writable(path)
    record, samples = record_of(fit), record_of(fit).survey.samples
    few = [
        name
        for name in record.design.covariates
        if not is_continuous(record, name) and 1 < samples[name].nunique() <= len(COLOURS)
    ]
    by = by or next(iter(few), None)
    curves_by = by if by is not None and by in samples and samples[by].nunique() <= len(COLOURS) else None
    with without_advice():
        effects, data = (
            fit.richness_effects() if record.design.covariates else None,
            {"species": _species(fit)},
        )
        data |= {"wheel": wheel.wheel_data(record, by)} if wheel.ranks_of(record) else {}
        listed = f" Only the {MOST_LISTED:,} most common are listed." * (len(record.species) > MOST_LISTED)
        sections = {
            "Findings": list(_findings(fit, effects)),
            "Forecast": [
                _figure(
                    plot.accumulation,
                    fit,
                    min(len(samples), MOST_EFFORT),
                    caption="Species found so far, and the forecast, with 90% bands.",
                ),
                ""
                if curves_by is None
                else _figure(plot.accumulation, fit, by=curves_by, caption=f"The same within each {by}."),
            ],
            "Covariates": [] if effects is None else list(_covariates(fit, effects, curves_by)),
            "Species": [
                _paragraph(
                    "Responses on the probit scale, in bold where the interval excludes zero; point at "
                    f"one to see it. Click a heading to sort.{listed}",
                    "note",
                ),
                '<p><label>Search: <input id="search" type="search"></label> <span '
                'id="matches"></span></p><div class="scroll"><table id="species"></table></div>',
            ],
            "Associations": list(_associations(fit)) if len(record.species) > 1 else [],
            "Taxonomic composition": [wheel.MARKUP] * ("wheel" in data),
            "Checks of fit": [
                _paragraph(summary.verdict(record)),
                *(_paragraph(note, "warning") for note in summary.notes(record)),
                _figure(
                    plot.frequencies,
                    fit,
                    caption="Rare species, observed and expected. Forecasts correct for a gap here.",
                    height=3.2,
                ),
                _figure(
                    plot.residuals,
                    fit,
                    caption="Residuals follow the line if the model is right.",
                    height=3.2,
                ),
            ],
            "Methods": [_paragraph(_methods(fit))],
        }
    body = "\n".join(f"<h2>{name}</h2>\n" + "\n".join(parts) for name, parts in sections.items() if parts)
    write_page(path, title or f"Community report: {fit.formula}", body, data)
