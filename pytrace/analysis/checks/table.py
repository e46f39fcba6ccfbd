"""All checks of a fit, as one table."""

import numpy as np
import pandas as pd
from scipy.special import chdtrc, stdtr

from pytrace.analysis.checks.association import association_check
from pytrace.analysis.checks.correlogram import correlogram_checks
from pytrace.analysis.checks.design import Check, depth_check, group_checks, in_formula
from pytrace.analysis.checks.grouping import Grouping, Judge, groupings
from pytrace.analysis.checks.residuals import Residuals
from pytrace.analysis.forecasts import rates
from pytrace.analysis.forecasts.filtering import filtering_advice
from pytrace.engine.discovery.spectrum import MAX_PRESENCES
from pytrace.engine.prediction.draws import Stream, generator
from pytrace.errors import listing
from pytrace.formula.random_terms.smooth import MIN_VALUES
from pytrace.numerics.arrays import Flags, Floats
from pytrace.numerics.workers import workers
from pytrace.record.record import Record

FAMILY_LEVEL = 0.05
"""The chance that a right model fails any check."""
MIN_EXPECTED_SPECIES = 2
"""In a class of the spectrum, for its count to be near enough to normal."""
SPECTRUM_ERROR = 0.03
"""The relative error of the expected spectrum itself (eq. 8.3), which thousands of species would otherwise show."""
_DEFAULT_METHOD = "Fit again with the default method and its sample effects."


def _shape_advice(record: Record, grouping: Grouping) -> str:
    name = in_formula(grouping.column)
    has_enough_values = record.covariates[grouping.column].nunique() >= MIN_VALUES
    smooths = [term.columns for term in record.design.random_terms if term.family == "smooth"]
    if not grouping.is_in_formula:
        return f"Add + {name} to the formula, unless it is a result of the community and no cause."
    if record.call["method"] != "ep":
        return _DEFAULT_METHOD
    if not grouping.is_binned or any(grouping.column in columns for columns in smooths):
        return f"Try an interaction with {name}, or a level for samples that share a place or a date."
    return (
        f"Write {f's({name})' if has_enough_values else f'factor({name})'} in place of {name} in the formula."
    )


def _covariate_checks(residuals: Residuals, judge: Judge) -> list[Check]:
    """Along each covariate, and each number that the formula lacks."""
    checks = []
    for grouping in groupings(residuals):
        if grouping.is_binned or grouping.is_in_formula:
            name = grouping.column
            remedy = _shape_advice(residuals.record, grouping)
            richness, composition = judge(grouping.groups)
            advice = f"Richness changes along {name} in a way that the model misses. {remedy}"
            checks.append(Check(f"richness along {name}", richness.correlation, richness.p_value, advice))
            if grouping.is_binned:
                advice = f"Species respond to {name} in ways that the model misses. {remedy}"
                checks.append(
                    Check(f"responses along {name}", composition.correlation, composition.p_value, advice)
                )
    return checks


def _spread_check(residuals: Residuals) -> Check:
    """Of the richness residuals' variance, and of their extremes. The statistic is the variance."""
    record = residuals.record
    z = residuals.richness()
    degrees = max(len(z) - 1, 1)
    of_variance = float(chdtrc(degrees, z @ z))
    of_each = 2 * len(z) * stdtr(degrees, -np.abs(z))
    advice = "Samples differ in richness more than the model allows. "
    if not record.model.has_sample_effects:
        advice += _DEFAULT_METHOD
    else:
        furthest = np.argsort(-np.abs(z), kind="stable")[: max(np.sum(of_each < FAMILY_LEVEL), 1)]
        advice += (
            f"Furthest off: {listing(record.samples[residuals.samples[furthest]])}. Leave out samples that failed, "
            "and add what sets the others apart, such as + log(total_count), to the formula."
        )
    return Check(
        "spread of richness", float(z @ z) / degrees, min(2 * min(of_variance, of_each.min()), 1), advice
    )


def _spectrum_check(record: Record) -> list[Check]:
    """Of the numbers of species found once, twice and so on, which are Poisson. The statistic is chi-squared."""
    possible = slice(min(record.survey.n_samples, MAX_PRESENCES))
    with workers() as team:
        expected = rates.spectrum(record, team).expected[possible]
    observed = rates.observed_spectrum(record)[possible]
    is_used = expected >= MIN_EXPECTED_SPECIES
    is_used[: record.model.min_prevalence - 1] = False
    if not is_used.any():
        return []
    z = (
        2
        * (np.sqrt(observed + 3 / 8) - np.sqrt(expected + 1 / 8))
        / np.sqrt(1 + SPECTRUM_ERROR**2 * expected)
    )
    z = np.where(is_used, z, 0)
    worst = int(np.argmax(np.abs(z)))
    remedy = "Forecasts of new species are then less sure than their intervals say: try them with backtest()."
    if record.call["tail"] != "flexible":
        remedy = 'Fit again with the default method and tail="flexible".'
    advice = (
        f"{observed[worst]:,} species were found in exactly {worst + 1} sample(s), where the model expects "
        f"{expected[worst]:,.0f}. {filtering_advice(record) or remedy}"
    )
    return [Check("prevalence spectrum", float(z @ z), float(chdtrc(is_used.sum(), z @ z)), advice)]


def _holm(p_values: Floats) -> Flags:
    """Which checks pass."""
    order = np.argsort(p_values, kind="stable")
    adjusted = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.asarray(adjusted[np.argsort(order)] >= FAMILY_LEVEL)


def check_fit(record: Record, seed: int | None) -> pd.DataFrame:
    rng = generator(record.seed_or(seed), Stream.NOISE, 0, 2)
    residuals = Residuals(record)
    judge = Judge(residuals)
    checks = [
        *_covariate_checks(residuals, judge),
        _spread_check(residuals),
        *_spectrum_check(record),
        *group_checks(residuals, judge),
        *correlogram_checks(residuals),
        *depth_check(residuals),
        *association_check(residuals, rng),
    ]
    table = pd.DataFrame(checks).set_index("name").rename_axis("check")
    table.insert(2, "ok", _holm(table["p_value"].to_numpy()))
    return table.assign(advice=table["advice"].where(~table["ok"], ""))
