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


def tau_p(p: int) -> float:
    """The standard deviation of the intercepts at truncation p (equation 3).

    >>> round(tau_p(1221), 2)
    3.77
    """
    return intercept_prior(1.0, whole("p", p, least=2))[1]


def mu_p(gamma: float, p: int) -> float:
    """The mean of the intercepts at truncation p (equation 3).

    >>> round(mu_p(70, 1221), 3)
    -6.261
    """
    return intercept_prior(positive("gamma", gamma), whole("p", p, least=2))[0]


def expected_richness(
    gamma: float, x: ArrayLike | None = None, nu: ArrayLike = 0.0, psi: ArrayLike = 0.0
) -> Any:
    """The expected number of species in a sample: gamma exp(x'nu + x'psi x / 2) (Theorems 1 and 2).

    >>> round(float(expected_richness(70, [1.0], nu=0.5, psi=1.0)))
    190
    """
    if x is None:
        return positive("gamma", gamma)
    rows, matrix = np.atleast_1d(np.asarray(x, float)), np.asarray(psi, float)
    size = rows.shape[-1]
    if np.shape(nu) not in ((), (size,)) or matrix.shape not in ((), (size,), (size, size)):
        raise InputError(
            f"x has {size} covariates, but nu has shape {np.shape(nu)} and psi has shape {matrix.shape}."
        )
    spread = rows @ matrix if matrix.ndim == 2 else rows * matrix
    return positive("gamma", gamma) * np.exp(np.sum(rows * (np.asarray(nu, float) + spread / 2), axis=-1))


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
    if not correlations.size or not (np.abs(correlations) <= 1).all() or correlations.mean() < -1e-12:
        raise InputError("rho must lie between -1 and 1, and among many species its mean cannot be negative.")
    mean = expected_richness(gamma, x, nu, psi)
    return mean + mean**2 * np.expm1(correlations).mean()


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
    level = np.asarray(threshold, float)
    if not ((level > 0) & (level <= 1)).all():
        raise InputError("threshold must be a probability above 0.")
    if model == "ibp" and x is not None:
        raise InputError("The Indian buffet process has no covariates.")
    return expected_richness(gamma, x, nu, psi) * (
        -np.log(level) if model == "ibp" else np.exp(-ndtri(level) - 0.5)
    )


def c_n(n: Any) -> Any:
    """C_n of Theorem 3, with 1 - (1 - t)^n as in its proof. `n` is a number of samples, or several.

    >>> round(c_n(1), 3)
    0.658
    """
    if np.ndim(n):
        return np.array([c_n(count) for count in n])
    count = whole("n", n)

    def integrand(alpha: float) -> float:
        return float(-math.expm1(count * log_ndtr(-alpha)) * math.exp(-alpha))

    return quad(integrand, -20, 40, points=[ndtri(1 / (count + 1))], limit=200)[0] / math.sqrt(2 * math.pi)


def expected_total_richness(gamma: float, n: Any, *, model: Literal["trace", "ibp"] = "trace") -> Any:
    """The expected number of distinct species in n samples, with no covariates (Theorem 3).

    >>> round(expected_total_richness(70, 1), 6)
    70.0
    """
    one_of("model", model, ("trace", "ibp"))
    if np.ndim(n):
        return np.array([expected_total_richness(gamma, count, model=model) for count in n])
    if model == "ibp":
        return positive("gamma", gamma) * float(digamma(whole("n", n) + 1) + np.euler_gamma)
    return positive("gamma", gamma) * math.exp(-0.5) * math.sqrt(2 * math.pi) * c_n(n)
