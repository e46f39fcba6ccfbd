"""Patterns in; evidence and posteriors out: the one routine behind fits and forecasts (eq. 3.1)."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from pytrace.engine.ep.kernel import Data, Derivatives, Output, Prior, Sites, propagate, start_sites
from pytrace.engine.ep.unit_kernel import Conditionals, Units, propagate_units
from pytrace.engine.model.intensity import Intensity
from pytrace.engine.model.posterior import Moments, Posteriors
from pytrace.engine.model.rows import Rows
from pytrace.numerics import simd
from pytrace.numerics.arrays import Floats, Ints, Signs, diagonals

TOLERANCE = 3e-3
"""Sweeps stop once one moves no posterior by more standard deviations than this. The next would move a tenth of it."""


class Thinning(NamedTuple):
    """The first `samples` each stand for `copies` alike (eq. 4.9)."""

    samples: int = 0
    copies: float = 1.0


NO_THINNING = Thinning()


@dataclass(frozen=True)
class Integrals:
    log_evidence: Floats
    """(pattern): log Z, the log of the expected number of species with this pattern."""
    posteriors: Posteriors
    change: Floats
    """(pattern): how far the last sweep moved the posterior, in standard deviations."""
    slope: Floats
    """(sample, pattern): the derivative of log Z by the sample's offset (eq. 5.3)."""
    curvature: Floats
    """Minus its second derivative."""
    sites: Sites
    """A warm start for the same patterns. Unlike the rest, they are padded to the SIMD width."""

    def by_latent_values(self, rows: Rows, factors: int) -> Derivatives:
        """(1 + factor, sample, pattern): by the offset, and by the last columns of x (eq. 5.4)."""
        if factors == 0:
            return Derivatives(self.slope[None], self.curvature[None])
        posteriors = self.posteriors
        # The covariance of each sample's linear predictor with each loading.
        covariance = np.einsum("ia,jaf->fij", rows.x, posteriors.covariance[:, :, -factors:], optimize=True)
        if rows.unit is not None:
            covariance += posteriors.unit_moments().covariance_with_b[:, rows.unit, -factors:].T
        loadings = posteriors.mean.T[-factors:, None, :]
        squared_loadings = loadings**2 + diagonals(posteriors.covariance).T[-factors:, None, :]
        slopes = self.slope * loadings - self.sites.precision[:, : len(posteriors)] * covariance
        curvatures = self.curvature * squared_loadings
        return Derivatives(
            np.vstack([self.slope[None], slopes]), np.vstack([self.curvature[None], curvatures])
        )

    def cavities(self, rows: Rows) -> Moments:
        """(sample, pattern): the posterior of the linear predictor without the sample itself (eq. 4.2)."""
        used = len(self.posteriors)
        mean, variance = self.posteriors.predictor_moments(rows)
        inflation = 1 / (1 - self.sites.precision[:, :used] * variance)
        return Moments((mean - self.sites.shift[:, :used] * variance) * inflation, variance * inflation)


def for_kernel(values: Floats) -> Floats:
    """Kernels are compiled for each layout, and again for read-only arrays, so they are handed just one kind."""
    is_that_kind = values.dtype == float and values.flags.c_contiguous and values.flags.writeable
    return values if is_that_kind else np.array(values, float, order="C")


def _padded(signs: Signs) -> Signs:
    """With the last pattern repeated up to the SIMD width."""
    if signs.shape[1] < simd.WIDTH:
        signs = signs[:, np.minimum(np.arange(simd.WIDTH), signs.shape[1] - 1)]
    return np.ascontiguousarray(signs)


def _cold_start(data: Data, thinning: Thinning) -> Sites:
    """Sites for a species whose linear predictor is the probit of its prevalence in every sample."""
    assessed = np.count_nonzero(data.signs, axis=0) + thinning.samples * (thinning.copies - 1)
    prevalence = (np.count_nonzero(data.signs > 0, axis=0) + 0.5) / (assessed + 1)
    sites = Sites(*simd.empty(2, len(data.signs)))
    start_sites(data.signs, data.offset, ndtri(prevalence), sites)
    for values in sites:
        values[: thinning.samples] *= thinning.copies
    return sites


def _with_units(
    output: Output, conditionals: Conditionals, labels: Ints, count: int, prior_variance: float
) -> Posteriors:
    """`labels` are the units of the conditionals. The other units have no samples, and keep their prior."""
    size = output.mean.shape[1]
    is_real = labels >= 0
    intercept = np.zeros((simd.WIDTH, count))
    slope = np.zeros((simd.WIDTH, count, size))
    variance = np.full((simd.WIDTH, count), prior_variance)
    intercept[:, labels[is_real]] = conditionals.intercept[is_real].T
    slope[:, labels[is_real]] = conditionals.slope[is_real].transpose(2, 0, 1)
    variance[:, labels[is_real]] = conditionals.variance[is_real].T
    return Posteriors(output.mean, output.covariance, intercept, slope, variance)


def integrate(
    signs: Signs,
    rows: Rows,
    intensity: Intensity,
    sites: Sites | None = None,
    tolerance: float = TOLERANCE,
    min_units: int = 0,
    thinning: Thinning = NO_THINNING,
) -> Integrals:
    """Run EP on at most `simd.WIDTH` patterns, given as (sample, pattern) signs. `sites` is a warm start.

    The posteriors cover at least `min_units` units, even if these rows lack the last ones.
    """
    count, used = signs.shape
    data = Data(_padded(signs), for_kernel(rows.x), for_kernel(rows.offset), for_kernel(rows.noise))
    prior = Prior(for_kernel(intensity.precision), for_kernel(intensity.shift))
    sites = _cold_start(data, thinning) if sites is None else Sites(*map(for_kernel, sites))
    derivatives = Derivatives(*simd.empty(2, count))
    if rows.unit is None:
        output = propagate(data, prior, sites, derivatives, tolerance, thinning.samples, thinning.copies)
        posteriors = Posteriors.without_units(output.mean, output.covariance)
    else:
        members = np.argsort(rows.unit, kind="stable")
        labels, starts = np.unique(rows.unit[members], return_index=True)
        units = Units(members, np.append(starts, count), intensity.unit_variance)
        conditionals = Conditionals(
            simd.empty(len(labels)), simd.empty(len(labels), rows.x.shape[1]), simd.empty(len(labels))
        )
        data = data._replace(x=np.column_stack([data.x, rows.unit >= 0]))
        output = propagate_units(data, prior, sites, derivatives, tolerance, units, conditionals)
        unit_count = max(labels[-1] + 1, min_units)
        posteriors = _with_units(output, conditionals, labels, unit_count, intensity.unit_variance)
    return Integrals(
        log_evidence=output.log_evidence[:used] + intensity.log_scale,
        posteriors=posteriors if used == simd.WIDTH else posteriors[:used],
        change=output.change[:used],
        slope=derivatives.slope[:, :used],
        curvature=derivatives.curvature[:, :used],
        sites=sites,
    )
