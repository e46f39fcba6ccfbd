"""The paper's recipe: the truncated model, Laplace approximations, and Algorithm 1."""

from itertools import islice

import numpy as np

from pytrace.engine.ep.patterns import Patterns
from pytrace.engine.paper.gibbs import Hyperprior, State, chain
from pytrace.engine.paper.laplace import Columns
from pytrace.engine.paper.omega import omega_posterior
from pytrace.engine.paper.truncated import average, truncated_model
from pytrace.engine.prediction.draws import Draws, Stream, generator
from pytrace.errors import InputError
from pytrace.fitting import laplace_checks as checks
from pytrace.fitting.problem import Problem, Solution
from pytrace.numerics.arrays import Floats, span_length, spans
from pytrace.numerics.workers import Workers
from pytrace.support.progress import progress_bar

SPARE = 200
"""Columns of zeros, as in the paper's fungi study."""
CHAINS = 4
ITERATIONS = 1000
MIN_ITERATIONS = 12
"""After warm-up, that leaves the eight draws that split chains need."""
MAX_CELLS = 1e9
LEG = 20
"""Iterations between looks at the progress bar and at Ctrl-C."""
GAMMA_NOTE = (
    "The paper's prior shrinks the responses' variances, and gamma rises to make up for it: by about a fifth with "
    "five covariates. To report richness, use richness()."
)


def _hyperprior(problem: Problem, truncation: int | None, exchangeable: bool) -> Hyperprior:
    count, seen = problem.data.present.shape
    p = seen + SPARE if truncation is None else truncation
    if problem.design.random_terms or problem.design.fields:
        raise InputError("Random levels, smooths, spatial() and temporal() need method='ep'.")
    if p < seen:
        raise InputError(
            f"truncation is the total number of columns, so it must be at least the {seen:,} species seen."
        )
    if p * max(count, 10 * problem.data.predictor.size**2) > MAX_CELLS:
        raise InputError(
            f"truncation={p:,} is too large for {count:,} samples. method='ep' needs no truncation."
        )
    if (problem.options.iterations or ITERATIONS) < MIN_ITERATIONS:
        raise InputError(f"method='laplace' needs at least {MIN_ITERATIONS} iterations.")
    priors = problem.options.priors
    mean_richness = problem.data.present.nnz / count
    return Hyperprior(
        p=p,
        gamma=priors.gamma,
        gamma_shape=priors.gamma_shape or 1.0,
        gamma_mean=priors.gamma_mean or mean_richness,
        beta_variance=priors.beta_variance,
        exchangeable=exchangeable,
    )


def _sample(problem: Problem, columns: Columns, hyperprior: Hyperprior, team: Workers) -> list[list[State]]:
    """Each chain after its first quarter, which is warm-up."""
    options = problem.options
    iterations = options.iterations or ITERATIONS
    generators = [generator(options.seed, Stream.SAMPLER, k) for k in range(options.chains or CHAINS)]
    running = [chain(columns, hyperprior, rng) for rng in generators]
    chains: list[list[State]] = [[] for _ in running]
    with progress_bar(options.progress, "Sampling", iterations, "iterations") as tick:
        for span in spans(iterations, LEG):
            legs = [islice(states, span_length(span)) for states in running]
            for so_far, leg in zip(chains, team.map(list[State], legs), strict=True):
                so_far += leg
            tick(span_length(span))
    return [states[iterations // 4 :] for states in chains]


def _hyperparameters(problem: Problem, hyperprior: Hyperprior, states: list[State]) -> dict[str, Floats]:
    """Draws, in the user's units."""
    means = np.array([state.mean for state in states])
    covariances = np.array([state.covariance for state in states])
    drawn = {}
    if not hyperprior.exchangeable:
        drawn["gamma"] = np.array([state.gamma for state in states])
    if means.shape[1] > 1 and hyperprior.beta_variance is None:
        drawn |= problem.responses(means[:, 1:], covariances[:, 1:, 1:])
    if hyperprior.exchangeable:
        drawn["alpha_mean"] = problem.scaling.coefficients(means)[:, 0]
    return drawn


def solve(problem: Problem, truncation: int | None, team: Workers, *, exchangeable: bool = False) -> Solution:
    options = problem.options
    predictor = problem.data.predictor
    hyperprior = _hyperprior(problem, truncation, exchangeable)
    patterns = Patterns.merge(problem.data.present, problem.data.missing)
    spare = hyperprior.p - problem.data.present.shape[1]
    columns = Columns(patterns, spare, predictor.x, predictor.offset)
    rng = generator(options.seed, Stream.SAMPLER)

    if hyperprior.learns_gamma or span_length(hyperprior.learned(predictor.size)):
        iterations = options.iterations or ITERATIONS
        chains = _sample(problem, columns, hyperprior, team)
    else:  # everything is fixed
        iterations = 0
        chains = [[hyperprior.start(predictor.x, rng)] * options.draws] * (options.chains or 1)
    states = [state for states in chains for state in states]
    centre = average(hyperprior, states)
    model, errors, found_modes = truncated_model(columns, spare, centre, states)

    length = len(chains[0])
    kept_of_each = np.unique(np.linspace(0, length - 1, min(options.draws, length)).round().astype(int))
    kept = (length * np.arange(len(chains))[:, None] + kept_of_each).ravel()
    all_draws = _hyperparameters(problem, hyperprior, states)
    hyperparameters = {name: values[kept] for name, values in all_draws.items()}
    if options.priors.omega is None:
        counts = np.append(patterns.counts, spare)
        with progress_bar(options.progress, "Learning the shrinkage", None, "pairs") as tick:
            omega = omega_posterior(columns.signs, counts, model.rows, model.intensity, team, tick)
        hyperparameters["omega"] = rng.choice(omega.grid, len(kept), p=omega.mass)
        all_draws["omega"] = hyperparameters["omega"]

    mixing = checks.mixing(all_draws, len(chains))
    advice = checks.convergence_advice(mixing, iterations, found_modes)
    diagnostics = {
        "converged": not advice,
        "iterations": iterations,
        **mixing._asdict(),
        "truncation_advice": checks.truncation_advice(columns, hyperprior, centre, model),
        "richness_advice": checks.richness_advice(problem.data, model),
    }
    law_errors = np.zeros((len(kept), model.shared.law.root.shape[1]))
    draws = Draws(model, options.seed, errors[kept], law_errors)
    notes = {"gamma": GAMMA_NOTE} if {"gamma", "beta_sd"} <= hyperparameters.keys() else {}
    return Solution(draws, len(chains), hyperparameters, diagnostics, advice, notes=notes)
