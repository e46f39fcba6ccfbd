"""The closed forms of Stolf & Dunson, in the limit of infinitely many species.

Where covariates enter, `x` is one sample's covariates or a matrix with a row for each sample, and the
species' responses are N(`nu`, `psi`). A single number for `psi` means that multiple of the identity.
"""

import math
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import quad
from scipy.special import digamma, log_ndtr, ndtri

from pytrace.engine.paper.gibbs import intercept_prior
from pytrace.errors import InputError
from pytrace.support.arguments import one_of, positive, whole

__all__ = [
    "c_n",
    "expected_common_species",
    "expected_richness",
    "expected_total_richness",
    "mu_p",
    "richness_variance",
    "tau_p",
]

_ROUNDING_TOLERANCE = 1e-12
"""Correlations that cancel exactly may have a mean this far below zero."""
_INTERCEPT_RANGE = (-20, 40)
"""Stands for the real line in C_n. The integrand falls like exp(-alpha) above, and like a normal density below."""


def tau_p(p: int) -> float:
    """The standard deviation of the intercepts at truncation p (equation 3).

    >>> round(tau_p(1221), 2)
    3.77
    """
    p = whole("p", p, least=2)
    _, sd = intercept_prior(1.0, p)  # any gamma gives the same
    return sd


def mu_p(gamma: float, p: int) -> float:
    """The mean of the intercepts at truncation p (equation 3).

    >>> round(mu_p(70, 1221), 3)
    -6.261
    """
    gamma = positive("gamma", gamma)
    p = whole("p", p, least=2)
    mean, _ = intercept_prior(gamma, p)
    return mean


def _covariate_multiplier(x: ArrayLike, nu: ArrayLike, psi: ArrayLike) -> Any:
    """g = exp(x'nu + x'psi x / 2) of Theorem 2, for each row of x."""
    x = np.atleast_1d(np.asarray(x, float))
    psi = np.asarray(psi, float)
    q = x.shape[-1]
    nu_fits = np.shape(nu) in ((), (q,))
    psi_fits = psi.shape in ((), (q,), (q, q))
    if not (nu_fits and psi_fits):
        raise InputError(
            f"x has {q} covariates, but nu has shape {np.shape(nu)} and psi has shape {psi.shape}."
        )
    nu = np.asarray(nu, float)
    x_psi = x @ psi if psi.ndim == 2 else x * psi  # a number or a vector stands for a diagonal matrix
    return np.exp(np.sum(x * (nu + x_psi / 2), axis=-1))


def expected_richness(
    gamma: float, x: ArrayLike | None = None, nu: ArrayLike = 0.0, psi: ArrayLike = 0.0
) -> Any:
    """The expected number of species in a sample: gamma exp(x'nu + x'psi x / 2) (Theorems 1 and 2).

    >>> round(float(expected_richness(70, [1.0], nu=0.5, psi=1.0)))
    190
    """
    g = 1.0 if x is None else _covariate_multiplier(x, nu, psi)
    return positive("gamma", gamma) * g  # Theorem 2 (i); Theorem 1 is the case g = 1


def richness_variance(
    gamma: float, rho: ArrayLike = 0.0, x: ArrayLike | None = None, nu: ArrayLike = 0.0, psi: ArrayLike = 0.0
) -> Any:
    """The variance of a sample's richness: m + m^2 (mean of exp(rho) - 1), where m is its expectation.

    `rho` is the correlation common to all pairs of species, or the correlations of a set of typical pairs.
    The printed Proposition 1 counts each pair once and drops its sign; here it counts twice and keeps it.

    >>> round(richness_variance(10, rho=0.1))
    21
    """
    correlations = np.asarray(rho, float)
    are_correlations = correlations.size > 0 and (np.abs(correlations) <= 1).all()
    if not are_correlations or correlations.mean() < -_ROUNDING_TOLERANCE:
        raise InputError("rho must lie between -1 and 1, and among many species its mean cannot be negative.")
    mean = expected_richness(gamma, x, nu, psi)
    return mean + mean**2 * np.expm1(correlations).mean()  # compare Proposition 1 and Theorem 2 (ii)


def expected_common_species(
    gamma: float,
    threshold: ArrayLike,
    x: ArrayLike | None = None,
    nu: ArrayLike = 0.0,
    psi: ArrayLike = 0.0,
    *,
    model: Literal["trace", "ibp"] = "trace",
) -> Any:
    """The expected number of species whose occurrence probability is above `threshold` (Propositions 3, 4).

    >>> round(expected_common_species(70, 0.5))
    42
    """
    one_of("model", model, ("trace", "ibp"))
    epsilon = np.asarray(threshold, float)
    if not ((epsilon > 0) & (epsilon <= 1)).all():
        raise InputError("threshold must be a probability above 0.")
    if model == "ibp" and x is not None:
        raise InputError("The Indian buffet process has no covariates.")
    richness = expected_richness(gamma, x, nu, psi)
    if model == "ibp":
        return richness * -np.log(epsilon)  # the display before Proposition 3
    return richness * np.exp(-ndtri(epsilon) - 0.5)  # Proposition 4; Proposition 3 without covariates


def c_n(n: Any) -> Any:
    """C_n of Theorem 3, with 1 - (1 - t)^n as in its proof. `n` is a number of samples, or several.

    >>> round(c_n(1), 3)
    0.658
    """
    if np.ndim(n):
        return np.array([c_n(count) for count in n])
    n = whole("n", n)

    # With t = Phi(alpha), C_n is the integral of {1 - Phi(-alpha)^n} exp(-alpha) / sqrt(2 pi) over intercepts.
    def integrand(alpha: float) -> float:
        probability_found = -math.expm1(n * log_ndtr(-alpha))
        return probability_found * math.exp(-alpha)

    near_peak = ndtri(1 / (n + 1))  # the intercept of a species that is expected about once
    integral, _ = quad(integrand, *_INTERCEPT_RANGE, points=[near_peak], limit=200)
    return integral / math.sqrt(2 * math.pi)


def expected_total_richness(gamma: float, n: Any, *, model: Literal["trace", "ibp"] = "trace") -> Any:
    """The expected number of distinct species in n samples, with no covariates (Theorem 3).

    >>> round(expected_total_richness(70, 1), 6)
    70.0
    """
    one_of("model", model, ("trace", "ibp"))
    if np.ndim(n):
        return np.array([expected_total_richness(gamma, count, model=model) for count in n])
    gamma = positive("gamma", gamma)
    n = whole("n", n)
    if model == "ibp":
        harmonic_number = float(digamma(n + 1) + np.euler_gamma)
        return gamma * harmonic_number  # Griffiths and Ghahramani (2011), as quoted before Theorem 3
    return gamma * math.exp(-0.5) * math.sqrt(2 * math.pi) * c_n(n)  # Theorem 3
