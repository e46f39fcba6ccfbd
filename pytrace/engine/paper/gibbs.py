"""Steps 1 to 3 of the paper's Algorithm 1, with its normal-inverse-Wishart update.

As printed, step 2 draws from the Laplace approximation and keeps the draw. For a column of zeros that
approximation is nearly the prior, so the draws are too high and gamma drifts far above its true value.
Here the draw is a Metropolis-Hastings proposal, which makes the chain exact.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from pytrace.engine.paper.laplace import Columns
from pytrace.engine.paper.laplace_kernel import propose
from pytrace.numerics.arrays import Floats

FREEDOM = 6
"""Proposals are t distributed, since the posterior of a rare species has a heavier tail than its Laplace fit."""


def intercept_prior(gamma: float, p: int) -> tuple[float, float]:
    """mu_p and tau_p (equation 3)."""
    variance = 2 * math.log(p)
    return float(math.sqrt(1 + variance) * ndtri(gamma / (gamma + p))), math.sqrt(variance)


@dataclass(frozen=True)
class State:
    """The hyperparameters, and the prior N(mean, covariance) that they give to b = (alpha, beta)."""

    gamma: float
    mean: Floats
    covariance: Floats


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
        return slice(0 if self.exchangeable else 1 if self.beta_variance is None else size, size)

    def state(self, gamma: float, mean: Floats, covariance: Floats) -> State:
        """With the intercept's part set by gamma."""
        if not self.exchangeable:
            mean, covariance = mean.copy(), covariance.copy()
            mean[0], sd = intercept_prior(gamma, self.p)
            covariance[0, 0] = sd**2
        return State(gamma, mean, covariance)

    def start(self, x: Floats, rng: np.random.Generator) -> State:
        """Chains start apart, so that R-hat can tell whether they have met."""
        apart = np.exp(rng.normal(0, 0.5, 2))
        variances = apart[1] / np.maximum(np.mean(x**2, axis=0), 1)
        if self.beta_variance is not None:
            variances[1:] = self.beta_variance
        return self.state(self.gamma or self.gamma_mean * apart[0], np.zeros(x.shape[1]), np.diag(variances))

    def _next_gamma(self, gamma: float, alpha: float, rng: np.random.Generator) -> float:
        """Random-walk Metropolis on log gamma, given the mean intercept. Steps cost nothing, so take several."""

        def log_density(value: float) -> float:
            mean, sd = intercept_prior(value, self.p)
            return (
                self.gamma_shape * (math.log(value) - value / self.gamma_mean)
                - self.p * ((alpha - mean) / sd) ** 2 / 2
            )

        here = log_density(gamma)
        for step, threshold in zip(
            rng.normal(0, 4 / math.sqrt(self.p + 16), 8), rng.exponential(size=8), strict=True
        ):
            if (there := log_density(gamma * math.exp(step))) > here - threshold:
                gamma, here = gamma * math.exp(step), there
        return gamma

    def update(self, state: State, coefficients: Floats, rng: np.random.Generator) -> State:
        gamma, mean, covariance = state.gamma, state.mean.copy(), state.covariance.copy()
        if self.learns_gamma:
            gamma = self._next_gamma(gamma, float(coefficients[:, 0].mean()), rng)
        part = self.learned(len(mean))
        if size := part.stop - part.start:
            average = coefficients[:, part].mean(axis=0)
            centred = coefficients[:, part] - average
            scale = np.eye(size) + centred.T @ centred + self.p / (self.p + 1) * np.outer(average, average)
            # Bartlett's decomposition of a Wishart matrix, inverted.
            bartlett = np.tril(rng.standard_normal((size, size)), -1) + np.diag(
                np.sqrt(rng.chisquare(size + 2 + self.p - np.arange(size)))
            )
            root = np.linalg.solve(bartlett, np.linalg.cholesky(scale).T).T
            covariance[part, part] = root @ root.T
            mean[part] = (self.p * average + math.sqrt(self.p + 1) * root @ rng.standard_normal(size)) / (
                self.p + 1
            )
        return self.state(gamma, mean, covariance)


def _squares(rows: Floats) -> Floats:
    return np.asarray(np.einsum("ja,ja->j", rows, rows))


def chain(columns: Columns, hyperprior: Hyperprior, rng: np.random.Generator) -> Iterator[State]:
    state, modes, size = hyperprior.start(columns.x, rng), columns.start(), columns.x.shape[1]
    current, likelihood = modes[columns.pattern], np.full(hyperprior.p, -np.inf)
    while True:
        modes, inverses, _ = columns.approximate(state.mean, state.covariance, modes, 0.3)
        steps = rng.standard_normal(current.shape) / np.sqrt(
            rng.chisquare(FREEDOM, (hyperprior.p, 1)) / FREEDOM
        )
        proposed, taken = propose(np.ascontiguousarray(modes), inverses, columns.pattern, current, steps)
        whiten = np.linalg.inv(np.linalg.cholesky(state.covariance)).T
        weights = [
            (FREEDOM + size) / 2 * np.log1p(_squares(z) / FREEDOM) - _squares((b - state.mean) @ whiten) / 2
            for b, z in ((current, taken), (proposed, steps))
        ]
        offered = columns.log_likelihood(proposed)
        accepted = offered + weights[1] > likelihood + weights[0] - rng.exponential(size=hyperprior.p)
        current[accepted], likelihood[accepted] = proposed[accepted], offered[accepted]
        state = hyperprior.update(state, current, rng)
        yield state
