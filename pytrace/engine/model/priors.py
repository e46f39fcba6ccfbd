"""The prior of the hyperparameters (eq. 2.2). It is stated for standardised covariates, on the probit scale."""

import math

import numpy as np

from pytrace.engine.model.hyperparameters import Parameterisation
from pytrace.numerics.arrays import Floats
from pytrace.numerics.derivatives import Numbers, complex_step

KAPPA_MEAN = 1.0
"""The paper's limit."""
KAPPA_SD = 3.0
LOG_DELTA_MEAN = math.log(0.3)
"""Intercepts with a standard deviation near 2, which spans the probit scale."""
LOG_DELTA_SD = 1.5
PSI_POWER = 8.0
"""Puts the mode of each response's variance at 1 / 8."""
MEAN_SD = 0.5
"""Of a random term's standard deviation, which is exponential, as in Simpson et al.'s penalised complexity prior."""


def log_variance_prior(log_variance: Numbers | float) -> Numbers:
    """The log density of log(sd^2), when sd is exponential."""
    return np.asarray(log_variance / 2 - np.exp(log_variance / 2) / MEAN_SD)


def log_prior(parameterisation: Parameterisation, phi: Numbers) -> Numbers:
    """Eq. 2.2, up to a constant."""
    parts = parameterisation.parts(phi)
    log_determinant = 2 * parts.log_d.sum(axis=-1)  # of Psi^-1
    total = PSI_POWER * log_determinant - (parts.nu**2).sum(axis=-1) / 2
    total = total + log_variance_prior(parts.log_variances).sum(axis=-1)
    if parameterisation.beta_variance is None:
        total = total - parameterisation.response_parameters(phi).diagonal.sum(axis=-1)  # tr Psi^-1
    if parameterisation.flexible:
        total = total - ((parts.tail[..., 0] - KAPPA_MEAN) / KAPPA_SD) ** 2 / 2
        total = total - ((parts.tail[..., 1] - LOG_DELTA_MEAN) / LOG_DELTA_SD) ** 2 / 2
    return np.asarray(total)


def log_prior_gradient(parameterisation: Parameterisation, phi: Floats) -> Floats:
    return complex_step(lambda points: log_prior(parameterisation, points), phi)


def prior_information(parameterisation: Parameterisation, phi: Floats) -> Floats:
    """The diagonal of minus the log prior's second derivative."""
    parts = parameterisation.parts(phi)
    by_tail = [KAPPA_SD**-2, LOG_DELTA_SD**-2] if parameterisation.flexible else []
    by_nu = np.ones(len(parts.nu))
    by_log_d = 4 * parameterisation.response_parameters(phi).diagonal[: len(parts.log_d)]
    by_u = 2 * np.exp(2 * parts.log_d)[parameterisation.below[0]]
    # It is sd / 2, taken at a typical sd so that a variance near zero still has a finite standard error.
    by_log_variances = np.full(len(parts.log_variances), 0.3)
    return np.concatenate([by_tail, by_nu, by_log_d, by_u, by_log_variances])
