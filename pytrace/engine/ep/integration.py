"""Patterns in; evidence and posteriors out: the one routine behind fits and forecasts (eq. 3.1)."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pytrace.engine.ep import skew
from pytrace.engine.ep.kernel import Data, Gaussian, Sites
from pytrace.engine.ep.patterns import probit_information
from pytrace.engine.ep.propagation import Prior, Problem, propagated
from pytrace.engine.ep.unit_kernel import Units
from pytrace.engine.model.commonness import Profiles
from pytrace.engine.model.intensity import Intensity
from pytrace.engine.model.posterior import Moments, Posteriors
from pytrace.engine.model.rows import Rows
from pytrace.numerics.arrays import Floats, Ints, Signs
from pytrace.numerics.simd import WIDTH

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
    """(pattern): log cZ, the log of the expected number of species with this pattern."""
    posteriors: Posteriors
    profiles: Profiles
    """With no points, from plain EP."""
    unit_variance_slope: Floats
    """(pattern): the derivative of log Z by the log of the grouped term's variance."""
    change: Floats
    """(pattern): how far the last sweep moved the posterior, in standard deviations."""
    slope: Floats
    """(sample, pattern): the derivative of log Z by the sample's offset (eq. 5.3)."""
    curvature: Floats
    """Minus its second derivative."""
    sites: Sites
    """A warm start for the same patterns. Unlike the rest, they are padded to whole blocks."""
    q: Gaussian
    """Plain EP's posterior, as padded. Without units or thinning, it is a warm start too."""

    def cavities(self, rows: Rows) -> Moments:
        """(sample, pattern): plain EP's posterior of the linear predictor without the sample itself (eq. 4.2)."""
        used = len(self.posteriors)
        mean, variance = self.posteriors.predictor_moments(rows)
        inflation = 1 / (1 - self.sites.precision[:, :used] * variance)
        return Moments((mean - self.sites.shift[:, :used] * variance) * inflation, variance * inflation)


def _padded(signs: Signs) -> Signs:
    """With the last pattern repeated up to a whole number of blocks."""
    count, used = signs.shape
    padded = np.empty((count, used + -used % WIDTH), np.int8)
    padded[:, :used] = signs
    padded[:, used:] = signs[:, -1:]
    return padded


def _problem(
    signs: Signs, rows: Rows, intensity: Intensity, thinning: Thinning, loading_penalty: Floats | None
) -> Problem:
    signs = _padded(signs)
    copies = np.ones(len(rows))
    copies[: thinning.samples] = thinning.copies
    prior = Prior(intensity.precision, intensity.shift)
    if loading_penalty is not None and loading_penalty.any():
        information = probit_information(np.sum(signs > 0, axis=0), np.count_nonzero(signs, axis=0))
        prior = prior._replace(penalty=np.outer(loading_penalty, information))
    units = None
    if rows.unit is not None:
        order = np.argsort(rows.unit, kind="stable")
        starts = np.flatnonzero(np.diff(rows.unit[order], prepend=-1, append=-1))
        units = Units(order, starts, float(intensity.unit_variance))
    return Problem(signs, Data(rows.x, rows.offset, rows.noise, copies), prior, units)


def _padded_units(posteriors: Posteriors, labels: Ints, count: int, prior_variance: float) -> Posteriors:
    """With `count` units, of which the posteriors have those in `labels`. The others keep their prior."""
    if len(labels) == count:
        return posteriors
    patterns, size = posteriors.mean.shape
    intercept = np.zeros((patterns, count))
    slope = np.zeros((patterns, count, size))
    variance = np.full((patterns, count), prior_variance)
    intercept[:, labels] = posteriors.unit_intercept
    slope[:, labels] = posteriors.unit_slope
    variance[:, labels] = posteriors.unit_variance
    return Posteriors(posteriors.mean, posteriors.covariance, intercept, slope, variance)


def _match_unit_slopes(slope: Floats, sites: Sites, units: Units, unit_mean: Floats) -> None:
    """A unit's slopes add up to its mean effect over the prior variance. Share out what EP's lack of that."""
    members, starts = units.members, units.starts[:-1]
    weights = sites.precision[members]
    lacking = unit_mean.T / units.prior_variance - np.add.reduceat(slope[members], starts)
    total_weights = np.maximum(np.add.reduceat(weights, starts), np.finfo(weights.dtype).tiny)
    sizes = np.diff(units.starts)
    slope[members] += weights / np.repeat(total_weights, sizes, axis=0) * np.repeat(lacking, sizes, axis=0)


def integrate(
    signs: Signs,
    rows: Rows,
    intensity: Intensity,
    sites: Sites | Gaussian | None = None,
    tolerance: float = TOLERANCE,
    min_units: int = 0,
    thinning: Thinning = NO_THINNING,
    *,
    is_skewed: bool = True,
    loading_penalty: Floats | None = None,
) -> Integrals:
    """Integrate patterns, given as (sample, pattern) signs. `sites` is a warm start, which is used up.

    The posteriors cover at least `min_units` units, even if these rows lack the last ones. Without `is_skewed`
    the result is plain EP's, which is cheaper and leaves out the intensity's shape. `loading_penalty` is that of
    eq. 12.8, for the last coefficients.
    """
    used = signs.shape[1]
    problem = _problem(signs, rows, intensity, thinning, loading_penalty)
    units = problem.units
    with np.errstate(all="ignore"):  # a step of the optimiser that goes too far gives NaN, and is taken back
        ep = propagated(problem, sites, tolerance)
        if is_skewed:
            log_ratios, of_units = ep.profiles(skew.NODES)
            found = skew.corrected(log_ratios, ep.posteriors().contiguous(), of_units)
            if units is not None:
                _match_unit_slopes(ep.cells.slope, ep.sites, units, found.unit_mean)
        else:
            found = skew.uncorrected(ep.log_constants, ep.posteriors(), ep.unit_second_moments())
        log_evidence = (found.log_factor + ep.log_normal_integral + intensity.log_scale)[:used]

    posteriors = found.posteriors[:used]
    profiles = Profiles(*(part[:used] for part in found.profiles))
    unit_variance_slope = np.zeros(used)
    if rows.unit is not None:
        variance = intensity.unit_variance
        unit_variance_slope = np.sum(found.unit_second_moment[:used] / variance - 1, axis=1) / 2  # eq. 5.2
        labels = np.unique(rows.unit)
        posteriors = _padded_units(posteriors, labels, max(labels[-1] + 1, min_units), variance)
    if is_skewed and intensity.shape.is_learned:
        with np.errstate(all="ignore"):  # a sample far beyond the fitted ones can leave alpha a single point
            log_factor, posteriors = skew.shaped(posteriors, profiles, intensity.shape)
        log_evidence += log_factor
    return Integrals(
        log_evidence=log_evidence,
        posteriors=posteriors,
        profiles=profiles,
        unit_variance_slope=unit_variance_slope,
        change=ep.change[:used],
        slope=ep.cells.slope[:, :used],
        curvature=ep.cells.curvature[:, :used],
        sites=ep.sites,
        q=ep.q,
    )
