"""A field's range, and the variances of its processes, from noisy observations of those (eq. 12.2, 12.6, 12.7)."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import logsumexp

from pytrace.engine.model.field import SMOOTHNESSES, KnotBasis, matern
from pytrace.engine.model.priors import MEAN_SD, log_variance_prior
from pytrace.numerics.arrays import Floats, diagonals, normalised_exp
from pytrace.numerics.geometry import extent, spread_out
from pytrace.numerics.workers import Workers

MAX_KNOTS = 500
"""Time grows with their square, and is linear in the places. Detail finer than their spacing joins the nugget."""
MAX_RANGE = 2.0
"""Extents. A longer range changes nothing that the survey can see."""
MIN_RANGE = 0.5
"""Of the usual distance from a knot to the next. Neighbours then correlate by 0.14, and the field is a nugget."""
RANGE_STEP = 2.0
"""The factor between the ranges that are tried. A spline joins them."""
TEMPERING = 0.5
"""The power of the range's evidence. It takes the factors as given, but they were chosen from the same data."""
FINE_POINTS = 400
JITTER = 1e-9
"""Keeps a Cholesky factor from failing by rounding error."""
LOG_RATIOS = np.arange(-12, 12, 0.15)
"""Of a process's variance to that of the nugget and the noise. The step is about the least posterior sd."""
NUGGET_NODES = (np.arange(16) + 0.5) / 16
NUGGET_REACH = 4.0
"""Standard deviations to either side of its best value."""


def knot_basis(places: Floats, knots: Floats, range_: float, smoothness: float) -> KnotBasis:
    """Eq. 12.2."""
    root = np.linalg.cholesky(matern(knots, knots, range_, smoothness) + JITTER * np.eye(len(knots)))
    columns = solve_triangular(root, matern(knots, places, range_, smoothness), lower=True).T
    squares, axes = np.linalg.eigh(columns.T @ columns)
    axes = axes[:, ::-1]
    axes = axes * np.where(np.cos(np.arange(len(axes))) @ axes < 0, -1, 1)  # whatever the library's signs
    return KnotBasis(
        range=range_,
        smoothness=smoothness,
        knots=knots,
        projection=solve_triangular(root, axes, lower=True, trans="T"),
        mean=columns.mean(axis=0) @ axes,
        mean_square=np.maximum(squares[::-1], 0) / len(places),
    )


class Observations(NamedTuple):
    """Of several processes that have the same range."""

    values: Floats
    """(place, process)."""
    noise: Floats
    """(process): its variance."""


class Variances(NamedTuple):
    """(process)."""

    log_evidence: Floats
    variance: Floats
    """The posterior mean."""
    nugget: Floats


def variances_given_range(places: Floats, x: Floats, basis: KnotBasis, observed: Observations) -> Variances:
    """The covariance is t (I + ratio Z Z'), where t is the nugget plus the noise. Eq. 12.6.

    The likelihood is restricted: a process's regression on `x` is free, since the species' coefficients can take it.
    """
    count, size = x.shape
    span = np.linalg.qr(x)[0]
    residuals = observed.values - span @ (span.T @ observed.values)
    products = basis.projection.T @ (basis.correlations(places).T @ np.hstack([span, residuals]))
    of_x, of_residuals = products[:, :size], products[:, size:]
    ratios = np.exp(LOG_RATIOS)[:, None]
    widening = 1 + ratios * count * basis.mean_square

    # (ratio, ...): products through the inverse covariance, by Woodbury's identity.
    weighted = of_x.T * (ratios / widening)[:, None, :]
    root = np.linalg.cholesky((1 + JITTER) * np.eye(size) - weighted @ of_x)
    explained = np.sum(np.linalg.solve(root, weighted @ of_residuals) ** 2, axis=1)
    squares = np.sum(residuals**2, axis=0) - (ratios / widening) @ of_residuals**2
    squares = np.maximum(squares - explained, 0)
    log_determinant = (np.log(widening).sum(axis=1) + 2 * np.log(diagonals(root)).sum(axis=1))[:, None]
    degrees = count - size

    # (node, ratio, process): the nugget's standard deviation, about its best value for each ratio.
    reach = np.exp(NUGGET_REACH * np.sqrt(2 / degrees))
    low = np.sqrt(np.maximum(squares / degrees / reach - observed.noise, 0))
    high = np.sqrt(np.maximum(squares / degrees, observed.noise) * reach - observed.noise)
    nugget_sd = low + (high - low) * NUGGET_NODES[:, None, None]
    total = nugget_sd**2 + observed.noise
    variance = ratios * total
    log_density = -(degrees * np.log(total) + log_determinant + squares / total) / 2
    log_density += log_variance_prior(np.log(variance)) - nugget_sd / MEAN_SD + np.log(high - low)

    log_evidence = np.asarray(logsumexp(log_density, axis=(0, 1)))
    mass = np.exp(log_density - log_evidence)
    return Variances(
        log_evidence, np.sum(mass * variance, axis=(0, 1)), np.sum(mass * nugget_sd**2, axis=(0, 1))
    )


@dataclass(frozen=True)
class RangePosterior:
    log_ranges: Floats
    """An even grid."""
    mass: Floats
    """(smoothness, range)."""

    def _quantiles(self, mass: Floats, shares: Floats | float) -> Floats:
        return np.asarray(
            np.exp(np.interp(shares, (np.cumsum(mass) - mass / 2) / mass.sum(), self.log_ranges))
        )

    def quantiles(self, shares: Floats | float) -> Floats:
        return self._quantiles(self.mass.sum(axis=0), shares)

    def best(self) -> tuple[float, float]:
        """The median range at the likelier smoothness, and that smoothness."""
        likelier = int(np.argmax(self.mass.sum(axis=1)))
        return float(self._quantiles(self.mass[likelier], 0.5)), SMOOTHNESSES[likelier]


class Ranges:
    """The ranges that these places can tell apart. Their prior is even on the log scale."""

    def __init__(self, places: Floats, x: Floats, team: Workers) -> None:
        from scipy.spatial import KDTree

        self._places = places
        self._x = x
        self._team = team
        self._knots = places[spread_out(places, MAX_KNOTS)]
        spacing = np.median(KDTree(self._knots).query(self._knots, [2])[0])
        self.shortest = float(MIN_RANGE * spacing)
        self.longest = MAX_RANGE * extent(places)

    def basis(self, range_: float, smoothness: float) -> KnotBasis:
        return knot_basis(self._places, self._knots, range_, smoothness)

    @cached_property
    def _tried(self) -> Floats:
        steps = int(np.ceil(np.log(self.longest / self.shortest) / np.log(RANGE_STEP)))
        return np.geomspace(self.shortest, self.longest, steps + 1)

    @cached_property
    def _bases(self) -> list[KnotBasis]:
        kernels = [(range_, smoothness) for smoothness in SMOOTHNESSES for range_ in self._tried]
        return list(self._team.map(lambda kernel: self.basis(*kernel), kernels))

    def posterior(self, observed: Observations) -> RangePosterior:
        """Eq. 12.7."""
        from scipy.interpolate import CubicSpline

        def log_evidence(basis: KnotBasis) -> float:
            return float(variances_given_range(self._places, self._x, basis, observed).log_evidence.sum())

        found = np.reshape(list(self._team.map(log_evidence, self._bases)), (len(SMOOTHNESSES), -1))
        fine = np.linspace(np.log(self.shortest), np.log(self.longest), FINE_POINTS)
        between = CubicSpline(np.log(self._tried), found, axis=1)(fine)
        return RangePosterior(fine, normalised_exp(TEMPERING * between.ravel()).reshape(between.shape))
