"""The default method: the untruncated model, by expectation propagation."""

from dataclasses import replace

import numpy as np

from pytrace.analysis.forecasts.filtering import detected_min_prevalence, prevalence_in_units
from pytrace.engine.discovery.commonness import Evidences, widened, with_shape
from pytrace.engine.ep.integration import integrate
from pytrace.engine.estimation.fit import MAX_ITERATIONS, Assumptions, Estimate, fit_untruncated
from pytrace.engine.estimation.lessons import Progress
from pytrace.engine.model.field import smooth_name
from pytrace.engine.model.fitted import Model
from pytrace.engine.model.terms import SAMPLES
from pytrace.engine.prediction.draws import Draws, Stream, generator
from pytrace.engine.prediction.new_units import with_anywhere_shifts, with_new_unit_shift
from pytrace.engine.prediction.samples import new_samples
from pytrace.errors import InputError
from pytrace.fitting.checkpoint import Checkpoint
from pytrace.fitting.problem import Borrowed, Problem, Solution
from pytrace.formula import Design
from pytrace.numerics.arrays import BLOCK_CELLS, Floats, spans
from pytrace.numerics.workers import Workers
from pytrace.support.progress import progress_bar


def _gamma(model: Model, draws: Draws) -> Floats:
    """The expected richness of a central sample, with its errors to first order (eq. 6.2)."""
    centre = new_samples(model, model.predictor.centre())
    present = integrate(np.ones((1, 1), np.int8), centre.rows, model.intensity, is_skewed=False)
    sensitivity = model.sensitivity.of_log_evidence(present.posteriors.mean, present.posteriors.covariance)
    log_errors = (
        draws.errors @ sensitivity[0] + present.slope[0, 0] * draws.law_errors @ centre.offset_root[0]
    )
    return np.asarray(np.exp(present.log_evidence[0] + log_errors))


