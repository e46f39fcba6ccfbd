"""What the species not yet seen add to each side's richness, and how many of them differ (eq. 14.7)."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pytrace.analysis.forecasts.rates import unlisted_per_unseen
from pytrace.engine.ep.integration import integrate
from pytrace.engine.model.posterior import Posteriors
from pytrace.engine.prediction.averages import Averages
from pytrace.engine.prediction.unseen import TOLERANCE, History
from pytrace.numerics.arrays import TINY, Floats
from pytrace.numerics.sampling import midpoints
from pytrace.numerics.workers import Workers
from pytrace.record.record import Record

STAND_INS = 32
"""The unseen species are drawn from the posteriors of those that this many of the samples would reveal."""


class Unseen(NamedTuple):
    richness: Floats
    """(side, draw)."""
    turnover: float
    """The species gained and lost, as a share of the two sides' richness added."""


def _stand_ins(averages: Averages, yields: Floats) -> Posteriors:
    """Each is first found in one sample, picked in proportion to its yield of new species."""
    model = averages.draws.model
    picked = np.searchsorted(np.cumsum(yields) / yields.sum(), midpoints(STAND_INS))
    signs, rows = History.of(model).next_sightings(averages.samples.rows[picked])
    found = integrate(signs, rows, model.intensity, tolerance=TOLERANCE).posteriors
    known = slice(model.species.unit_count)  # a new unit's effect stays averaged over
    return replace(
        found,
        unit_intercept=found.unit_intercept[:, known],
        unit_slope=found.unit_slope[:, known],
        unit_variance=found.unit_variance[:, known],
    )


def unseen_species(record: Record, averages: Averages, team: Workers) -> Unseen:
    model = record.model
    rates = History.of(model).rates_alone(averages.samples.rows, team)
    richness = averages.weights @ rates.drawn(averages.draws.errors, averages.offset_errors)
    stand_ins = _stand_ins(averages, averages.weights.sum(axis=0) * rates.rate + TINY)
    draws = replace(averages.draws, model=replace(model, species=stand_ins))
    in_a, in_b = replace(averages, draws=draws).of_species(slice(0, STAND_INS)).draws
    turnover = np.mean(np.abs(in_b - in_a) / (in_a + in_b + TINY))  # eq. 14.7
    return Unseen(richness * unlisted_per_unseen(record, team), float(turnover))
