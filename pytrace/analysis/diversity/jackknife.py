"""How far a group's richness could differ in a repeat of the survey (eq. 15.10). All is on the square-root scale."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit

from pytrace.analysis.diversity.curves import Group, frequencies_of, prevalence_of
from pytrace.analysis.diversity.rarefaction import Curve, Point, geometric, joined_curve
from pytrace.numerics.arrays import Floats, Ints
from pytrace.record.record import Record

MAX_JACKKNIFE_PARTS = 100
"""Beyond this many degrees of freedom the interval hardly changes."""

Reading = Callable[[Curve], Point]


class Spread(NamedTuple):
    sd: float
    lower: float
    upper: float


def _jackknife_parts(record: Record, members: Ints) -> list[Ints]:
    """Positions among the members. Visits to a unit of the grouped level stay together, unless it is the only one."""
    order = np.argsort(np.argsort(record.model.order)[members])  # it does not depend on the table's order
    unit = record.model.predictor.unit
    has_units = unit is not None and len(np.unique(unit[members])) > 1
    codes = pd.factorize(unit[members][order])[0] if unit is not None and has_units else np.arange(len(order))
    codes = codes % MAX_JACKKNIFE_PARTS
    return [order[codes == code] for code in range(codes.max() + 1)]


def _roots(curves: list[Curve], read: Reading) -> Floats:
    return np.sqrt([read(curve).richness for curve in curves])


@dataclass(frozen=True)
class Uncertainty:
    """Curves that the group might have had."""

    estimate: Curve
    without_parts: list[Curve]
    """Empty if the group is one sample."""
    imputed: list[Curve]
    one_more_singleton: Curve
    """It keeps the interval open where the jackknife sees no variation."""
    fastest_fall: Curve
    at_half_pace: Curve
    sample_roots: Floats
    """Of the richness of each of the survey's samples."""

    @classmethod
    def of(cls, record: Record, group: Group) -> "Uncertainty":
        prevalence = prevalence_of(group.table)
        parts = _jackknife_parts(record, group.members) if len(group) > 1 else []
        without = (
            frequencies_of(prevalence - prevalence_of(group.table[part]), len(group) - len(part))
            for part in parts
        )
        frequencies = group.frequencies.mean(axis=0)
        return cls(
            estimate=group.curve(),
            without_parts=list(map(group.curve, without)),
            imputed=list(map(group.curve, group.frequencies)),
            one_more_singleton=group.curve(frequencies + (np.arange(len(frequencies)) == 1)),
            fastest_fall=joined_curve(frequencies, geometric(group.log_model_gains, len(group))),
            at_half_pace=group.curve(power=0.5),
            sample_roots=np.sqrt(record.occurrences.richness),
        )

    def spread(self, read: Reading, level: float) -> Spread:
        """Of the richness itself."""
        root, one_more, fastest, slower = _roots(
            [self.estimate, self.one_more_singleton, self.fastest_fall, self.at_half_pace], read
        )
        if self.without_parts:
            freedom = len(self.without_parts) - 1
            sampling = freedom * _roots(self.without_parts, read).var()
        else:  # a lone sample varies as the survey's do, and shows nothing of how its discovery falls
            freedom = len(self.sample_roots) - 1
            sampling = (root / self.sample_roots.mean()) ** 2 * self.sample_roots.var(ddof=1) + (
                slower - root
            ) ** 2
        further = _roots(self.imputed, read).var() + (one_more - root) ** 2 + ((fastest - root) / 2) ** 2

        quantile = (1 + level) / 2
        half_width = np.sqrt(stdtrit(freedom, quantile) ** 2 * sampling + ndtri(quantile) ** 2 * further)
        variance = sampling + further
        sd = np.sqrt(4 * root**2 * variance + 2 * variance**2)  # that of a normal number's square
        return Spread(sd, max(root - half_width, 0) ** 2, (root + half_width) ** 2)
