"""The terms that a field adds to the linear predictor."""

from collections.abc import Sequence
from typing import NamedTuple

from pytrace.engine.estimation.field_range import MAX_KNOTS
from pytrace.engine.estimation.field_scores import FieldEstimator
from pytrace.engine.model.field import smooth_name
from pytrace.engine.model.terms import Kind, Predictor, Term
from pytrace.numerics.arrays import Floats
from pytrace.numerics.basis import Basis

MIN_PREDICTABLE = 0.25
"""Of the scores' variance (eq. 12.10). Factors that are mostly nugget take from the covariates, and give little."""


class FieldRequest(NamedTuple):
    name: str
    places: Basis
    factors: int | None
    """None leaves their number to the data."""


def _needs_shared_nugget(places: Basis, predictor: Predictor) -> bool:
    """The sample effects are the nugget if no place is visited twice, and so is a level with the same units."""
    levels = [term.basis for term in predictor.of_kind(Kind.OWN) if term.basis.units is not None]
    is_a_level = any(level.is_nested_in(places) and places.is_nested_in(level) for level in levels)
    # The mixed model eliminates the largest set of units, and takes time for every other unit.
    is_affordable = min(places.width, max((level.width for level in levels), default=0)) <= MAX_KNOTS
    return places.width < len(predictor) and not is_a_level and is_affordable


def field_terms(fields: Sequence[FieldEstimator], predictor: Predictor) -> list[Term]:
    """`predictor` has the other terms, and its samples are in the estimators' order."""
    terms = []
    for field in fields:
        terms += [Term(field.name, Kind.FACTOR, field.places)] * len(field.prior_variance)
        terms.append(Term(smooth_name(field.name), Kind.SHARED, field.basis.shared_basis(field.places)))
        if _needs_shared_nugget(field.places, predictor):
            terms.append(Term(field.name, Kind.SHARED, field.places))
    return terms


def without_useless_factors(request: FieldRequest, fitted: FieldEstimator) -> FieldRequest:
    """With many species, a factor leaves the smooth pattern that it started from for the strongest of any kind."""
    is_chosen = request.factors is None and len(fitted.prior_variance) > 0
    return (
        request._replace(factors=0) if is_chosen and fitted.predictable_share < MIN_PREDICTABLE else request
    )


def without_wider_levels(residuals: Floats, places: Basis, predictor: Predictor) -> Floats:
    """(sample, species): less their means in each level whose units span several places."""
    for term in predictor.of_kind(Kind.OWN):
        if term.basis.units is not None and not term.basis.is_nested_in(places):
            members = term.basis.known
            residuals = residuals - members @ (members.T @ residuals / members.sum(axis=0)[:, None])
    return residuals
