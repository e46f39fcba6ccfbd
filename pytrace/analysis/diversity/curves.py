"""One group of fitted samples, and its accumulation curve."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from pytrace.analysis.diversity.decline import Decline
from pytrace.analysis.diversity.imputation import completed_tables
from pytrace.analysis.diversity.rarefaction import (
    Curve,
    joined_curve,
)
from pytrace.analysis.forecasts.completeness import MAX_HORIZON
from pytrace.analysis.forecasts.discovery import MAX_CHECKED_EFFORT, MAX_EFFORT
from pytrace.engine.prediction.draws import Stream, generator
from pytrace.numerics.arrays import Floats, Ints
from pytrace.record.record import Record

HEADROOM = 2
"""A curve runs to this many times the effort that is read from it, since the jackknife's curves may need more."""


def frequencies_of(prevalence: Ints, samples: int) -> Floats:
    return np.bincount(prevalence, minlength=samples + 1).astype(float)


def prevalence_of(table: csr_array) -> Ints:
    return np.bincount(table.indices, minlength=table.shape[1])


@dataclass(frozen=True)
class Group:
    members: Ints
    table: csr_array
    """(member, species): the presences, with the first draw of any missing cells."""
    frequencies: Floats
    """(draw, 0 to n): the species in so many of its samples, for each draw of the missing cells."""
    decline: Decline
    log_model_gains: Floats

    @classmethod
    def of(cls, record: Record, members: Ints, effort: int, seed: int) -> "Group":
        occurrences = record.occurrences
        rng = generator(seed, Stream.FORECAST, int(members[0]))
        tables = completed_tables(occurrences.present[members], occurrences.missing[members], rng)
        frequencies = np.array([frequencies_of(prevalence_of(table), len(members)) for table in tables])
        decline = Decline.of(record.model, members, seed)
        horizon = max(effort, (1 + MAX_CHECKED_EFFORT) * len(members))
        return cls(members, tables[0], frequencies, decline, decline.log_gains(horizon))

    def __len__(self) -> int:
        return len(self.members)

    @property
    def horizon(self) -> int:
        return len(self.log_model_gains) - 1

    def curve(self, frequencies: Floats | None = None, power: float | None = None) -> Curve:
        frequencies = self.frequencies.mean(axis=0) if frequencies is None else frequencies
        return joined_curve(frequencies, self.log_model_gains, power)

    def reaching(self, coverage: float) -> "Group":
        """With a curve that is long enough for this coverage, if there is one."""
        group = self
        limit = min(MAX_HORIZON * len(self), MAX_EFFORT)
        while group.horizon < limit and HEADROOM * group.curve().at_coverage(coverage).effort > group.horizon:
            group = replace(group, log_model_gains=self.decline.log_gains(min(4 * group.horizon, limit)))
        return group
