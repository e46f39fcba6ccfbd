"""The paper's recipe: the truncated model, Laplace approximations, and Algorithm 1."""

from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from pytrace.engine.ep.patterns import Incidence
from pytrace.engine.model.fitted import Model
from pytrace.engine.paper import pairs
from pytrace.engine.paper.gibbs import Hyperprior, State, chain
from pytrace.engine.paper.laplace import Columns
from pytrace.engine.paper.spare_columns import first_sighting_chances
from pytrace.engine.paper.truncated import average, spare_pool, truncated_model
from pytrace.engine.prediction.draws import Draws, Stream, generator
from pytrace.engine.prediction.occurrence import Setting, probabilities, species_spans
from pytrace.errors import InputError
from pytrace.fitting.problem import Problem, Solution
from pytrace.numerics import mcmc_diagnostics as mixing
from pytrace.numerics.arrays import Floats, spans
from pytrace.numerics.workers import Workers
from pytrace.support.progress import progress_bar

SPARE, CHAINS, ITERATIONS, LEAST_ITERATIONS = 200, 4, 1000, 12
MOST_CELLS = 1e9
WORST_R_HAT, LEAST_EFFECTIVE = 1.05, 100


def _hyperprior(problem: Problem, truncation: int | None, exchangeable: bool) -> Hyperprior:
    (count, seen), priors = problem.present.shape, problem.options.priors
    p = seen + SPARE if truncation is None else truncation
    if problem.structure.units.size:
        raise InputError("Random levels need method='ep'.")
    if p < seen:
        raise InputError(
            f"truncation is the total number of columns, so it must be at least the {seen:,} species seen."
        )
    if p * max(count, 10 * problem.x.shape[1] ** 2) > MOST_CELLS:
        raise InputError(
            f"truncation={p:,} is too large for {count:,} samples. method='ep' needs no truncation."
        )
    if (problem.options.iterations or ITERATIONS) < LEAST_ITERATIONS:
        raise InputError(f"method='laplace' needs at least {LEAST_ITERATIONS} iterations.")
    shape, mean = priors.gamma_shape or 1.0, priors.gamma_mean or problem.present.nnz / count
    return Hyperprior(p, priors.gamma, shape, mean, priors.beta_variance, exchangeable)


