"""Fit the untruncated model: from presences and a linear predictor to a `Model`."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.sparse import csc_array

from pytrace.engine.ep.patterns import Patterns, neutral_order
from pytrace.engine.estimation.factor_scores import FactorEstimator, pearson_residuals
from pytrace.engine.estimation.field_range import RangePosterior
from pytrace.engine.estimation.field_scores import FieldEstimator
from pytrace.engine.estimation.field_start import first_scores
from pytrace.engine.estimation.field_terms import (
    FieldRequest,
    field_terms,
    without_useless_factors,
    without_wider_levels,
)
from pytrace.engine.estimation.lessons import Progress
from pytrace.engine.estimation.likelihood import Evaluation, Likelihood
from pytrace.engine.estimation.log_posterior import LogPosterior, Parameters
from pytrace.engine.estimation.optimisation import (
    CONVERGENCE_TOLERANCE,
    Mode,
    Observer,
    find_mode,
    find_rough_mode,
)
from pytrace.engine.estimation.relevance import Covariate
from pytrace.engine.estimation.shared_effect import SharedEffectEstimator
from pytrace.engine.estimation.variances import VariancePosterior
from pytrace.engine.model.factors import Factors, weight_spans
from pytrace.engine.model.fitted import Model
from pytrace.engine.model.hyperparameters import Parameterisation
from pytrace.engine.model.intensity import Sensitivity
from pytrace.engine.model.shared_effect import EffectLaw, SharedEffect
from pytrace.engine.model.terms import SAMPLES, Kind, Predictor, Term
from pytrace.numerics.arrays import Floats, Ints
from pytrace.numerics.basis import Basis
from pytrace.numerics.workers import Workers

MAX_ITERATIONS = 300
"""A plain fit takes about 20, and one with several factors about 100."""
WARM_TOLERANCE = 0.03
"""For EP within the optimisation, where each evaluation carries on from the last and so refines it."""

# The first steps from a blind start are the dearest, so a large survey takes them on a part of its samples.
PILOT_SHARE = 6
MIN_PILOT_SAMPLES = 250
MAX_PILOT_RICHNESS = 200
"""In richer samples the effects are so well determined that a pilot's trend is no start for them."""
PILOT_ITERATIONS = 20
RESIDUAL_ITERATIONS = 6
"""Enough for residuals that show the factors."""
PLAIN_ITERATIONS = 100


@dataclass(frozen=True)
class Data:
    """Every species is present somewhere."""

    present: csc_array
    """(sample, species)."""
    missing: csc_array
    predictor: Predictor
    covariates: tuple[Covariate, ...] = ()
    fields: tuple[FieldRequest, ...] = ()
    """The predictor does not have their terms yet."""

    def plain(self, samples: Ints) -> "Data":
        """These samples and their species, with no random term but the sample effects."""
        found = np.flatnonzero(self.present[samples].sum(axis=0))
        terms = tuple(
            replace(term, basis=Basis.identity(len(samples)))
            for term in self.predictor.of_kind(Kind.SHARED)
            if term.name == SAMPLES
        )
        return Data(
            csc_array(self.present[samples][:, found]),
            csc_array(self.missing[samples][:, found]),
            Predictor(self.predictor.x[samples], self.predictor.offset[samples], terms),
        )


class Assumptions(NamedTuple):
    flexible: bool = True
    """Whether kappa and delta are learned."""
    gamma: float | None = None
    beta_variance: float | None = None


@dataclass(frozen=True)
class Estimate:
    model: Model
    parameterisation: Parameterisation
    phi: Floats
    phi_root: Floats
    """(error, phi): phi's posterior is phi + errors @ phi_root (eq. 6.1)."""
    variance_root: Floats
    """(own term, phi): the same for further errors, of the own terms' variances."""
    shared_variances: dict[str, VariancePosterior]
    ranges: dict[str, RangePosterior]
    """By field."""
    likelihood: Evaluation
    """The last exact one."""
    pattern_of_species: Ints
    iterations: int
    remaining: float
    """How many standard errors a further step would move the estimates."""
    converged: bool


def _rounded(values: Floats) -> Floats:
    """To 30 binary places of each column's largest value."""
    places = 30 - np.frexp(np.abs(values).max(axis=0, initial=0))[1]
    return np.asarray(np.ldexp(np.round(np.ldexp(values, places)), -places))


