"""What the likelihood says of a field's processes, gathered for its estimator."""

import numpy as np

from pytrace.engine.estimation.field_range import Observations
from pytrace.engine.estimation.field_scores import FieldEstimator, Loadings
from pytrace.engine.estimation.likelihood import Evaluation
from pytrace.engine.estimation.shared_effect import Information, SharedEffectEstimator
from pytrace.engine.model.field import smooth_name
from pytrace.engine.model.terms import Kind, Predictor
from pytrace.numerics.arrays import Floats, diagonals
from pytrace.numerics.basis import Basis
import os


def _beyond_levels(curvature: Floats, predictor: Predictor, places: Basis, information: Information) -> Floats:
    """(sample, process). A level within the places limits what more visits to a unit can tell (eq. 5.8)."""
    for term in predictor.of_kind(Kind.OWN):
        if term.basis.is_nested_in(places):
            of_units = term.basis.known @ (term.basis.known.T @ curvature)
            curvature = curvature / (1 + information.own_noise[term.name] * of_units)
    return curvature


def revise_field(
    field: FieldEstimator,
    scores: Floats,
    effects: Floats,
    shared: SharedEffectEstimator,
    predictor: Predictor,
    x: Floats,
    likelihood: Evaluation,
    information: Information,
    rescales: bool,
) -> Floats:
    """Returns the scores (place, factor), rescaled. `x` is what the species' coefficients multiply."""
    factors = predictor.factors_of(field.name)
    columns = predictor.factor_columns.start + factors
    seen = likelihood.seen
    findable = likelihood.findable
    squared_means = seen.posteriors.mean[:, columns] ** 2
    squares = squared_means + diagonals(seen.posteriors.covariance)[:, columns]
    expected_squares = (findable.posteriors.mean**2 + diagonals(findable.posteriors.covariance))[:, columns]
    scale = np.sqrt(np.average(squares, 0, seen.by_log_evidence) / (findable.by_log_evidence @ expected_squares))  # eq. 12.9
    if os.environ.get("NOPX") or not rescales: scale = np.ones_like(scale)

    curvature = _beyond_levels(likelihood.curvature.T, predictor, field.places, information)
    loadings = Loadings(
        slope=likelihood.slope[1 + factors].T,
        curvature=curvature[:, 1 + factors],
        x=x,
        precision=likelihood.intensity.precision,
        squared_means=seen.by_log_evidence @ squared_means,
        informed_squares=(seen.by_log_evidence * likelihood.seen_information) @ squares,
    )

    name = smooth_name(field.name)
    residuals = shared.partial_residuals(effects, likelihood.slope[0], name, field.places)
    at_places = curvature[:, 0] @ field.members
    means = (residuals * curvature[:, 0]) @ field.members / at_places
    field.revise(scores, loadings, scale, Observations(means[:, None], np.array([1 / at_places.mean()])))
    shared.replace_basis(name, field.basis.shared_basis(field.places))
    if os.environ.get("DBG"): print("range %.3g"%field.basis.range, "scale", scale.round(2), "\n var", field._variance.round(2), "\n nug", field._nugget.round(2), "\n dof", [round(p.degrees) for p in field._posteriors])
    if os.environ.get("NOPEN"): field.loading_penalty *= 0
    return np.asarray(scores * scale)
