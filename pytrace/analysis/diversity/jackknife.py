"""How far a group's richness could differ in a repeat of the survey, at a given effort or a given coverage."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit

from pytrace.analysis.diversity.curves import Group, frequencies_of, prevalence_of
from pytrace.analysis.diversity.rarefaction import Curve, Point, geometric, joined_curve
from pytrace.numerics.arrays import TINY, Floats, Ints
from pytrace.record.record import Record

MAX_JACKKNIFE_PARTS = 100
"""Beyond this many degrees of freedom the interval hardly changes."""
ANGLES = np.linspace(-np.pi / 2, np.pi / 2, 41)
"""Around half of an ellipse of errors. Its furthest point is missed by under 0.1% of the half width."""

Reading = Callable[[Curve], Floats]
"""A curve's values at some efforts."""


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


def _root_richness(curve: Curve, efforts: Floats) -> Floats:
    return np.sqrt(np.interp(efforts, np.arange(len(curve.gains)), curve.richness))


def _log_deficit(curve: Curve, efforts: Floats, added: float) -> Floats:
    """Of one minus the coverage. Samples with no species cover nothing."""
    coverage = np.interp(efforts, np.arange(len(curve.gains)), np.nan_to_num(curve.coverage))
    return np.log(1 - coverage + added)


def _departures(curves: list[Curve], read: Reading) -> Floats:
    """(curve, effort): from their mean, scaled so that the squares add up to the variance."""
    values = np.array([read(curve) for curve in curves])
    return np.asarray((values - values.mean(axis=0)) / np.sqrt(len(curves)))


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
    half_singleton: float
    """As a share of the group's presences. It keeps the log of a deficit of zero finite."""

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
            half_singleton=0.5 / max(np.arange(len(frequencies)) @ frequencies, 1),
        )

    def _errors(self, read: Reading, level: float | None, *, is_richness: bool) -> Floats:
        """(source, effort): independent errors, whose squares add up to the variance. Eq. 15.10.

        With a level, each is times its quantile, and they add up to the squared half width.
        """
        estimate = read(self.estimate)
        if self.without_parts:
            freedom = len(self.without_parts) - 1
            sampling = np.sqrt(freedom) * _departures(self.without_parts, read)
        else:  # a lone sample varies as the survey's do, and shows nothing of how its discovery falls
            freedom = len(self.sample_roots) - 1
            relative_sd = self.sample_roots.std(ddof=1) / self.sample_roots.mean() if is_richness else 0
            sampling = np.vstack([relative_sd * estimate, read(self.at_half_pace) - estimate])
        further = np.vstack(
            [
                _departures(self.imputed, read),
                read(self.one_more_singleton) - estimate,
                (read(self.fastest_fall) - estimate) / 2,
            ]
        )
        if level is None:
            return np.vstack([sampling, further])
        quantile = (1 + level) / 2
        return np.vstack([stdtrit(freedom, quantile) * sampling, ndtri(quantile) * further])

    def at_effort(self, effort: float, level: float) -> Spread:
        """Of the richness of so many samples."""
        read = partial(_root_richness, efforts=np.array([effort]))
        root = read(self.estimate).item()
        variance = np.sum(self._errors(read, None, is_richness=True) ** 2)
        half_width = float(np.linalg.norm(self._errors(read, level, is_richness=True)))
        sd = np.sqrt(4 * root**2 * variance + 2 * variance**2)  # that of a normal number's square
        return Spread(sd, max(root - half_width, 0) ** 2, (root + half_width) ** 2)

    def _limits_at_coverage(self, point: Point, level: float | None) -> tuple[float, float]:
        """An error in the coverage moves the effort along the group's own curve. Eq. 15.11."""
        read_deficit = partial(_log_deficit, efforts=np.array([point.effort]), added=self.half_singleton)
        of_deficit = self._errors(read_deficit, level, is_richness=False).ravel()
        half_width = float(np.linalg.norm(of_deficit))
        deficits = np.exp(read_deficit(self.estimate) - half_width * np.sin(ANGLES)) - self.half_singleton
        efforts = np.array([self.estimate.at_coverage(1 - deficit).effort for deficit in deficits])

        # Further out the other curves part because their coverages do, and that has just been counted.
        read = partial(_root_richness, efforts=np.minimum(efforts, point.effort))
        of_root = self._errors(read, level, is_richness=True)
        with_deficit = of_deficit @ of_root / max(half_width, TINY)
        apart = np.sqrt(np.maximum(np.sum(of_root**2, axis=0) - with_deficit**2, 0))
        centre = _root_richness(self.estimate, efforts) + with_deficit * np.sin(ANGLES)
        reach = apart * np.cos(ANGLES)
        return max(np.min(centre - reach), 0) ** 2, np.max(centre + reach) ** 2

    def at_coverage(self, point: Point, level: float) -> Spread:
        """Of the richness at the coverage of this point of the estimate, whatever effort that truly takes."""
        below, above = self._limits_at_coverage(point, None)
        return Spread((above - below) / 2, *self._limits_at_coverage(point, level))
