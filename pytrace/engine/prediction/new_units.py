"""The shift that gives new units the richness of the fitted ones (eq. 7.6).

A normal effect cannot say that a species is either missing from a unit or found there nine times in ten, as in PCR
replicates. Misses within a unit then make species look rarer across units than they are.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse import csc_array

from pytrace.engine.model.fitted import Model
from pytrace.engine.model.terms import Kind
from pytrace.engine.prediction.occurrence import probabilities, species_spans
from pytrace.engine.prediction.samples import new_samples
from pytrace.engine.prediction.unseen import History
from pytrace.numerics.arrays import Floats
from pytrace.numerics.simd import WIDTH
from pytrace.numerics.workers import Workers

TOLERANCE = 0.005
"""Of log richness."""
MAX_STEPS = 6


def _shifted(model: Model, shift: float) -> Model:
    return replace(model, shared=replace(model.shared, law=replace(model.shared.law, new_unit_shift=shift)))


def _expected(model: Model, missing: csc_array, weights: Floats, team: Workers) -> float:
    """The weighted mean richness of the fitted samples, were each in a new unit."""
    predictor = model.predictor
    assert predictor.grouped is not None
    grouped = predictor.of_kind(Kind.OWN)[predictor.grouped].name
    samples = new_samples(model, predictor.in_new_units([grouped]))

    def of_seen(species: slice) -> float:
        return float(
            weights @ np.sum(probabilities(model, samples, species) * ~missing[:, species].toarray(), axis=1)
        )

    probes = model.order[:: -(-len(samples) // WIDTH)]
    unseen = History.of(model).rates_alone(samples.rows[probes], team).rate * model.searched[probes]
    return sum(team.map(of_seen, species_spans(model, len(samples)))) + float(
        np.average(unseen, weights=weights[probes])
    )


def with_new_unit_shift(model: Model, present: csc_array, missing: csc_array, team: Workers) -> Model:
    """By the secant method. Each unit of the grouped level counts once."""
    unit = model.predictor.unit
    if unit is None:
        return model
    weights = 1 / np.bincount(unit)[unit]
    weights /= weights.sum()
    log_observed = np.log(weights @ present.sum(axis=1))
    shift = 0.0
    gap = log_observed - np.log(_expected(model, missing, weights, team))
    slope = 2 / np.sqrt(
        1 + model.intensity.unit_variance
    )  # log richness rises about twice as fast as a probit
    for _ in range(MAX_STEPS):
        step = gap / slope
        shift += float(step)
        if abs(gap) < TOLERANCE:
            break
        new_gap = log_observed - np.log(_expected(_shifted(model, shift), missing, weights, team))
        slope = max((gap - new_gap) / step, slope / 10)
        gap = new_gap
    return _shifted(model, shift)