def _in_order(predictor: Predictor, order: Ints) -> Predictor:
    """The samples in another order, which also numbers the weights that belong to single samples.

    The columns' last digits depend on the order that they came in. Single precision would magnify that, so they go.
    """

    def basis(term: Term) -> Basis:
        if term.name == SAMPLES:
            return Basis.identity(len(order))
        matrix = term.basis.matrix.copy()
        matrix.data = _rounded(matrix.data)
        return replace(term.basis, matrix=matrix)

    reordered = predictor[order]
    terms = tuple(replace(term, basis=basis(term)) for term in reordered.terms)
    return replace(reordered, x=_rounded(reordered.x), offset=_rounded(reordered.offset), terms=terms)


def _in_given_order(factors: Factors, predictor: Predictor, back: Ints) -> Factors:
    places = np.arange(len(factors.weight_mean))
    for term, span in zip(predictor.of_kind(Kind.FACTOR), weight_spans(predictor), strict=True):
        if term.name == SAMPLES:
            places[span] = places[span][back]
    return Factors(factors.prior_variance, factors.weight_mean[places], factors.weight_variance[places])


def _with_terms(predictor: Predictor, terms: Iterable[Term]) -> Predictor:
    return replace(predictor, terms=(*predictor.terms, *terms))


class _Objective:
    """The log posterior of a survey whose samples are in a neutral order."""

    def __init__(
        self, data: Data, assumptions: Assumptions, team: Workers, field_factors: Iterable[int] = ()
    ) -> None:
        places = [np.asarray(field.places.units) for field in data.fields]
        order = neutral_order(
            data.present, np.column_stack([*places, data.predictor.x, data.predictor.offset])
        )
        self.order = order
        self.without_fields = _in_order(data.predictor, order)
        self.fields = [
            FieldEstimator(field.name, field.places[order], self.without_fields.x, factors, team)
            for field, factors in zip(data.fields, field_factors, strict=True)
        ]
        self.patterns = Patterns.merge(csc_array(data.present[order]), csc_array(data.missing[order]))
        predictor = _with_terms(self.without_fields, field_terms(self.fields, self.without_fields))
        flexible, gamma, beta_variance = assumptions
        parameterisation = Parameterisation(predictor, flexible=flexible, beta_variance=beta_variance)
        names = [field.name for field in data.fields]
        self.log_posterior = LogPosterior(
            predictor,
            parameterisation,
            Likelihood(self.patterns, parameterisation, team, gamma, WARM_TOLERANCE, has_fields=bool(names)),
            SharedEffectEstimator(predictor, learns_nu=beta_variance is None, fields=names),
            FactorEstimator(predictor, self.fields),
            data.covariates,
        )

    def blind_start(self) -> Parameters:
        log_posterior = self.log_posterior
        phi = log_posterior.parameterisation.start(self.without_fields.x)
        return Parameters(
            phi, log_posterior.shared.start(self.patterns), np.zeros(len(log_posterior.factors))
        )


def _pilot(data: Data, assumptions: Assumptions, team: Workers) -> tuple[Floats, EffectLaw]:
    """Roughly, phi and the law of the shared effect."""
    objective = _Objective(data, assumptions, team)
    log_posterior = objective.log_posterior
    mode = find_rough_mode(log_posterior, Progress(objective.blind_start().joined()), PILOT_ITERATIONS)
    phi, effects, _ = log_posterior.allowed(mode.point.position)
    return phi, log_posterior.shared.law(effects)


