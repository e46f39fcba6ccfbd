"""The hyperparameters as one unconstrained vector phi, and the intensity that they give (eq. 2.1).

Functions of phi also take a stack of them, and complex ones: derivatives are found by a complex step.
"""

import math
from typing import NamedTuple

import numpy as np

from pytrace.engine.model.intensity import ALPHA_ORIGIN, MIN_DELTA, Intensity
from pytrace.engine.model.terms import Kind, Predictor
from pytrace.numerics.arrays import Floats, consecutive, diagonals, transposed
from pytrace.numerics.derivatives import Numbers, complex_step

MAX_CORRELATED = 24
"""With more covariate columns than this, Psi is diagonal: the cost of a step grows with the length of phi."""
MAX_OWN_VARIANCE = 100.0
"""Samples of one unit then correlate by 0.99. Identical replicates would otherwise send the variance to infinity."""
MAX_DELTA = 25.0
"""A narrower law could only lie at alpha's origin, given kappa's prior. The flexible law can narrow it anywhere."""
MIN_RESPONSE_SD = 1e-4
"""Of a column's effect on the probit scale. Far below it nu^2 / Psi would swamp the digits of every evidence."""


class Parts(NamedTuple):
    """phi, cut up. Psi^-1 = D U U' D, with D diagonal and U unit lower triangular. A fixed part is empty."""

    tail: Numbers
    """kappa and log delta."""
    nu: Numbers
    log_d: Numbers
    u: Numbers
    """The entries below the diagonal."""
    log_variances: Numbers
    """Of the own terms."""


class Tail(NamedTuple):
    kappa: Numbers
    delta: Numbers


class Responses(NamedTuple):
    """The law of the responses beta."""

    nu: Floats
    psi: Floats


class _ResponseParameters(NamedTuple):
    shift: Numbers
    """Psi^-1 nu."""
    diagonal: Numbers
    """Of Psi^-1."""
    lower: Numbers


class Parameterisation:
    """From phi to the *natural parameters*: the intensity's shift, and the entries of its precision that vary."""

    def __init__(self, predictor: Predictor, *, flexible: bool, beta_variance: float | None = None) -> None:
        self.flexible = flexible
        self.beta_variance = beta_variance
        self.covariates = predictor.design_size - 1
        self.own_terms = len(predictor.of_kind(Kind.OWN))
        self.grouped = predictor.grouped
        self.factors = predictor.factor_count
        self.size = predictor.size
        self._own_term_of_column = predictor.own_term_of_column
        self._is_correlated = beta_variance is None and self.covariates <= MAX_CORRELATED
        self.below = np.tril_indices(self.covariates if self._is_correlated else 0, -1)
        """The rows and columns of `Parts.u`."""
        rows = np.append(np.arange(self.size), self.below[0] + 1)
        columns = np.append(np.arange(self.size), self.below[1] + 1)
        self.entries = (rows, columns)
        """Of the precision, among the natural parameters."""
        self.multiplicities = np.where(rows == columns, 1, 2)
        """How often each is in the precision."""
        learned = self.covariates if beta_variance is None else 0
        mean_squares = np.mean(predictor.x[:, 1 : 1 + learned] ** 2, axis=0)
        self.min_sds = MIN_RESPONSE_SD / np.sqrt(np.maximum(1, mean_squares))
        self._spans = consecutive([2 * flexible, learned, learned, len(self.below[0]), self.own_terms])

    def __len__(self) -> int:
        return int(self._spans[-1].stop)

    def parts(self, phi: Numbers) -> Parts:
        """Views, through which phi may be changed."""
        return Parts(*(phi[..., span] for span in self._spans))

    def start(self, x: Floats) -> Floats:
        """The paper's slope, moderate variances, and smaller responses to columns with large values."""
        phi = np.zeros(len(self))
        parts = self.parts(phi)
        parts.log_variances[:] = math.log(0.1)
        if self.flexible:
            parts.tail[:] = [1.0, math.log(0.3)]
        if self.beta_variance is None:
            mean_squares = np.mean(x[:, 1:] ** 2, axis=0)
            parts.log_d[:] = np.log(8 * np.maximum(1, mean_squares)) / 2
        return phi

    def tail(self, phi: Numbers) -> Tail:
        if not self.flexible:
            return Tail(np.ones(phi.shape[:-1]), np.full(phi.shape[:-1], MIN_DELTA))
        return Tail(phi[..., 0], MIN_DELTA + 1 / (np.exp(-phi[..., 1]) + 1 / MAX_DELTA))

    def own_variances(self, phi: Numbers) -> Numbers:
        return np.asarray(1 / (np.exp(-self.parts(phi).log_variances) + 1 / MAX_OWN_VARIANCE))

    def response_parameters(self, phi: Numbers) -> _ResponseParameters:
        parts = self.parts(phi)
        shape = (*phi.shape[:-1], self.covariates)
        if self.beta_variance is not None:
            return _ResponseParameters(np.zeros(shape), np.full(shape, 1 / self.beta_variance), parts.u)
        if not self._is_correlated:
            diagonal = np.exp(2 * parts.log_d)
            return _ResponseParameters(diagonal * parts.nu, diagonal, parts.u)
        root = np.zeros((*shape, self.covariates), phi.dtype) + np.eye(self.covariates)
        root[..., *self.below] = parts.u
        root *= np.exp(parts.log_d)[..., None]
        precision = root @ transposed(root)
        shift = (precision @ parts.nu[..., None])[..., 0]
        return _ResponseParameters(shift, diagonals(precision), precision[..., *self.below])

    def natural(self, phi: Numbers) -> Numbers:
        """The shift, then the precision's diagonal, then its entries below that. From eq. 1.5 to eq. 1.6."""
        tail = self.tail(phi)
        kappa = tail.kappa[..., None]
        delta = tail.delta[..., None]
        responses = self.response_parameters(phi)
        own_precisions = 1 / self.own_variances(phi)[..., self._own_term_of_column]
        loading_precisions = np.ones((*phi.shape[:-1], self.factors))
        further = np.concatenate([own_precisions, loading_precisions], axis=-1)
        shift = [ALPHA_ORIGIN * delta - kappa, responses.shift, np.zeros_like(further)]
        diagonal = [delta, responses.diagonal, further]
        return np.concatenate([*shift, *diagonal, responses.lower], axis=-1)

    def jacobian(self, phi: Floats) -> Floats:
        """(phi, natural)."""
        return complex_step(self.natural, phi)

    def shift(self, natural: Floats) -> Floats:
        """Linear, like `precision`, so that both serve for derivatives too."""
        return natural[..., : self.size].copy()

    def precision(self, natural: Floats) -> Floats:
        matrix = np.zeros((*natural.shape[:-1], self.size, self.size))
        rows, columns = self.entries
        matrix[..., rows, columns] = natural[..., self.size :]
        matrix[..., columns, rows] = natural[..., self.size :]
        return matrix

    def intensity(self, phi: Floats) -> Intensity:
        """Up to its scale."""
        natural = self.natural(phi)
        unit_variance = 0.0 if self.grouped is None else float(self.own_variances(phi)[self.grouped])
        return Intensity(0.0, self.shift(natural), self.precision(natural), unit_variance)

    def responses(self, phi: Floats) -> Responses:
        natural = self.natural(phi)
        beta = slice(1, 1 + self.covariates)
        psi = np.linalg.inv(self.precision(natural)[..., beta, beta])
        nu = (psi @ self.shift(natural)[..., beta, None])[..., 0]
        return Responses(nu, psi)