def _sample(problem: Problem, columns: Columns, hyperprior: Hyperprior, team: Workers) -> list[list[State]]:
    """Each chain after its first quarter, which is warm-up."""
    options = problem.options
    count, iterations = options.chains or CHAINS, options.iterations or ITERATIONS
    running = [chain(columns, hyperprior, generator(options.seed, Stream.SAMPLER, k)) for k in range(count)]
    states: list[list[State]] = [[] for _ in running]
    with progress_bar(options.progress, "Sampling", iterations, "iterations") as tick:
        for span in spans(iterations, 20):  # short legs, so that Ctrl-C is heard
            legs = [islice(one, span.stop - span.start) for one in running]
            for so_far, leg in zip(states, team.map(list[State], legs), strict=True):
                so_far += leg
            tick(span.stop - span.start)
    return [one[iterations // 4 :] for one in states]


def _labelled(problem: Problem, hyperprior: Hyperprior, states: list[State]) -> dict[str, Floats]:
    found = {} if hyperprior.exchangeable else {"gamma": np.array([state.gamma for state in states])}
    if problem.x.shape[1] > 1 and hyperprior.beta_variance is None:
        nu, psi = (
            np.array([state.mean[1:] for state in states]),
            np.array([state.covariance[1:, 1:] for state in states]),
        )
        found |= problem.community(nu, psi)
    if hyperprior.exchangeable:
        found["alpha_mean"] = problem.scaling.coefficients(np.array([state.mean for state in states]))[:, 0]
    return found


def _mixing(hyperparameters: dict[str, Floats], chains: int) -> dict[str, dict[str, float]]:
    """For each hyperparameter that varies, its worst entry's figures."""
    found: dict[str, dict[str, float]] = {"r_hat": {}, "effective_size": {}}
    for name, values in hyperparameters.items():
        traces = [
            trace.reshape(chains, -1) for trace in values.reshape(len(values), -1).T if np.ptp(trace) > 0
        ]
        if traces and traces[0].shape[1] >= 8:
            found["r_hat"][name] = round(max(map(mixing.r_hat, traces)), 3)
            found["effective_size"][name] = round(min(map(mixing.effective_size, traces)), 1)
    return found


def _truncation_advice(columns: Columns, hyperprior: Hyperprior, centre: State, model: Model) -> str:
    """Forecast as many samples again, with the spare columns as they are and with twice as many."""
    spare, count = int(model.spare), len(model.x)
    if spare == 0:
        return "The truncation leaves no spare column, so no new species can be forecast. Use method='ep'."
    wider = replace(hyperprior, p=hyperprior.p + spare).state(centre.gamma, centre.mean, centre.covariance)
    other = replace(model, intensity=spare_pool(columns, 2 * spare, wider)[0])
    here, there = (first_sighting_chances(m, count)[0].sum() * k * spare for k, m in ((1, model), (2, other)))
    if abs(there - here) < 0.1 * here:
        return ""
    return (
        f"Forecasts lean on the truncation: {count:,} more samples bring {here:,.0f} new species with these "
        f"{spare:,} spare columns, and would bring {there:,.0f} with twice as many. method='ep' needs no truncation."
    )


def _richness_advice(problem: Problem, model: Model) -> str:
    setting = Setting.fitted(model)
    fitted = sum(probabilities(model, setting, span).sum() for span in species_spans(model, len(setting)))
    if (
        excess := fitted
        / (problem.present.nnz + problem.missing.nnz * fitted / np.prod(problem.present.shape))
        - 1
    ) < 0.1:
        return ""
    return (
        "The Laplace approximation overstates rare species: the fitted samples' probabilities add up to "
        f"{excess:.0%} more presences than were observed. For richness and predictions use method='ep'."
    )


def solve(problem: Problem, truncation: int | None, team: Workers, *, exchangeable: bool = False) -> Solution:
    hyperprior, size = _hyperprior(problem, truncation, exchangeable), problem.x.shape[1]
    incidence, spare = (
        Incidence.merge(problem.present, problem.missing),
        hyperprior.p - problem.present.shape[1],
    )
    columns, rng = (
        Columns(incidence, spare, problem.x, problem.offset),
        generator(problem.options.seed, Stream.SAMPLER),
    )
    is_sampled = hyperprior.learns_gamma or hyperprior.learned(size).start < size
    if is_sampled:
        chains = _sample(problem, columns, hyperprior, team)
    else:
        chains = [[hyperprior.start(problem.x, rng)] * problem.options.draws] * (problem.options.chains or 1)
    every = [state for one in chains for state in one]
    thinned = np.unique(
        np.linspace(0, len(chains[0]) - 1, min(problem.options.draws, len(chains[0]))).round().astype(int)
    )
    states, centre = [one[k] for one in chains for k in thinned], average(hyperprior, every)
    model, scores, found_modes = truncated_model(columns, spare, centre, every)
    scores = scores.reshape(len(chains), len(chains[0]), -1)[:, thinned].reshape(len(states), -1)

    hyperparameters, checks = (
        _labelled(problem, hyperprior, states),
        _mixing(_labelled(problem, hyperprior, every), len(chains)),
    )
    if problem.options.priors.omega is None:
        counts, prior = np.append(incidence.counts, spare), model.intensity
        with progress_bar(problem.options.progress, "Learning the shrinkage", None, "pairs") as tick:
            grid, mass = pairs.omega_posterior(columns.signs, counts, model.fitted_rows, prior, team, tick)
        hyperparameters["omega"] = rng.choice(grid, len(states), p=mass)
        for name, figures in _mixing({"omega": hyperparameters["omega"]}, len(chains)).items():
            checks[name] |= figures
    sampled = [name for name in checks["r_hat"] if name != "omega"]
    unmixed = [
        name
        for name in sampled
        if checks["r_hat"][name] > WORST_R_HAT or checks["effective_size"][name] < LEAST_EFFECTIVE
    ]
    iterations, advice = (problem.options.iterations or ITERATIONS) * is_sampled, []
    if unmixed:
        worst = "; ".join(
            f"{n}: R-hat {checks['r_hat'][n]:.2f}, effective size {checks['effective_size'][n]:.0f}"
            for n in unmixed
        )
        advice.append(
            f"The chains have not converged ({worst}). Fit again with more than iterations={iterations}."
        )
    if not found_modes:
        advice.append(
            "Some species' modes were not found. Look for covariates with extreme values, or standardize."
        )
    diagnostics: dict[str, Any] = {"converged": not advice, "iterations": iterations, **checks}
    diagnostics["truncation_advice"] = _truncation_advice(columns, hyperprior, centre, model)
    diagnostics["richness_advice"] = _richness_advice(problem, model)
    draws = Draws(model, problem.options.seed, scores, np.zeros((len(states), size + 1)))
    return Solution(draws, len(chains), hyperparameters, diagnostics, advice)
