"""The command `pytrace validate`: four ways to judge a fit, each printed as soon as it is done."""

from argparse import Namespace
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

import pytrace as pt
from pytrace.analysis import summary
from pytrace.analysis.checks.table import FAMILY_LEVEL
from pytrace.errors import InputError
from pytrace.results.fit import record_of
from pytrace.support.arguments import whole
from pytrace.support.text import columns, paragraph
from pytrace.validation.folds import assign_folds
from pytrace.validation.splits import group_codes, options_of

FOLDS = 4
"""As in `cross_validate`."""
MIN_P_VALUE = 0.001
"""Smaller ones are shown as a bound."""


def _shown(value: float, form: str) -> str:
    return "-" if pd.isna(value) else format(value, form)


def _p_value(value: float) -> str:
    return f"<{MIN_P_VALUE}" if value < MIN_P_VALUE else _shown(value, ".3f")


def _limit_of_checks(count: int) -> str:
    if count == 1:
        return f"The check fails if p is below {FAMILY_LEVEL}."
    return (
        "The p-values are not adjusted for the number of checks, but the results are, by Holm's method: the "
        f"smallest p fails if it is below {FAMILY_LEVEL} / {count} = {FAMILY_LEVEL / count:.2g}, then the next "
        f"if it is below {FAMILY_LEVEL} / {count - 1}, and so on until one passes."
    )


def _checks(fit: pt.Fit, options: Namespace) -> list[str]:
    checks = pt.check_fit(fit, seed=options.seed)
    rows = [
        [
            str(name),
            _shown(check["statistic"], ".3g"),
            _p_value(check["p_value"]),
            "ok" if check["ok"] else "FAILED",
        ]
        for name, check in checks.iterrows()
    ]
    advice = checks.loc[~checks["ok"], "advice"].unique()
    return [
        columns([["check", "statistic", "p", "result"], *rows]),
        paragraph(_limit_of_checks(len(checks))),
        *(paragraph(text, "  - ") for text in advice),
    ]


def _terms(fit: pt.Fit, options: Namespace) -> list[str]:
    terms = pt.anova(fit, seed=options.seed)
    if terms.empty:
        return [paragraph("The formula has no terms to test.")]
    rows = [
        [
            str(name),
            _shown(term["share"], ".1%"),
            _p_value(term["p_richness"]),
            _p_value(term["p_composition"]),
        ]
        for name, term in terms.iterrows()
    ]
    note = "The share is of the explained variance."
    if terms[["p_richness", "p_composition"]].isna().any(axis=None):
        note += " A dash marks a test that cannot be made."
    return [columns([["term", "share", "p, richness", "p, composition"], *rows]), paragraph(note)]


def _n_folds(fit: pt.Fit, options: Namespace) -> int:
    if options.folds is not None:
        return int(options.folds)
    survey = record_of(fit).survey
    if options.after is not None:
        return min(FOLDS, int(group_codes(survey, options.after).max()))  # the first time is never predicted
    return min(FOLDS, int(group_codes(survey, options.by).max()) + 1)


def _kind_of_folds(options: Namespace) -> str:
    if options.after is not None:
        return f"periods of {options.after}, each predicted from the earlier ones"
    kind = "random folds" if options.blocks is None else f"blocks of {', '.join(options.blocks)}"
    return kind if options.by is None else f"{kind}, with each {options.by} in one"


def _cross_validation(fit: pt.Fit, options: Namespace) -> list[str]:
    folds = _n_folds(fit, options)
    held_out = pt.cross_validate(
        fit,
        folds=folds,
        by=options.by,
        blocks=options.blocks,
        after=options.after,
        seed=options.seed,
        progress=options.progress,
    )
    classes = pt.evaluate(held_out, by="prevalence").to_dataframe()
    rows = [
        [str(name), *(_shown(measures[measure], ".3f") for measure in ("auc", "tjur_r2", "log_loss"))]
        for name, measures in classes.iterrows()
    ]
    return [
        paragraph(
            f"The log loss is {held_out['log_loss'].item():.4f}, in {folds} {_kind_of_folds(options)}."
        ),
        columns([["species' presences", "AUC", "Tjur's R2", "log loss"], *rows]),
        paragraph(
            "A species counts only where the other folds hold it. An AUC of 0.5 is no better than chance."
        ),
    ]


def _backtest(fit: pt.Fit, options: Namespace) -> list[str]:
    record = record_of(fit)
    if record.model.min_prevalence > 1:
        raise InputError(
            "The rarest species were removed from the table, so the true number of new ones is unknown."
        )
    result = pt.backtest(
        record.survey,
        record.design.formula,
        by=options.by,
        latest=options.after,
        splits=options.splits,
        seed=record.seed_or(options.seed),
        progress=options.progress,
        **options_of(record),
    )
    rows = [
        [
            str(name),
            f"{row['error']:.0f}",
            f"{row['bias']:+.0f}",
            f"{row['coverage']:.0%}",
            f"{row['width']:.0%}",
        ]
        for name, row in result.scores.iterrows()
    ]
    forecasts = result.forecasts
    hidden = "samples at random" if options.by is None else f"whole groups of {options.by}"
    if options.after is not None:
        hidden = f"the latest samples by {options.after}"
    return [
        paragraph(
            f"In {forecasts['split'].nunique()} split(s), {hidden} were hidden: on average "
            f"{forecasts['hidden'].mean():,.0f} samples, with {forecasts['truth'].mean():,.0f} new species."
        ),
        columns([["forecast by", "error", "bias", "90% interval holds", "its width"], *rows]),
        paragraph(
            "Error and bias are the root mean square and the mean of 100 log(forecast / truth), which is near a "
            "percentage when small. The width is a share of the forecast."
        ),
    ]


_PARTS: dict[str, Callable[[pt.Fit, Namespace], list[str]]] = {
    "Checks of the fit (check_fit)": _checks,
    "Tests of the terms (anova)": _terms,
    "Predicting held-out samples (cross-validation)": _cross_validation,
    "Forecasting new species (backtest)": _backtest,
}


def _check_options(fit: pt.Fit, options: Namespace) -> None:
    """A mistake in the command is refused before any work, and not taken for a part that cannot run."""
    record = record_of(fit)
    whole("splits", options.splits)
    rng = np.random.default_rng(record.seed_or(options.seed))
    folds = _n_folds(fit, options)
    assign_folds(record.survey, record.design, folds, options.by, options.blocks, options.after, rng)


def sections(fit: pt.Fit, options: Namespace) -> Iterator[str]:
    _check_options(fit, options)
    record = record_of(fit)
    title = f"{summary.TITLES[record.call['method']]} of {fit.formula}"
    size = f"{len(record.samples):,} samples, {len(record.species):,} species."
    yield "\n".join([title, paragraph(f"{size} {summary.verdict(record)}")])
    for heading, part in _PARTS.items():
        try:
            lines = part(fit, options)
        except (InputError, MemoryError) as reason:
            lines = [paragraph(f"Not run on this fit. {str(reason) or 'It ran out of memory.'}")]
        yield "\n".join([heading, *lines])
