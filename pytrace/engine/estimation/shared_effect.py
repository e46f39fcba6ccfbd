"""Estimating the shared effect xi, and its law by restricted maximum likelihood (eq. 2.3 and 5.8)."""

from typing import NamedTuple

import numpy as np

from pytrace.engine.ep.patterns import Patterns
from pytrace.engine.model.priors import log_variance_prior
from pytrace.engine.model.shared_effect import EffectLaw
from pytrace.engine.model.terms import Kind, Predictor
from pytrace.numerics.arrays import Floats, matvec, normalised_exp, quadratic_forms
from pytrace.numerics.subspace import OrthogonalComplement

COARSE_LOG_VARIANCES = np.linspace(np.log(1e-5), np.log(25), 60)
"""From far below what any survey can detect to an effect that spans the probit scale."""
FINE_POINTS = 30
NEGLIGIBLE_LOG_DENSITY = 12.0
"""Below the peak. For a normal density that is five standard deviations out."""


class _Regression(NamedTuple):
    """By the value of lambda."""

    log_posterior: Floats
    trend: Floats
    trend_sd: Floats


class SharedEffectEstimator:
    """Holds the law and the posterior variances, which stay fixed while the optimiser moves the effects."""

    def __init__(self, predictor: Predictor, *, learns_nu: bool) -> None:
        self._predictor = predictor
        # With nu fixed, only the intercept can take over a shift.
        self._space = OrthogonalComplement(predictor.x if learns_nu else predictor.x[:, :1])
        self.is_active = bool(predictor.of_kind(Kind.SHARED)) and self._space.dimension > 0
        self.law = EffectLaw.none(predictor.design_size, predictor.size + 1)
        self.variance = np.zeros(len(predictor))

    def project(self, effects: Floats) -> Floats:
        """Onto the effects that are allowed."""
        return self._space.project(effects) if self.is_active else np.zeros(len(effects))

    def start(self, patterns: Patterns) -> Floats:
        """Log richness rises about twice as fast as the effect. Half a species keeps an empty sample finite."""
        half = 0.5 / patterns.counts.sum()
        occupancy = (patterns.occupied + half) / (patterns.assessed + half / patterns.occupied.mean())
        return self.project(np.log(occupancy) / 2 - self._predictor.offset)

    def prior_gradient(self, effects: Floats) -> Floats:
        """Of the log density of N(0, lambda I + t t'), where t is the quadratic regressor (eq. 2.3)."""
        if not self.is_active:
            return np.zeros(len(effects))
        quadratic = self.law.quadratic(self._predictor.x)
        variance = self.law.sample_variance
        trend = quadratic * (quadratic @ effects) / (quadratic @ quadratic + variance)
        return -(effects - trend) / variance

    def newton_step(self, curvature: Floats, gradient: Floats) -> Floats:
        if not self.is_active:
            return gradient
        return self._space.newton_step(curvature + 1 / self.law.sample_variance, gradient)

    def revise(self, effects: Floats, slope: Floats, curvature: Floats, psi: Floats) -> None:
        """Learn the law afresh, from what the likelihood alone says of each effect."""
        if self.is_active:
            self.law = self._learn(effects + slope / curvature, curvature, psi)
            self.variance = 1 / (curvature + 1 / self.law.sample_variance)

    def _shape(self, psi: Floats) -> Floats:
        """x'Psi x, less the part that is linear in x, as a quadratic form in x = (1, covariates)."""
        x = self._predictor.x
        shape = np.pad(psi, (1, 0))
        linear = self._space.regress(quadratic_forms(x, shape[None])[:, 0])
        shape[0, : len(linear)] -= linear / 2
        shape[: len(linear), 0] -= linear / 2
        is_rounding_error = np.abs(quadratic_forms(x, shape[None])).max() <= 1e-9  # as with a single factor
        return np.zeros_like(shape) if is_rounding_error else shape

    def _learn(self, estimates: Floats, information: Floats, psi: Floats) -> EffectLaw:
        """Eq. 5.8."""
        shape = self._shape(psi)
        regressors = np.column_stack([self._space.span, quadratic_forms(self._predictor.x, shape[None])])
        prior_precision = np.zeros((regressors.shape[1], regressors.shape[1]))
        prior_precision[-1, -1] = 1.0  # the trend is standard normal, and the shift has a flat prior

        def regress(log_variances: Floats) -> _Regression:
            weights = 1 / (np.exp(log_variances)[:, None] + 1 / information)
            precision = np.array([(regressors.T * own) @ regressors for own in weights]) + prior_precision
            moment = (weights * estimates) @ regressors
            covariance = np.linalg.inv(precision)
            mean = matvec(covariance, moment)
            residual = weights @ estimates**2 - np.sum(moment * mean, axis=1)
            restricted = (np.log(weights).sum(axis=1) - np.linalg.slogdet(precision)[1] - residual) / 2
            log_posterior = restricted + log_variance_prior(log_variances)
            return _Regression(log_posterior, mean[:, -1], np.sqrt(covariance[:, -1, -1]))

        coarse = regress(COARSE_LOG_VARIANCES).log_posterior
        plausible = COARSE_LOG_VARIANCES[coarse > coarse.max() - NEGLIGIBLE_LOG_DENSITY]
        step = COARSE_LOG_VARIANCES[1] - COARSE_LOG_VARIANCES[0]
        grid = np.linspace(plausible[0] - step, plausible[-1] + step, FINE_POINTS)
        weights = normalised_exp(regress(grid).log_posterior)
        log_variance = float(weights @ grid)
        log_variance_sd = float(np.sqrt(weights @ (grid - log_variance) ** 2))
        variance = float(np.exp(log_variance))
        regression = regress(np.array([log_variance]))

        mean = np.zeros_like(self.law.mean)
        mean[-1] = regression.trend[0]
        root = np.zeros_like(self.law.root)
        root[-1, -1] = regression.trend_sd[0]
        sizes = self._space.singular_values
        shift_root = self._space.directions * (np.sqrt(variance) * sizes / (sizes**2 + variance))  # eq. 6.4
        root[: shift_root.shape[0], : shift_root.shape[1]] = shift_root
        return EffectLaw(variance, log_variance_sd, shape, mean, root)
