"""What the likelihood says of a field's processes, gathered for its estimator."""

from typing import NamedTuple

import numpy as np

from pytrace.engine.estimation.field_range import Observations
from pytrace.engine.estimation.field_scores import FieldEstimator, Loadings
from pytrace.engine.estimation.lessons import Lesson
from pytrace.engine.estimation.shared_effect import Information, SharedEffectEstimator
from pytrace.engine.model.field import smooth_name
from pytrace.engine.model.terms import Kind, Predictor
from pytrace.numerics.arrays import Floats
from pytrace.numerics.basis import Basis


class Situation(NamedTuple):
    """Where the optimiser is."""

    predictor: Predictor
    effects: Floats
    lesson: Lesson
    information: Information


def _beyond_levels(
    curvature: Floats, predictor: Predictor, places: Basis, information: Information
) -> Floats:
    """(sample, process). A level within the places limits what more visits to a unit can tell (eq. 5.8)."""
    for term in predictor.of_kind(Kind.OWN):
        if term.basis.is_nested_in(places):
            of_units = term.basis.known @ (term.basis.known.T @ curvature)
            curvature = curvature / (1 + information.own_noise[term.name] * of_units)
    return curvature


def revise_field(
    field: FieldEstimator, scores: Floats, shared: SharedEffectEstimator, now: Situation
) -> Floats:
    """Returns the scores (place, factor) to carry on from."""
    lesson = now.lesson
    factors = now.predictor.factors_of(field.name)
    curvature = _beyond_levels(lesson.curvature.T, now.predictor, field.places, now.information)
    loadings = Loadings(
        slope=lesson.slope[1 + factors].T,
        curvature=curvature[:, 1 + factors],
        informed_squares=lesson.informed_squares[factors],
    )

    name = smooth_name(field.name)
    residuals = shared.partial_residuals(now.effects, lesson.slope[0], name, field.places)
    at_places = curvature[:, 0] @ field.members
    means = (residuals * curvature[:, 0]) @ field.members / at_places
    of_shared = Observations(means[:, None], np.array([1 / at_places.mean()]))

    scores = field.revise(scores, loadings, lesson.loading_scale[factors], of_shared)
    shared.replace_basis(name, field.basis.shared_basis(field.places))
    return scores
