"""Faults in a formula that would mislead without a sign: forgotten groups, and sequencing depth."""

from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from pytrace.analysis.checks.grouping import Grouping, Judge, groupings
from pytrace.analysis.checks.residuals import Residuals
from pytrace.errors import listing
from pytrace.formula.evaluation import TOTAL_COUNT
from pytrace.formula.syntax import Name, deparse
from pytrace.numerics.arrays import Floats
from pytrace.record.record import Record

ADVICE_LEVEL = 0.01
"""Advice that nobody asked for is given by chance to at most this share of sound fits."""
CONFOUNDING_LEVEL = 0.1
"""A difference in depth that the 90% intervals would show."""
QUICK_CELLS = 200_000
MAX_NAMED = 3
MIN_UNITS = 5
"""With fewer, a variance is hardly estimable, and a factor is the usual advice."""
MIN_COUNT_PER_PRESENCE = 2
"""Below it the total is little more than the richness itself."""


class Check(NamedTuple):
    name: str
    statistic: float
    p_value: float
    advice: str
    """What to do if it fails."""


def in_formula(column: str) -> str:
    """With backquotes where it needs them."""
    return deparse(Name(column))


def _term_for(grouping: Grouping) -> str:
    name = in_formula(grouping.column)
    return f"(1 | {name})" if grouping.groups.max() + 1 >= MIN_UNITS else f"factor({name})"


def group_checks(residuals: Residuals, judge: Judge) -> list[Check]:
    """One for each column of labels that the formula lacks, the clearest first."""
    labels = groupings(residuals, only_unused_labels=True)
    judged = [(judge(grouping.groups).either, grouping) for grouping in labels]
    checks = []
    for found, grouping in sorted(judged, key=lambda pair: (pair[0].p_value, -pair[0].z)):
        advice = (
            f"Samples with the same {grouping.column} are more alike than the model allows, so its intervals may be "
            f"too narrow. Add + {_term_for(grouping)} to the formula."
        )
        checks.append(Check(f"groups by {grouping.column}", found.correlation, found.p_value, advice))
    return checks


def _regression(y: Floats, given: Floats, added: Floats) -> tuple[float, float]:
    """The share of what `given` leaves of y that the `added` columns explain, and the F test's p-value."""
    squares = []
    ranks = []
    for x in (given, np.column_stack([given, added])):
        coefficients, _, rank, _ = np.linalg.lstsq(x, y, rcond=1e-9)
        squares.append(np.sum((y - x @ coefficients) ** 2))
        ranks.append(rank)
    added_degrees = ranks[1] - ranks[0]
    residual_degrees = len(y) - ranks[1]
    if min(added_degrees, residual_degrees) < 1 or squares[0] < 1e-12:
        return 0.0, 1.0
    share = float(np.clip(1 - squares[1] / squares[0], 0, 1 - 1e-15))
    return share, float(
        fdtrc(added_degrees, residual_degrees, share / (1 - share) * residual_degrees / added_degrees)
    )


def _log_depth(residuals: Residuals) -> Floats | None:
    """None if the formula has it, or the survey has no real counts."""
    record = residuals.record
    totals = record.covariates.get(TOTAL_COUNT)
    if totals is None or TOTAL_COUNT in record.design.covariates or totals.dtype.kind not in "fiu":
        return None
    counts = totals.to_numpy(float, na_value=np.nan)[residuals.samples]
    is_usable = np.isfinite(counts).all() and counts.min() >= 0 and counts.max() > 1.01 * counts.min()
    if not is_usable or counts.sum() < MIN_COUNT_PER_PRESENCE * record.survey.n_presences:
        return None
    return np.asarray(np.log(np.maximum(counts, counts[counts > 0].min())))


def _confounded(residuals: Residuals, log_depth: Floats) -> list[str]:
    """The covariates with which depth differs."""
    design = residuals.record.design
    x = residuals.record.model.predictor.x[residuals.samples]
    found = []
    for covariate in design.covariates:
        own = [covariate in column.covariates for column in design.columns]
        _, p_value = _regression(log_depth, x[:, :1], x[:, own])
        if p_value * len(design.covariates) < CONFOUNDING_LEVEL:
            found.append(covariate)
    return found


def depth_check(residuals: Residuals, *, only_if_confounded: bool = False) -> list[Check]:
    """Whether depth explains richness beyond the formula. Empty where it does not apply."""
    log_depth = _log_depth(residuals)
    if log_depth is None:
        return []
    confounded = _confounded(residuals, log_depth)
    if only_if_confounded and not confounded:
        return []
    record = residuals.record
    share, p_value = _regression(residuals.richness(), record.model.predictor.x[residuals.samples], log_depth)
    advice = f"Sequencing depth or catch (total_count) explains {share:.0%} of the richness that the formula leaves."
    if confounded:
        advice += f" It differs with {listing(confounded)}, whose effect on richness may be that of depth."
    term = "log(total_count)" if record.covariates[TOTAL_COUNT].min() > 0 else "log(total_count + 1)"
    return [
        Check(
            "depth",
            share,
            p_value,
            f"{advice} To compare samples at equal depth, add + {term} to the formula.",
        )
    ]


def design_advice(record: Record) -> list[str]:
    """What every fit says unasked."""
    residuals = Residuals(record, QUICK_CELLS)
    groups = group_checks(residuals, Judge(residuals))
    failed = [check for check in groups if check.p_value * len(groups) < ADVICE_LEVEL]
    advice = [check.advice for check in failed[:1]]
    if len(failed) > 1:
        others = [check.name.removeprefix("groups by ") for check in failed[1:]]
        advice[0] += (
            f" So are those with the same {listing(others, MAX_NAMED)}: the next fit will say if that remains."
        )
    depth = depth_check(residuals, only_if_confounded=True)
    return advice + [check.advice for check in depth if check.p_value < ADVICE_LEVEL]