def _responses(problem: Problem, estimate: Estimate, draws: Draws, phi: Floats) -> dict[str, Floats]:
    parameterisation = estimate.parameterisation
    parts = []
    for span in spans(len(draws), BLOCK_CELLS // parameterisation.covariates**2):
        nu, psi = parameterisation.responses(phi[span])
        parts.append(problem.responses(nu + draws.common_shift[span, 1:], psi))
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _families(design: Design) -> dict[str, list[str]]:
    """The names of the random terms of each family, such as "level"."""
    names: dict[str, list[str]] = {}
    for term in design.random_terms:
        names.setdefault(term.family, []).append(term.name)
    return names


def _term_variances(problem: Problem, estimate: Estimate, phi: Floats) -> dict[str, Floats]:
    """Of the random terms' own weights, and of their shared ones."""
    terms = problem.design.random_terms
    rng = generator(problem.options.seed, Stream.SAMPLER, 2)
    own = estimate.parameterisation.own_variances(phi)
    drawn = {}
    for family, names in _families(problem.design).items():
        drawn[f"{family}_variance"] = own[:, [term.family == family for term in terms]]
        if estimate.shared_variances:
            shared = [estimate.shared_variances[name].quantiles(rng.random(len(phi))) for name in names]
            drawn[f"{family}_shared_variance"] = np.column_stack(shared)
    return drawn


def _fields(problem: Problem, estimate: Estimate, count: int) -> dict[str, Floats]:
    """Each field's range, and the variance of its shared process."""
    rng = generator(problem.options.seed, Stream.SAMPLER, 3)
    drawn = {}
    for field in problem.design.fields:
        drawn[f"{field.family}_range"] = estimate.ranges[field.name].quantiles(rng.random(count))
        if estimate.shared_variances:
            variance = estimate.shared_variances[smooth_name(field.name)]
            drawn[f"{field.family}_shared_variance"] = variance.quantiles(rng.random(count))
    return drawn


def _hyperparameters(problem: Problem, estimate: Estimate, draws: Draws) -> dict[str, Floats]:
    """Draws, in the user's units."""
    parameterisation = estimate.parameterisation
    seed = problem.options.seed
    variance_errors = generator(seed, Stream.SAMPLER, 0).standard_normal(
        (len(draws), parameterisation.own_terms)
    )
    phi = estimate.phi + draws.errors @ estimate.phi_root  # eq. 6.1
    phi += variance_errors @ estimate.variance_root
    fixed_gamma = problem.options.priors.gamma
    drawn = {
        "gamma": _gamma(estimate.model, draws) if fixed_gamma is None else np.full(len(draws), fixed_gamma)
    }
    if parameterisation.flexible:
        kappa, delta = parameterisation.tail(phi)
        drawn["kappa"] = kappa - delta * draws.common_shift[:, 0]  # the slope at -2, once alpha is shifted
        drawn["delta"] = delta
    if parameterisation.covariates and parameterisation.beta_variance is None:
        drawn |= _responses(problem, estimate, draws, phi)
    drawn |= _term_variances(problem, estimate, phi)
    drawn |= _fields(problem, estimate, len(draws))
    if estimate.model.has_sample_effects:
        variance = estimate.shared_variances[SAMPLES].quantiles(
            generator(seed, Stream.SAMPLER).random(len(draws))
        )
        drawn |= {"sample_variance": variance, "rho": variance / (1 + variance)}
    return drawn


def _advice(estimate: Estimate, max_iterations: int) -> list[str]:
    if estimate.converged:
        return []
    remedy = "Look for covariates with extreme values, keep standardize=True, or try a simpler formula."
    if estimate.iterations >= max_iterations:
        remedy = f"Fit again with more than iterations={max_iterations}."
    return [
        f"The fit did not converge: after {estimate.iterations} iterations the estimates could still move by "
        f"{estimate.remaining:.2g} standard errors. {remedy}"
    ]


def _min_prevalence(problem: Problem) -> int:
    prevalence = np.diff(problem.data.present.indptr).astype(np.intp)
    stated = problem.options.min_prevalence
    if stated is None:
        in_units = prevalence_in_units(problem.data.present, problem.data.predictor.unit)
        return detected_min_prevalence(prevalence, in_units)
    if prevalence.min() < stated:
        raise InputError(
            f"min_prevalence={stated} says that species in fewer samples were removed, but "
            f"{np.sum(prevalence < stated):,} such species are there. Leave it out for a part of a filtered table, "
            "as in cross-validation."
        )
    return stated


def _filter_advice(problem: Problem, min_prevalence: int) -> list[str]:
    if min_prevalence == 1 or problem.options.min_prevalence is not None:
        return []
    return [
        f"No species was found in fewer than {min_prevalence} samples, so the rarer ones seem to have been "
        f"filtered out. The fit allows for that, with wide intervals. Give min_prevalence={min_prevalence} to confirm "
        "it, or min_prevalence=1 if nothing was removed. The unfiltered table gives a much better forecast."
    ]


def solve(problem: Problem, tail: str, team: Workers) -> Solution:
    options = problem.options
    max_iterations = options.iterations or MAX_ITERATIONS
    assumptions = Assumptions(tail == "flexible", options.priors.gamma, options.priors.beta_variance)
    learns_law = assumptions.flexible and assumptions.gamma is None
    min_prevalence = _min_prevalence(problem) if learns_law else 1
    checkpoint = None
    if options.checkpoint is not None:
        checkpoint = Checkpoint(options.checkpoint, problem.data, assumptions)
    with progress_bar(options.progress, "Fitting", None, "steps") as tick:

        def observer(progress: Progress) -> None:
            tick(1)
            if checkpoint is not None:
                checkpoint.save(progress)

        start = None if checkpoint is None else checkpoint.load()
        estimate = fit_untruncated(problem.data, assumptions, team, max_iterations, observer, start)

    model = replace(estimate.model, min_prevalence=min_prevalence)
    data = problem.data
    evidences = Evidences(estimate.likelihood.seen, estimate.likelihood.findable, estimate.pattern_of_species)
    if min_prevalence > 1:
        model = widened(model)
        evidences = Evidences.of(model, data.present, data.missing, team)
    if learns_law:
        model = with_shape(model, evidences, team)
    chains = options.chains or 1
    borrowed = Borrowed.nothing(model)
    if problem.borrowing is not None:
        borrowed = problem.borrowing.applied(
            model, evidences, problem.scaling, options.seed, chains * options.draws
        )
    model = borrowed.model
    if assumptions.gamma is None and min_prevalence == 1:
        model = with_new_unit_shift(model, data.present, data.missing, team)
        model = with_anywhere_shifts(model, data.present, data.missing, team)
    draws = Draws.fresh(model, options.seed, chains * options.draws)
    diagnostics = {
        "converged": bool(estimate.converged),
        "iterations": estimate.iterations,
        "remaining_step": estimate.remaining,
    }
    return Solution(
        draws=draws,
        chains=chains,
        hyperparameters=_hyperparameters(problem, estimate, draws) | borrowed.hyperparameters,
        diagnostics=diagnostics | borrowed.diagnostics,
        advice=_advice(estimate, max_iterations) + _filter_advice(problem, min_prevalence) + borrowed.advice,
        coords=borrowed.coords | _families(problem.design),
        relatives=borrowed.relatives,
    )
