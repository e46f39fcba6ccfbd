"""One correlation rho for all pairs: the likelihood of a single factor, given the first stage."""

import math

import numpy as np
from scipy.interpolate import CubicSpline

from pytrace.engine.arrays import Floats, spans
from pytrace.engine.compiling import kernel
from pytrace.engine.ep_kernel import probit
from pytrace.engine.pairs import WIDEST, Margins
from pytrace.engine.workers import Workers

_POINTS, _WEIGHTS = np.polynomial.hermite_e.hermegauss(9)
_ZETAS = WIDEST * np.linspace(0, 1, 25) ** 2


@kernel
def _given_factor(
    levels: Floats, slopes: Floats, counts: Floats, factor: float
) -> tuple[float, float, float]:
    """The log joint density of a sample and its factor, its derivative, and minus its second derivative."""
    value, first, second = -0.5 * factor * factor, -factor, 1.0
    for j in range(len(levels)):
        z = levels[j] + slopes[j] * factor
        ratio, part, exponent = probit(z)
        value += counts[j] * (math.log(part) + exponent)
        first += counts[j] * slopes[j] * ratio
        second += counts[j] * slopes[j] * slopes[j] * ratio * (z + ratio)
    return value, first, second


@kernel
def _log_likelihoods(cells: Floats, counts: Floats, rhos: Floats) -> Floats:
    """Each sample's factor is integrated by Gauss-Hermite quadrature about its mode."""
    logs = np.zeros(len(rhos))
    for i in range(len(cells)):
        mode = 0.0
        for k in range(len(rhos)):
            rest = np.sqrt(1 - rhos[k] * cells[i, 2] ** 2)
            levels, slopes = cells[i, 0] / rest, math.sqrt(rhos[k]) * cells[i, 2] / rest
            peak, second = 0.0, 1.0
            for _ in range(50):
                peak, first, second = _given_factor(levels, slopes, counts, mode)
                mode += min(max(first / second, -1.0), 1.0)
                if first * first < 1e-4 * second:
                    break
            total = 0.0
            for point in range(len(_POINTS)):
                value = _given_factor(levels, slopes, counts, mode + _POINTS[point] / math.sqrt(second))[0]
                total += _WEIGHTS[point] * math.exp(value - peak + 0.5 * _POINTS[point] ** 2)
            logs[k] += peak + math.log(total / math.sqrt(second))
    return logs


def rho_posterior(margins: Margins, counts: Floats, team: Workers) -> tuple[Floats, Floats]:
    """A grid of rho, and the posterior mass at each point, under atanh(rho) ~ N(0, 1) and rho >= 0."""

    def work(span: slice) -> Floats:
        some = Margins(margins.signs[span], margins.mean, margins.covariance, margins.rows[span])
        return _log_likelihoods(some.cells(), counts, np.tanh(_ZETAS))

    logs = np.sum(list(team.map(work, spans(len(margins.rows), 16))), axis=0)
    roots = np.sqrt(WIDEST) * (np.arange(4000) + 0.5) / 4000
    fine = CubicSpline(np.sqrt(_ZETAS), logs)(roots) - roots**4 / 2 + np.log(roots)
    mass = np.exp(fine - fine.max())
    return np.tanh(roots**2), mass / mass.sum()
