"""The stretch of one covariate along which peaks are sought: its sampled range, or one turn of its cycle."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pytrace.analysis.gradient import along, is_continuous
from pytrace.analysis.newdata import predictor_of
from pytrace.engine.model.terms import Predictor
from pytrace.errors import InputError, listing
from pytrace.formula.values import from_column
from pytrace.numerics.arrays import Flags, Floats
from pytrace.record.record import Record

POINTS = 101
"""No two are more than 2% of the range apart, and a peak is interpolated between them."""
MIN_VALUES = 3
"""A peak needs a value on either side of it."""
MAX_CYCLE_GAP = 0.25
"""Quarterly samples go round a cycle. With a longer gap nothing is known of a season, and the axis ends there."""
OUTLYING_SHARE = 0.01
OUTLYING_GAP = 0.1
"""Of the range. If at most that share of the samples lies beyond such a gap, a curve there is a guess."""
PERIOD_STEPS = 4.0 ** -np.arange(1, 9)
"""Shares of the range at which second differences are taken. A step shows any period of over twice its length."""
ROUNDING = 1e-6
"""Of a column of the standardised design."""


@dataclass(frozen=True)
class Covariate:
    """A number of the formula. Dates and durations are counted in days."""

    record: Record
    name: str

    @classmethod
    def checked(cls, record: Record, name: Any) -> "Covariate":
        numbers = [known for known in record.design.covariates if is_continuous(record, known)]
        if isinstance(name, str) and name in numbers:
            return cls(record, name)
        choices = (
            f"Its numeric covariates are {listing(numbers, 12)}." if numbers else "It has no numeric one."
        )
        if not isinstance(name, str):
            raise InputError(f"covariate must be one name from the formula, not {name!r}. {choices}")
        if name in record.design.covariates:
            raise InputError(
                f"{name!r} is a factor in the formula, so it has no optimum. "
                f"Compare its levels with contrast. {choices}"
            )
        if any(name in field.columns for field in record.design.fields):
            raise InputError(
                f"{name!r} is only a coordinate of a field, which niches averages over. Add s({name}) to the formula."
            )
        raise InputError(f"The formula has no covariate {name!r}. {choices}")

    @property
    def sampled(self) -> Floats:
        return from_column(self.record.covariates[self.name]).data

    def in_own_type(self, numbers: Floats) -> "pd.Series[Any]":
        """As dates or durations, if the column holds those."""
        column = self.record.covariates[self.name]
        content = pd.api.types.infer_dtype(column)
        if not content.startswith(("date", "timedelta")):
            return pd.Series(numbers)
        durations = pd.Series(pd.to_timedelta(numbers, unit="D"))
        return durations if content.startswith("timedelta") else durations + pd.Timestamp(0)

    def predictor(self, numbers: Floats) -> Predictor:
        """Of samples in new units at these values, with the other covariates typical."""
        table = along(self.record, self.name, self.in_own_type(numbers))
        return predictor_of(self.record, table).in_new_units()

    def own_columns(self, numbers: Floats) -> Floats:
        """(value, column): all that a species' own coefficients multiply, apart from the factors' scores."""
        return self.predictor(numbers).columns(np.zeros((len(numbers), 0)))


@dataclass(frozen=True)
class Axis:
    points: Floats
    """Increasing. On a cycle they may run on past the end of the first turn."""
    period: float | None
    is_closed: bool
    """Whether the samples go round the cycle, so that the last point is the first, one turn later."""
    lowest: float
    """The least sampled value, at which the first turn of a cycle starts."""

    def covers(self, sampled: Floats) -> Flags:
        is_in_range = (self.points[0] <= sampled) & (sampled <= self.points[-1])
        return np.asarray(is_in_range | (self.period is not None))

    def in_first_turn(self, values: Floats) -> Floats:
        return values if self.period is None else self.lowest + (values - self.lowest) % self.period


def _period(covariate: Covariate) -> float | None:
    """The length after which every species' own response repeats, if there is one. Eq. 16.1.

    It is read off the columns, so that s(day, period = 365) and sines written by hand are treated alike.
    """
    design = covariate.record.design
    names = [column.name for column in design.columns if covariate.name in column.covariates]
    if not names or not all("cos(" in name or "sin(" in name for name in names):
        return None
    low = covariate.sampled.min()
    extent = np.ptp(covariate.sampled)
    centres = low + extent * (
        0.25 + 0.5 * np.sqrt(np.linspace(0, 1, 7))
    )  # uneven, so that no period fits them
    here = covariate.own_columns(centres)
    centred = here - here.mean(axis=0)
    varies = np.ptp(here, axis=0) > ROUNDING
    if not varies.any():
        return None
    period = None
    for step in extent * PERIOD_STEPS:
        sides = covariate.own_columns(centres - step) + covariate.own_columns(centres + step)
        cosines = np.sum(sides * centred, axis=0)[varies] / np.sum(2 * centred**2, axis=0)[varies]
        if not -1 < cosines.max() < 1:
            continue
        candidate = float(f"{2 * np.pi * step / np.arccos(cosines.max()):.9g}")
        repeats = np.allclose(covariate.own_columns(centres + candidate), here, rtol=0, atol=ROUNDING)
        if repeats and (period is None or candidate < 0.75 * period):  # a long step can give a multiple of it
            period = candidate
    return period


def _without_outliers(sampled: Floats) -> Floats:
    """A polynomial may do anything on its way to a lone sample, and would hide the peaks among the others."""
    ordered = np.sort(sampled)
    most = int(OUTLYING_SHARE * len(ordered))
    cuts = 1 + np.flatnonzero(np.diff(ordered) > OUTLYING_GAP * np.ptp(ordered))
    start = cuts[cuts <= most].max(initial=0)
    stop = cuts[cuts >= len(ordered) - most].min(initial=len(ordered))
    kept = ordered[start:stop]
    return kept if len(np.unique(kept)) >= MIN_VALUES else ordered


def _spread_over(sampled: Floats) -> Floats:
    """Half evenly and half as the samples lie, so that a skewed covariate is resolved where it was sampled."""
    distinct = np.unique(sampled)
    even_share = (distinct - distinct[0]) / np.ptp(distinct)
    rank_share = np.linspace(0, 1, len(distinct))
    return np.interp(np.linspace(0, 1, POINTS), (even_share + rank_share) / 2, distinct)


def axis_of(covariate: Covariate) -> Axis:
    """The covariate must have at least MIN_VALUES different values."""
    sampled = covariate.sampled
    lowest = float(sampled.min())
    period = _period(covariate)
    if period is None:
        return Axis(_spread_over(_without_outliers(sampled)), None, False, lowest)
    phases = np.unique((sampled - lowest) % period)
    gaps = np.diff(phases, append=period)
    if gaps.max() <= (MAX_CYCLE_GAP + ROUNDING) * period:
        return Axis(lowest + np.linspace(0, period, POINTS), period, True, lowest)
    start = phases[(np.argmax(gaps) + 1) % len(phases)]
    return Axis(lowest + start + np.linspace(0, period - gaps.max(), POINTS), period, False, lowest)


def can_bend(covariate: Covariate, axis: Axis) -> bool:
    """Whether a species' own response can do anything but rise or fall."""
    columns = covariate.own_columns(axis.points)
    shapes, sizes, _ = np.linalg.svd(columns - columns[0], full_matrices=False)
    count = np.count_nonzero(sizes > ROUNDING)
    if count != 1:
        return bool(count > 1)
    steps = np.diff(shapes[:, 0])
    return bool(steps.min() < -ROUNDING and steps.max() > ROUNDING)
