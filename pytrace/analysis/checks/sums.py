"""Residuals added up by sample and by group, for plots. Each is about standard normal under a right model."""

from typing import NamedTuple

import numpy as np

from pytrace.analysis.checks.grouping import Judge, group_sums, groupings
from pytrace.analysis.checks.residuals import Residuals
from pytrace.numerics.arrays import Floats


class GroupedSums(NamedTuple):
    column: str
    values: Floats


def worst_grouped_sums(residuals: Residuals) -> GroupedSums | None:
    """Of each common species in each group, for the column of the sample table that groups them most clearly."""
    judge = Judge(residuals)
    worst = max(groupings(residuals), key=lambda grouping: judge(grouping.groups).composition.z, default=None)
    if worst is None or len(residuals.common) == 0:
        return None
    _, composition, groups = judge.rows(worst.groups)
    sizes = np.bincount(groups)[:, None]
    # The variance of a sum of rows drawn without replacement.
    variance = sizes * (len(groups) - sizes) / (len(groups) - 1) * np.mean(composition**2, axis=0)
    return GroupedSums(worst.column, (group_sums(composition, groups) / np.sqrt(variance + 1e-12)).ravel())
