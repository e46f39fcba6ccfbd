"""The intensity of the Poisson process of species, and the hyperparameters that shape it.

intensity(alpha, beta) = c exp{-kappa (alpha + 2) - delta (alpha + 2)^2 / 2} N(beta; nu, Psi)
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr

from pytrace.engine.model.structure import Structure
from pytrace.numerics.arrays import Floats, Rows

LEAST_DELTA = 1e-4
"""Stands in for delta = 0, at which a lone presence has no proper cavity."""
MOST_CORRELATED = 24
"""With more covariate columns than this, Psi is diagonal."""

Numbers = NDArray[Any]
"""Real or complex: derivatives are taken by a complex step, which is exact."""


@dataclass(frozen=True)
class Intensity:
    """exp(log_scale + shift'b - b'precision b / 2) species per unit volume of b = (alpha, beta)."""

    log_scale: float
    shift: Floats
    precision: Floats
    unit_variance: float = 0.0
    """Of the effects of the largest random level, which are not part of b."""

    @classmethod
    def normal(cls, count: float, mean: Floats, covariance: Floats) -> "Intensity":
        """`count` species, spread as a normal distribution."""
        precision = np.linalg.inv(covariance)
        unscaled = cls(0.0, precision @ mean, precision)
        return cls(math.log(count) - unscaled.log_total, unscaled.shift, precision)

    @property
    def log_total(self) -> float:
        """The log of the expected number of species, however rare."""
        volume = len(self.shift) * math.log(2 * math.pi) - np.linalg.slogdet(self.precision)[1]
        return float(self.log_scale + (self.shift @ np.linalg.solve(self.precision, self.shift) + volume) / 2)

    def log_richness(self, rows: Rows) -> Floats:
        """The log of the expected number of species in each sample, before any are observed."""
        leverage = np.linalg.solve(self.precision, rows.x.T).T
        spread = np.sqrt(rows.noise + np.sum(leverage * rows.x, axis=1))
        return np.asarray(self.log_total + log_ndtr((leverage @ self.shift + rows.offset) / spread))


def _jacobian(function: Callable[[Numbers], Numbers], point: Floats) -> Floats:
    return np.asarray(function(point + 1e-30j * np.eye(len(point))).imag * 1e30)


class Family:
    """Maps an unconstrained vector phi to the intensity's shape, and gives phi its prior.

    phi is (kappa, log delta, nu, log D, U, log variances) with Psi^-1 = D U U' D, D diagonal and U unit lower
    triangular; the variances are the random levels'. Parts that are fixed are left out. The log intensity is
    linear in `statistics`, with weights `natural`.
    """

    def __init__(
        self,
        covariates: int,
        *,
        flexible: bool,
        beta_variance: float | None = None,
        structure: Structure | None = None,
    ) -> None:
        self.covariates, self.flexible, self.beta_variance = covariates, flexible, beta_variance
        self.structure = structure = structure or Structure.none(1)
        self.size, self.levels = 1 + covariates + len(structure.column_level), len(structure.sizes)
        self._correlated = beta_variance is None and covariates <= MOST_CORRELATED
        self._below = np.tril_indices(covariates if self._correlated else 0, -1)
        diagonal = np.arange(self.size)
        self._cells = (np.append(diagonal, self._below[0] + 1), np.append(diagonal, self._below[1] + 1))
        learned = covariates if beta_variance is None else 0
        self._ends = np.cumsum([2 * flexible, learned, learned, len(self._below[0]), self.levels])

    def _parts(self, phi: Numbers) -> list[Numbers]:
        return np.split(phi[..., : self._ends[-2]], self._ends[:-2], axis=-1)

    def log_variances(self, phi: Numbers) -> Numbers:
        return phi[..., self._ends[-2] :]

    def start(self, x: Floats) -> Floats:
        phi = np.zeros(self._ends[-1])
        tail, _, log_scales, _ = self._parts(phi)
        self.log_variances(phi)[:] = math.log(0.1)
        if self.flexible:
            tail[:] = 1.0, math.log(0.3)
        if self.beta_variance is None:
            log_scales[:] = np.log(8 * np.maximum(1, np.mean(x[:, 1 : 1 + self.covariates] ** 2, axis=0))) / 2
        return phi

    def tail(self, phi: Numbers) -> tuple[Numbers, Numbers]:
        """kappa and delta."""
        if self.flexible:
            return phi[..., 0], LEAST_DELTA + np.exp(phi[..., 1])
        return np.ones(phi.shape[:-1]), np.full(phi.shape[:-1], LEAST_DELTA)

    def _responses(self, phi: Numbers) -> tuple[Numbers, Numbers, Numbers]:
        """Psi^-1 nu, and the diagonal and lower cells of Psi^-1."""
        _, nu, log_scales, lower = self._parts(phi)
        shape = (*phi.shape[:-1], self.covariates)
        if self.beta_variance is not None:
            return np.zeros(shape), np.full(shape, 1 / self.beta_variance), lower
        if not self._correlated:
            return np.exp(2 * log_scales) * nu, np.exp(2 * log_scales), lower
        root = np.zeros((*shape, self.covariates), phi.dtype) + np.eye(self.covariates)
        root[..., *self._below] = lower
        root *= np.exp(log_scales)[..., None]
        inverse = root @ np.swapaxes(root, -1, -2)
        return (inverse @ nu[..., None])[..., 0], np.diagonal(inverse, 0, -2, -1), inverse[..., *self._below]

    def natural(self, phi: Numbers) -> Numbers:
        kappa, delta = (value[..., None] for value in self.tail(phi))
        shift, diagonal, lower = self._responses(phi)
        precisions = np.concatenate([np.exp(-self.log_variances(phi)), np.ones_like(kappa)], axis=-1)
        further = precisions[..., self.structure.column_level]  # the last entry serves the factors
        return np.concatenate(
            [-kappa - 2 * delta, shift, 0 * further, delta, diagonal, further, lower], axis=-1
        )

    def jacobian(self, phi: Floats) -> Floats:
        """(phi, natural)."""
        return _jacobian(self.natural, phi)

    def unpack(self, natural: Floats) -> tuple[Floats, Floats]:
        """The shift and the precision matrix. Linear, so it serves for derivatives too."""
        size = self.size
        precision = np.zeros((*natural.shape[:-1], size, size))
        precision[..., *self._cells] = precision[..., *self._cells[::-1]] = natural[..., size:]
        return natural[..., :size].copy(), precision

    def intensity(self, phi: Floats) -> Intensity:
        """Up to its scale."""
        variance = math.exp(self.log_variances(phi)[self.structure.largest]) if self.levels else 0.0
        return Intensity(0.0, *self.unpack(self.natural(phi)), variance)

    def community(self, phi: Floats) -> tuple[Floats, Floats]:
        """nu and Psi."""
        shift, precision = self.unpack(self.natural(phi))
        part = slice(1, 1 + self.covariates)
        psi = np.linalg.inv(precision[..., part, part])
        return (psi @ shift[..., part, None])[..., 0], psi

    def statistics(self, mean: Floats, covariance: Floats) -> Floats:
        """The gradient of each pattern's log evidence by the natural parameters."""
        a, b = self._cells
        return np.hstack([mean, (covariance[:, a, b] + mean[:, a] * mean[:, b]) * np.where(a == b, -0.5, -1)])

    def _log_prior(self, phi: Numbers) -> Numbers:
        _, nu, log_scales, _ = self._parts(phi)
        total = 16 * log_scales.sum(-1) - (nu**2).sum(-1) / 2
        # Each level's standard deviation is exponential with mean 1/2.
        total = total + np.sum(self.log_variances(phi) / 2 - 2 * np.exp(self.log_variances(phi) / 2), axis=-1)
        if self.beta_variance is None:
            total = total - self._responses(phi)[1].sum(-1)
        if self.flexible:
            total = total - ((phi[..., 0] - 1) / 3) ** 2 / 2 - ((phi[..., 1] - math.log(0.3)) / 1.5) ** 2 / 2
        return np.asarray(total)

    def log_prior(self, phi: Floats) -> tuple[float, Floats]:
        """The value and its gradient: 8 log|Psi^-1| - tr Psi^-1, and normal laws for the rest."""
        return float(self._log_prior(phi)), _jacobian(self._log_prior, phi)

    def prior_information(self, phi: Floats) -> Floats:
        """The diagonal of minus the log prior's second derivative."""
        _, nu, log_scales, _ = self._parts(phi)
        scales = 4 * self._responses(phi)[1][: len(nu)]
        tail = [1 / 3**2, 1 / 1.5**2] if self.flexible else []
        return np.concatenate(
            [
                tail,
                np.ones(len(nu)),
                scales,
                2 * np.exp(2 * log_scales)[self._below[0]],
                np.full(self.levels, 0.3),
            ]
        )
