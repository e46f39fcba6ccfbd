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
U_SD = 0.3
"""Of the entries of U, which are minus the regressions of standardised responses on one another."""
MEAN_SD = 0.5
"""Of every standard deviation. Each is exponential, as in Simpson et al.'s penalised complexity prior."""
LOG_VARIANCE_INFORMATION = 0.5
"""The curvature of a log variance's posterior at its mode, as the variance and the squared scores vanish."""


def log_variance_prior(log_variance: Numbers, mean_sd: Floats | float = MEAN_SD) -> Numbers:
    """The log density of log(sd^2), when sd is exponential."""
    return np.asarray(log_variance / 2 - np.exp(log_variance / 2) / mean_sd)


def log_prior(parameterisation: Parameterisation, phi: Numbers, of_spreads: Floats) -> Numbers:
    """Eq. 2.2, up to a constant. `of_spreads` is the probability that species differ in each response."""
    parts = parameterisation.parts(phi)
    total = log_variance_prior(-2 * parts.log_d, MEAN_SD * of_spreads).sum(axis=-1)
    total = total - ((parameterisation.min_sds * np.exp(parts.log_d)) ** 2).sum(axis=-1)  # a soft floor
    total = total + log_variance_prior(parts.log_variances).sum(axis=-1)
    total = total - (parts.nu**2).sum(axis=-1) / 2 - ((parts.u / U_SD) ** 2).sum(axis=-1) / 2
    if parameterisation.flexible:
        total = total - ((parts.tail[..., 0] - KAPPA_MEAN) / KAPPA_SD) ** 2 / 2
        total = total - ((parts.tail[..., 1] - LOG_DELTA_MEAN) / LOG_DELTA_SD) ** 2 / 2
    return np.asarray(total)


def log_prior_gradient(parameterisation: Parameterisation, phi: Floats, of_spreads: Floats) -> Floats:
    return complex_step(lambda points: log_prior(parameterisation, points, of_spreads), phi)


def prior_information(parameterisation: Parameterisation, phi: Floats) -> Floats:
    """What eq. 5.6 adds to the diagonal of the information."""
    parts = parameterisation.parts(phi)
    by_tail = [KAPPA_SD**-2, LOG_DELTA_SD**-2] if parameterisation.flexible else []
    by_nu = np.ones(len(parts.nu))
    by_log_d = np.full(len(parts.log_d), 4 * LOG_VARIANCE_INFORMATION)
    by_u = np.full(len(parts.u), U_SD**-2)
    by_log_variances = np.full(len(parts.log_variances), LOG_VARIANCE_INFORMATION)
    return np.concatenate([by_tail, by_nu, by_log_d, by_u, by_log_variances])
