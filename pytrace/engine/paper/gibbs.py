"""Steps 1 to 3 of the paper's Algorithm 1, with the normal-inverse-Wishart update of its equation 4.

As printed, step 2 draws from the Laplace approximation and keeps the draw. For a column of zeros that
approximation is nearly the prior, so the draws are too high and gamma drifts far above its true value.
Here the draw is a Metropolis-Hastings proposal, which makes the chain exact (eq. 10.1).
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from pytrace.engine.paper.laplace import Columns, by_column, in_blocks
from pytrace.engine.paper.laplace_kernel import find_modes, log_likelihoods, propose
from pytrace.numerics.arrays import Floats

PROPOSAL_DEGREES_OF_FREEDOM = 6
"""Proposals are t distributed, since the posterior of a rare species has a heavier tail than its Laplace fit."""
MODE_TOLERANCE = 0.3
"""In standard deviations. Newton's method converges quadratically, so what is left after such a step is small."""
GAMMA_STEPS = 8
"""They cost nothing beside an update of the species."""
START_SPREAD = 0.5
"""On the log scale. Chains start apart, so that R-hat can tell whether they have met."""


class InterceptPrior(NamedTuple):
    mu_p: float
    tau_p: float


def intercept_prior(gamma: float, p: int) -> InterceptPrior:
    """The paper's equation 3."""
    variance = 2 * math.log(p)
    return InterceptPrior(float(math.sqrt(1 + variance) * ndtri(gamma / (gamma + p))), math.sqrt(variance))


@dataclass(frozen=True)
class State:
    """The hyperparameters, and the prior N(mean, covariance) that they give to b = (alpha, beta)."""

    gamma: float
    mean: Floats
    covariance: Floats


def _draw_normal_inverse_wishart(values: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """A mean and a covariance, given rows that were drawn from them, under the prior NIW(0, 1, q + 2, I)."""
    p, size = values.shape
    average = values.mean(axis=0)
    centred = values - average
    scale = np.eye(size) + centred.T @ centred + p / (p + 1) * np.outer(average, average)
    # Bartlett's decomposition of a Wishart matrix, inverted.
    bartlett = np.tril(rng.standard_normal((size, size)), -1)
    bartlett += np.diag(np.sqrt(rng.chisquare(size + 2 + p - np.arange(size))))
    root = np.linalg.solve(bartlett, np.linalg.cholesky(scale).T).T
    mean = (p * average + math.sqrt(p + 1) * root @ rng.standard_normal(size)) / (p + 1)
    return mean, root @ root.T


@dataclass(frozen=True)
class Hyperprior:
    """gamma ~ Gamma(shape, mean) unless fixed; (nu, Psi) ~ NIW(0, 1, q + 2, I) unless the variance is fixed.

    With `exchangeable`, alpha is just one more coefficient under the NIW prior, as in a multivariate probit.
    """

    p: int
    gamma: float | None
    gamma_shape: float
    gamma_mean: float
    beta_variance: float | None
    exchangeable: bool = False

    @property
    def learns_gamma(self) -> bool:
        return self.gamma is None and not self.exchangeable

    def learned(self, size: int) -> slice:
        """The coefficients that are under the NIW prior."""
        if self.exchangeable:
            return slice(0, size)
        return slice(1 if self.beta_variance is None else size, size)

    def state(self, gamma: float, mean: Floats, covariance: Floats) -> State:
        """With the intercept's part set by gamma."""
        if self.exchangeable:
            return State(gamma, mean, covariance)
        intercept = intercept_prior(gamma, self.p)
        state = State(gamma, mean.copy(), covariance.copy())
        state.mean[0] = intercept.mu_p
        state.covariance[0, 0] = intercept.tau_p**2
        return state

    def start(self, x: Floats, rng: np.random.Generator) -> State:
        gamma_factor, variance_factor = np.exp(rng.normal(0, START_SPREAD, 2))
        variances = variance_factor / np.maximum(np.mean(x**2, axis=0), 1)
        if self.beta_variance is not None:
            variances[1:] = self.beta_variance
        return self.state(
            self.gamma or self.gamma_mean * gamma_factor, np.zeros(x.shape[1]), np.diag(variances)
        )

    def _draw_gamma(self, gamma: float, mean_alpha: float, rng: np.random.Generator) -> float:
        """Step 3: random-walk Metropolis on log gamma, with steps that shrink as its posterior does."""

        def log_density(value: float) -> float:
            intercept = intercept_prior(value, self.p)
            log_prior = self.gamma_shape * (math.log(value) - value / self.gamma_mean)
            return log_prior - self.p * ((mean_alpha - intercept.mu_p) / intercept.tau_p) ** 2 / 2

        steps = rng.normal(0, 4 / math.sqrt(self.p + 16), GAMMA_STEPS)
        thresholds = rng.exponential(size=GAMMA_STEPS)
        density = log_density(gamma)
        for step, threshold in zip(steps.tolist(), thresholds.tolist(), strict=True):
            proposed = gamma * math.exp(step)
            proposed_density = log_density(proposed)
            if proposed_density > density - threshold:
                gamma = proposed
                density = proposed_density
        return gamma

    def update(self, state: State, coefficients: Floats, rng: np.random.Generator) -> State:
        gamma = state.gamma
        if self.learns_gamma:
            gamma = self._draw_gamma(gamma, float(coefficients[:, 0].mean()), rng)
        mean = state.mean.copy()
        covariance = state.covariance.copy()
        learned = self.learned(len(mean))
        if learned.start < learned.stop:
            mean[learned], covariance[learned, learned] = _draw_normal_inverse_wishart(
                coefficients[:, learned], rng
            )
        return self.state(gamma, mean, covariance)


def chain(columns: Columns, hyperprior: Hyperprior, rng: np.random.Generator) -> Iterator[State]:
    """Arrays are in the kernels' blocks: (block, coefficient, column), or (block, column)."""
    freedom = PROPOSAL_DEGREES_OF_FREEDOM
    groups = columns.groups
    state = hyperprior.start(columns.x, rng)
    patterns = in_blocks(columns.pattern[:, None])[:, 0]
    modes = in_blocks(columns.start())
    current = in_blocks(columns.start()[columns.pattern])
    current_likelihood = np.full(patterns.shape, -np.inf)  # so that the first proposals are all accepted
    while True:
        # Step 1.
        precision = np.linalg.inv(state.covariance)
        roots, _ = find_modes(columns.distinct_counts, groups, state.mean, precision, modes, MODE_TOLERANCE)

        # Step 2, with eq. 10.1.
        deviates = rng.standard_normal(current.shape)
        deviates *= np.sqrt(freedom / rng.chisquare(freedom, patterns.shape))[:, None]
        proposed, prior_gain, current_squares = propose(
            modes, roots, patterns, state.mean, precision, current, deviates
        )
        proposed_likelihood = log_likelihoods(columns.all_counts, groups, proposed)
        squares = np.einsum("kaj,kaj->kj", deviates, deviates)
        proposal_gain = (
            (freedom + len(precision)) / 2 * np.log((freedom + current_squares) / (freedom + squares))
        )
        gain = proposed_likelihood + prior_gain - proposal_gain
        accepted = gain > current_likelihood - rng.exponential(size=patterns.shape)
        current = np.where(accepted[:, None], proposed, current)
        current_likelihood = np.where(accepted, proposed_likelihood, current_likelihood)

        # Step 3.
        state = hyperprior.update(state, by_column(current, hyperprior.p), rng)
        yield state
