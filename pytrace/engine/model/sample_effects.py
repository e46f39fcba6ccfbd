"""Sample effects: xi_i ~ N(m(x_i), lambda), added to every species' linear predictor in sample i.

The part of xi that is linear in x cannot be told from a shift of every species' coefficients, so xi is kept
orthogonal to x. What remains of m(x) is a multiple of x'Psi x, which lets log richness be less convex in x
than a normal beta would make it.
"""

from dataclasses import dataclass

import numpy as np

from pytrace.numerics.arrays import Floats, quadratic

_LOG_VARIANCES = np.linspace(np.log(1e-5), np.log(25), 60)


@dataclass(frozen=True)
class EffectLaw:
    """The distribution of a new sample's effect. Its mean is trend * x' shape x."""

    variance: float
    variance_spread: float
    """The standard deviation of log(variance)."""
    shape: Floats
    trend: float
    trend_sd: float
    common: Floats
    """A square root of the covariance of the shift that the fitted effects gave to all coefficients."""

    @classmethod
    def none(cls, size: int) -> "EffectLaw":
        return cls(0.0, 0.0, np.zeros((size, size)), 0.0, 0.0, np.zeros((size, size)))

    def basis(self, x: Floats) -> Floats:
        return quadratic(x, self.shape[None])[:, 0]


class EffectSpace:
    """The effects that are orthogonal to the first `absorbed` columns of x."""

    def __init__(self, x: Floats, absorbed: int) -> None:
        left, sizes, right = np.linalg.svd(x[:, :absorbed], full_matrices=False)
        kept = sizes > 1e-7 * sizes[0]
        self._x, self._span, self._sizes = x, left[:, kept], sizes[kept]
        self._directions = np.pad(right[kept].T, ((0, x.shape[1] - absorbed), (0, 0)))

    @property
    def freedom(self) -> int:
        return int(self._span.shape[0] - self._span.shape[1])

    def project(self, effects: Floats) -> Floats:
        return np.asarray(effects - self._span @ (self._span.T @ effects))

    def solve(self, information: Floats, gradient: Floats) -> Floats:
        """The Newton step for a diagonal information matrix, within the space."""
        scaled = self._span / information[:, None]
        outside = scaled @ np.linalg.solve(self._span.T @ scaled, scaled.T @ gradient)
        return np.asarray(gradient / information - outside)

    def _shape(self, psi: Floats) -> Floats:
        """x'Psi x, less its regression on the absorbed columns, as a quadratic form in x = (1, covariates)."""
        shape = np.pad(psi, (1, self._x.shape[1] - len(psi) - 1))
        linear = self._directions @ (self._span.T @ quadratic(self._x, shape[None])[:, 0] / self._sizes)
        shape[0] -= linear / 2
        shape[:, 0] -= linear / 2
        # With a single factor nothing is left but rounding error.
        return shape if np.abs(quadratic(self._x, shape[None])).max() > 1e-9 else np.zeros_like(shape)

    def learn(self, estimates: Floats, information: Floats, psi: Floats) -> EffectLaw:
        """Fit the law to noisy estimates of the effects, by restricted maximum likelihood."""
        shape = self._shape(psi)
        terms = np.column_stack([self._span, quadratic(self._x, shape[None])])
        prior = np.diag(np.append(np.zeros(len(self._sizes)), 1.0))  # the trend is standard normal

        def regress(log_variance: float) -> tuple[float, float, float]:
            weights = 1 / (np.exp(log_variance) + 1 / information)
            gram, moment = (terms.T * weights) @ terms + prior, terms.T @ (weights * estimates)
            inverse = np.linalg.inv(gram)
            misfit = weights @ estimates**2 - moment @ inverse @ moment
            value = (np.log(weights).sum() - np.linalg.slogdet(gram)[1] - misfit) / 2
            # The effects' standard deviation has an exponential prior with mean 1/2.
            value += log_variance / 2 - 2 * np.exp(log_variance / 2)
            return value, (inverse @ moment)[-1], np.sqrt(inverse[-1, -1])

        grid = _LOG_VARIANCES
        for _ in range(2):  # a coarse grid finds the peak, and a fine one measures it
            values = np.array([regress(point)[0] for point in grid])
            plausible, step = grid[values > values.max() - 12], grid[1] - grid[0]
            points, grid = grid, np.linspace(plausible[0] - step, plausible[-1] + step, 30)
        weights = np.exp(values - values.max()) / np.exp(values - values.max()).sum()
        centre = float(weights @ points)
        variance, (_, trend, trend_sd) = float(np.exp(centre)), regress(centre)
        common = self._directions * (np.sqrt(variance) * self._sizes / (self._sizes**2 + variance))
        common = np.pad(common, ((0, 0), (0, len(shape) - common.shape[1])))
        spread = float(np.sqrt(weights @ (points - centre) ** 2))
        return EffectLaw(variance, spread, shape, float(trend), float(trend_sd), common)
