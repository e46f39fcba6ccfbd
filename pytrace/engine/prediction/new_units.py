"""The shifts that give new units, and new places, the richness of the fitted ones (eq. 7.6 and 12.12).

A normal effect cannot say that a species is either missing from a unit or found there nine times in ten, as in PCR
replicates. Misses within a unit then make species look rarer across units than they are. Likewise, the scores of real
places are neither normal nor independent of their shared effects, as those of a new place are taken to be.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.sparse import csc_array

from pytrace.engine.model.field import Field
from pytrace.engine.model.fitted import Model, with_smooth_bases
from pytrace.engine.model.terms import Kind, Predictor
from pytrace.engine.prediction.occurrence import probabilities, species_spans
from pytrace.engine.prediction.samples import new_samples
from pytrace.engine.prediction.unseen import History
from pytrace.numerics.arrays import Floats
from pytrace.numerics.simd import WIDTH
from pytrace.numerics.workers import Workers

TOLERANCE = 0.005
"""Of log richness."""
MAX_STEPS = 6


def _expected(
    model: Model, predictor: Predictor, missing: csc_array, weights: Floats, team: Workers
) -> float:
    """The weighted mean richness of new samples, one for each fitted one."""
    samples = new_samples(model, predictor)

    def of_seen(species: slice) -> float:
        return float(
            weights @ np.sum(probabilities(model, samples, species) * ~missing[:, species].toarray(), axis=1)
        )

    probes = model.order[:: -(-len(samples) // WIDTH)]
    unseen = History.of(model).rates_alone(samples.rows[probes], team).rate * model.searched[probes]
    return sum(team.map(of_seen, species_spans(model, len(samples)))) + float(
        np.average(unseen, weights=weights[probes])
    )


def _matched(
    shifted: Callable[[float], Model],
    predictor: Predictor,
    present: csc_array,
    missing: csc_array,
    team: Workers,
) -> Model:
    """By the secant method. Each unit of the grouped level counts once."""
    model = shifted(0.0)
    unit = model.predictor.unit
    weights = np.ones(len(predictor)) if unit is None else 1 / np.bincount(unit)[unit]
    weights /= weights.sum()
    log_observed = np.log(weights @ present.sum(axis=1))
    shift = 0.0
    gap = log_observed - np.log(_expected(model, predictor, missing, weights, team))
    slope = 2 / np.sqrt(
        1 + model.intensity.unit_variance
    )  # log richness rises about twice as fast as a probit
    for _ in range(MAX_STEPS):
        step = gap / slope
        shift += float(step)
        if abs(gap) < TOLERANCE:
            break
        new_gap = log_observed - np.log(_expected(shifted(shift), predictor, missing, weights, team))
        slope = max((gap - new_gap) / step, slope / 10)
        gap = new_gap
    return shifted(shift)


def with_new_unit_shift(model: Model, present: csc_array, missing: csc_array, team: Workers) -> Model:
    """Eq. 7.6."""
    predictor = model.predictor
    if predictor.grouped is None:
        return model

    def shifted(shift: float) -> Model:
        return replace(
            model, shared=replace(model.shared, law=replace(model.shared.law, new_unit_shift=shift))
        )

    grouped = predictor.of_kind(Kind.OWN)[predictor.grouped].name
    return _matched(shifted, predictor.in_new_units([grouped]), present, missing, team)


def _with_anywhere_shift(model: Model, field: Field, shift: float) -> Model:
    fields = (
        replace(field, anywhere_shift=shift) if each.name == field.name else each for each in model.fields
    )
    return replace(model, fields=tuple(fields))


def _anywhere(predictor: Predictor, field: Field) -> Predictor:
    """Further samples with the same covariates, in new units, and at any of the field's places."""
    predictor = predictor.in_new_units()
    bases = {term.name: term.basis for term in predictor.terms}
    bases[field.name] = bases[field.name].novel(len(predictor))
    return predictor.at(predictor.x, predictor.offset, with_smooth_bases(bases, [field]))


def with_anywhere_shifts(model: Model, present: csc_array, missing: csc_array, team: Workers) -> Model:
    """Eq. 12.12."""
    for field in model.fields:
        if len(field.variance):
            shifted = partial(_with_anywhere_shift, model, field)
            model = _matched(shifted, _anywhere(model.predictor, field), present, missing, team)
    return model