def _start(data: Data, assumptions: Assumptions, team: Workers) -> tuple[_Objective, Progress]:
    """Factors start from a plain fit's residuals. Steps with a field are dear, so its fit carries on from that one."""
    count = len(data.predictor)
    plain = None
    residuals = np.zeros((count, 0))
    if data.predictor.factor_count or any(field.factors != 0 for field in data.fields):
        iterations = PLAIN_ITERATIONS if data.fields else RESIDUAL_ITERATIONS
        plain = fit_untruncated(data.plain(np.arange(count)), assumptions, team, iterations)
        residuals = pearson_residuals(plain.model, data.present, data.missing)
    scores = [
        first_scores(
            field.places, without_wider_levels(residuals, field.places, data.predictor), field.factors
        )
        for field in data.fields
    ]
    objective = _Objective(data, assumptions, team, [own.shape[1] for own in scores])
    order = objective.order
    factors, shared = objective.log_posterior.factors, objective.log_posterior.shared
    phi, effects, _ = objective.blind_start()
    weights = factors.start(residuals[order])
    for field, own in zip(objective.fields, scores, strict=True):
        weights[factors.positions(field)] = own

    some = order[: count // PILOT_SHARE]
    if data.fields and plain is not None:
        phi[: len(plain.phi)] = plain.phi
        effects = shared.project(plain.model.shared.mean[order])
    elif len(some) >= MIN_PILOT_SAMPLES and 0 < data.present[some].nnz < MAX_PILOT_RICHNESS * len(some):
        pilot_phi, law = _pilot(data.plain(some), assumptions, team)
        phi[: len(pilot_phi)] = pilot_phi
        effects = shared.project(law.expected(replace(objective.without_fields, terms=())))
    return objective, Progress(Parameters(phi, effects, weights).joined())


def _phi_roots(information: Floats, own_terms: int) -> tuple[Floats, Floats]:
    """Eq. 6.1: for the errors that leave the own terms' variances fixed, and for the others.

    The first kind gain one more error, which is the scale's and leaves phi alone.
    """
    root = solve_triangular(np.linalg.cholesky(information), np.eye(len(information)), lower=True)
    given_variances, of_variances = np.split(root, [len(information) - own_terms])
    return np.pad(given_variances, ((0, 1), (0, 0))), of_variances


def _sensitivity(
    parameterisation: Parameterisation, phi: Floats, phi_root: Floats, likelihood: Evaluation, scale_sd: float
) -> Sensitivity:
    log_scale = phi_root @ likelihood.scale_gradient
    log_scale[-1] = scale_sd
    natural = phi_root @ parameterisation.jacobian(phi)
    return Sensitivity(log_scale, parameterisation.shift(natural), parameterisation.precision(natural))


def _estimate(data: Data, objective: _Objective, mode: Mode) -> Estimate:
    """With the samples back in their given order."""
    log_posterior, patterns, fields = objective.log_posterior, objective.patterns, objective.fields
    parameterisation = log_posterior.parameterisation
    back = np.argsort(objective.order)
    phi, effects, weights = log_posterior.allowed(mode.point.position)
    likelihood = mode.point.detail
    information = log_posterior.information(phi, likelihood)
    phi_root, variance_root = _phi_roots(information, parameterisation.own_terms)
    # That of the log of a Poisson count.
    scale_sd = 0.0 if log_posterior.likelihood.has_fixed_gamma else data.present.shape[1] ** -0.5
    law = log_posterior.law(mode.point.position, likelihood)
    of_fields = field_terms(fields, objective.without_fields)  # at the ranges that were learned
    model = Model(
        predictor=_with_terms(data.predictor, (replace(term, basis=term.basis[back]) for term in of_fields)),
        intensity=likelihood.intensity,
        sensitivity=_sensitivity(parameterisation, phi, phi_root, likelihood, scale_sd),
        species=likelihood.seen.posteriors[patterns.of_species],
        own_variances=parameterisation.own_variances(phi),
        shared=SharedEffect(effects[back], log_posterior.shared.variance[back], law),
        factors=_in_given_order(log_posterior.factors.factors(weights), log_posterior.predictor, back),
        searched=patterns.assessed[back],
        order=objective.order,
        fields=tuple(field.field(weights[log_posterior.factors.positions(field)]) for field in fields),
    )
    return Estimate(
        model=model,
        parameterisation=parameterisation,
        phi=phi,
        phi_root=phi_root,
        variance_root=variance_root,
        shared_variances=log_posterior.shared.posteriors,
        ranges={field.name: field.range_posterior for field in fields if field.range_posterior},
        likelihood=likelihood,
        pattern_of_species=patterns.of_species,
        iterations=mode.iterations,
        remaining=mode.remaining,
        converged=mode.remaining <= CONVERGENCE_TOLERANCE and likelihood.change <= WARM_TOLERANCE,
    )


def fit_untruncated(
    data: Data,
    assumptions: Assumptions,
    team: Workers,
    max_iterations: int = MAX_ITERATIONS,
    observer: Observer = lambda progress: None,
    start: Progress | None = None,
) -> Estimate:
    """`start` is what `observer` was told of an earlier fit, to carry on from."""
    if start is None:
        objective, start = _start(data, assumptions, team)
    else:
        objective = _Objective(data, assumptions, team, start.field_factors)
    mode = find_mode(objective.log_posterior, start, max_iterations, observer)
    requests = tuple(map(without_useless_factors, data.fields, objective.fields))
    if [request.factors for request in requests] != [field.factors for field in data.fields]:
        return fit_untruncated(replace(data, fields=requests), assumptions, team, max_iterations, observer)
    return _estimate(data, objective, mode)
