"""The default method: the untruncated model, by expectation propagation."""

import numpy as np

from pytrace.engine.ep.integration import integrate
from pytrace.engine.estimation.fit import MOST_ITERATIONS, Estimate, fit_untruncated
from pytrace.engine.model.intensity import Family
from pytrace.engine.prediction.draws import Draws, Stream, generator
from pytrace.engine.prediction.occurrence import Setting
from pytrace.fitting.checkpoint import Checkpoint
from pytrace.fitting.problem import Problem, Solution
from pytrace.numerics.arrays import Floats, spans
from pytrace.numerics.workers import Workers
from pytrace.support.progress import progress_bar


def _gamma(draws: Draws) -> Floats:
    model = draws.model
    centre = Setting.new(model, np.eye(1, model.size), np.zeros(1)).rows
    block = integrate(np.ones((1, 1), np.int8), centre, model.intensity)
    moments = block.moments
    logs = draws.scores @ model.loadings.on_log_evidence(moments.mean, moments.covariance)[0]
    logs += block.slope[0, 0] * draws.shared @ model.shared(centre.x)[0]
    return np.asarray(np.exp(moments.log_evidence[0] + logs))


def _hyperparameters(problem: Problem, family: Family, estimate: Estimate, draws: Draws) -> dict[str, Floats]:
    phi, law, fixed = (
        estimate.phi + draws.scores @ estimate.phi_loadings,
        estimate.model.law,
        problem.options.priors.gamma,
    )
    found = {"gamma": _gamma(draws) if fixed is None else np.full(len(draws), fixed)}
    model = estimate.model
    if family.flexible:
        found["kappa"], found["delta"] = family.tail(phi)
    if family.covariates and family.beta_variance is None:
        parts = []
        for span in spans(len(draws), 2**20 // family.covariates**2):
            nu, psi = family.community(phi[span])
            parts.append(problem.community(nu + draws.common_shift[span, 1 : model.design_size], psi))
        found |= {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    if family.levels:
        normals = generator(problem.options.seed, Stream.SAMPLER, 0).standard_normal(
            (len(draws), family.levels)
        )
        found["level_variance"] = model.hidden.level_variance * np.exp(estimate.level_spread * normals)
    if law.variance > 0:
        normals = generator(problem.options.seed, Stream.SAMPLER).standard_normal(len(draws))
        variance = law.variance * np.exp(law.variance_spread * normals)
        found |= {"sample_variance": variance, "rho": variance / (1 + variance)}
    return found


def solve(problem: Problem, tail: str, sample_effects: bool, team: Workers) -> Solution:
    priors, most = problem.options.priors, problem.options.iterations or MOST_ITERATIONS
    family = Family(
        problem.x.shape[1] - 1,
        flexible=tail == "flexible",
        beta_variance=priors.beta_variance,
        structure=problem.structure,
    )
    path = problem.options.checkpoint
    saved = None if path is None else Checkpoint(path, problem, (tail, sample_effects, priors))
    with progress_bar(problem.options.progress, "Fitting", None, "steps") as tick:

        def moved(position: Floats) -> None:
            tick(1)
            if saved is not None:
                saved.save(position)

        estimate = fit_untruncated(
            problem.present,
            problem.missing,
            problem.x,
            problem.offset,
            family,
            gamma=priors.gamma,
            sample_effects=sample_effects,
            most_iterations=most,
            team=team,
            moved=moved,
            start=None if saved is None else saved.load(),
        )
    chains, advice = problem.options.chains or 1, []
    if not estimate.converged:
        remedy = (
            f"Fit again with more than iterations={most}."
            if estimate.iterations >= most
            else "Look for covariates with extreme values, keep standardize=True, or try a simpler formula."
        )
        advice.append(
            f"The fit did not converge: after {estimate.iterations} iterations the estimates could still move by "
            f"{estimate.remaining:.2g} standard errors. {remedy}"
        )
    draws = Draws.fresh(estimate.model, problem.options.seed, chains * problem.options.draws)
    diagnostics = {
        "converged": bool(estimate.converged),
        "iterations": estimate.iterations,
        "remaining_step": estimate.remaining,
    }
    return Solution(draws, chains, _hyperparameters(problem, family, estimate, draws), diagnostics, advice)
