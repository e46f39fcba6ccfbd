"""A group's accumulation curve: exact rarefaction up to its own samples, carried on as the model has discovery fall."""

from typing import NamedTuple

import numpy as np

from pytrace.numerics.arrays import TINY, Floats

MIN_FALL = 1e-9
"""Of the log of the model's rate in one sample. Where it is smaller, rounding would decide the power."""
ROUNDING = 1e-12
"""Of a coverage, which may be compared with itself."""


class Point(NamedTuple):
    effort: float
    richness: float
    coverage: float


class Curve(NamedTuple):
    gains: Floats
    """The species that one more sample adds to 0, 1, 2, ... samples. The first is a sample's mean richness."""

    @property
    def richness(self) -> Floats:
        """Of 0, 1, 2, ... samples. Eq. 15.7."""
        return np.asarray(np.cumsum(self.gains) - self.gains)

    @property
    def coverage(self) -> Floats:
        """Of 0, 1, 2, ... samples. NaN if they have no species. Eq. 15.7."""
        if self.gains[0] == 0:
            return np.full(len(self.gains), np.nan)
        return np.asarray(1 - self.gains / self.gains[0])

    def at_effort(self, effort: float) -> Point:
        """Linear between whole numbers of samples."""
        efforts = np.arange(len(self.gains))
        parts = (self.richness, self.coverage)
        return Point(effort, *(float(np.interp(effort, efforts, part)) for part in parts))

    def reaches(self, coverage: float) -> bool:
        return bool(self.gains[0] == 0 or self.coverage[-1] >= coverage - ROUNDING)

    def at_coverage(self, coverage: float) -> Point:
        """At one sample or more, and at most at the curve's end."""
        if self.gains[0] == 0:
            return Point(np.nan, 0.0, np.nan)
        if not self.reaches(coverage):
            return self.at_effort(len(self.gains) - 1)
        reached = self.coverage
        step = int(np.argmax(reached >= coverage - ROUNDING))
        if step <= 1:
            return self.at_effort(1)
        return self.at_effort(float(np.interp(coverage, reached[step - 1 : step + 1], [step - 1, step])))


def rarefied_gains(frequencies: Floats) -> Floats:
    """For 0 to n - 1 samples, from the numbers of species that are in 0, 1, ... n of the n samples. Eq. 15.7."""
    n = len(frequencies) - 1
    k = 1 + np.flatnonzero(frequencies[1:])
    # A species in one sample is in k - 1 of the others, and each that is taken must lack it.
    lacks_it = np.maximum(1 - (k[:, None] - 1) / np.arange(n - 1, 0, -1), 0)
    still_unmet = np.cumprod(np.column_stack([np.ones(len(k)), lacks_it]), axis=1)
    return np.asarray((frequencies[k] * k / n) @ still_unmet)


def fitted_power(frequencies: Floats, log_model_gains: Floats) -> float:
    """Of the model's gains, which gives about the group's own ratio of doubletons to singletons. Eq. 15.9."""
    n = len(frequencies) - 1
    if n < 2:
        return 1.0
    fall = max(log_model_gains[n - 2] - log_model_gains[n - 1], MIN_FALL)
    expected_doubletons = frequencies[1] * (n - 1) / 2 * np.expm1(fall)
    ratio = (frequencies[2] + 1) / (expected_doubletons + 1)
    return float(np.log1p(ratio * np.expm1(fall)) / fall)


def joined_curve(frequencies: Floats, log_model_gains: Floats, power: float | None = None) -> Curve:
    """As long as the model's, whose first entries must cover the group's own samples. Eq. 15.9."""
    gains = rarefied_gains(frequencies)
    last = len(gains) - 1
    power = fitted_power(frequencies, log_model_gains) if power is None else power
    log_gains = power * log_model_gains
    change = log_gains[last + 1 :] - log_gains[last]
    if last > 0:  # a model that suits the group badly may level off, so it falls at least as a power law does
        exponent = last * np.expm1(log_gains[last - 1] - log_gains[last])
        change = np.minimum(change, -np.cumsum(np.log1p(exponent / np.arange(last + 1, len(log_gains)))))
    further = gains[last] * np.exp(change)
    return Curve(np.append(gains, np.where(further > TINY, further, 0)))


def geometric(log_model_gains: Floats, samples: int) -> Floats:
    """Gains that keep falling as fast as they do at the last of so many samples. No community's fall faster."""
    before = max(samples - 2, 0)
    fall = log_model_gains[before] - log_model_gains[before + 1]
    return np.asarray(-fall * np.arange(len(log_model_gains)))


def doubled_coverage(frequencies: Floats) -> float:
    """Of twice the n samples, for n of 2 or more, if discovery falls geometrically as in iNEXT. Eq. 15.12."""
    n = len(frequencies) - 1
    singletons, doubletons = frequencies[1:3]
    if singletons == 0:
        return 1.0
    odds = (n - 1) * (singletons / doubletons if doubletons > 0 else max(singletons - 1, 0)) / 2
    return float(1 - singletons / (np.arange(n + 1) @ frequencies) * (odds / (1 + odds)) ** (n + 1))
