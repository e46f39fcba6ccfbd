"""What the likelihood says of a field's processes, gathered for its estimator."""

from typing import NamedTuple

import numpy as np

from pytrace.engine.ep.pattern_sets import LogTotal
from pytrace.engine.estimation.field_range import Observations
from pytrace.engine.estimation.field_scores import FieldEstimator, Loadings
from pytrace.engine.estimation.likelihood import Evaluation
from pytrace.engine.estimation.shared_effect import Information, SharedEffectEstimator
from pytrace.engine.model.field import smooth_name
from pytrace.engine.model.terms import Kind, Predictor
from pytrace.numerics.arrays import Floats, Ints, diagonals
from pytrace.numerics.basis import Basis


class Situation(NamedTuple):
    """Where the optimiser is."""

    predictor: Predictor
    effects: Floats
    likelihood: Evaluation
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


def _scale(likelihood: Evaluation, columns: Ints) -> Floats:
    """(factor): the size of the seen species' loadings, over what their prior expects of findable ones. Eq. 12.9."""
    seen, findable = likelihood.seen, likelihood.findable
    found = np.average(_second_moments(seen, columns), 0, seen.by_log_evidence)
    expected = findable.by_log_evidence @ _second_moments(findable, columns)
    return np.asarray(np.sqrt(found / expected))


def _second_moments(total: LogTotal, columns: Ints) -> Floats:
    """(pattern, factor)."""
    return np.asarray((total.posteriors.mean**2 + diagonals(total.posteriors.covariance))[:, columns])


def revise_field(
    field: FieldEstimator, scores: Floats, shared: SharedEffectEstimator, now: Situation
) -> Floats:
    """Returns the scores (place, factor) to carry on from."""
    likelihood = now.likelihood
    seen = likelihood.seen
    factors = now.predictor.factors_of(field.name)
    columns = now.predictor.factor_columns.start + factors
    curvature = _beyond_levels(likelihood.curvature.T, now.predictor, field.places, now.information)
    loadings = Loadings(
        slope=likelihood.slope[1 + factors].T,
        curvature=curvature[:, 1 + factors],
        informed_squares=(seen.by_log_evidence * likelihood.seen_information)
        @ _second_moments(seen, columns),
    )

    name = smooth_name(field.name)
    residuals = shared.partial_residuals(now.effects, likelihood.slope[0], name, field.places)
    at_places = curvature[:, 0] @ field.members
    means = (residuals * curvature[:, 0]) @ field.members / at_places
    of_shared = Observations(means[:, None], np.array([1 / at_places.mean()]))

    scores = field.revise(scores, loadings, _scale(likelihood, columns), of_shared)
    shared.replace_basis(name, field.basis.shared_basis(field.places))
    return scores
