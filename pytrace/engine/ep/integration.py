"""Patterns in; evidence and posteriors out: the one routine behind fits and forecasts (eq. 3.1)."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from pytrace.engine.ep import skew
from pytrace.engine.ep.kernel import Data, Derivatives, Prior, Sites, propagate, start_sites
from pytrace.engine.ep.patterns import probit_information
from pytrace.engine.ep.profile_kernel import UnitProfiles, profile, unit_profile
from pytrace.engine.ep.unit_kernel import Conditionals, Units, propagate_units
from pytrace.engine.model.commonness import Profiles
from pytrace.engine.model.intensity import Intensity
from pytrace.engine.model.posterior import Moments, Posteriors
from pytrace.engine.model.rows import Rows
from pytrace.numerics import simd
from pytrace.numerics.arrays import TINY, Floats, Ints, Signs

TOLERANCE = 3e-3
"""Sweeps stop once one moves no posterior by more standard deviations than this. The next would move a tenth of it."""


class Thinning(NamedTuple):
    """The first `samples` each stand for `copies` alike (eq. 4.9)."""

    samples: int = 0
    copies: float = 1.0


NO_THINNING = Thinning()
_NO_PROFILES = Profiles(np.zeros((simd.WIDTH, 0)), np.zeros((simd.WIDTH, 0)))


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
    """A warm start for the same patterns. Unlike the rest, they are padded to the SIMD width."""

    def by_latent_values(self, rows: Rows, factors: int, thinning: Thinning) -> Iterator[Derivatives]:
        """(sample, pattern): by the offset, and then by each of the last columns of x (eq. 5.4)."""
        yield Derivatives(self.slope, self.curvature)
        if factors == 0:
            return
        posteriors = self.posteriors
        precision = self.sites.precision[:, : len(posteriors)].copy()
        precision[: thinning.samples] /= thinning.copies  # such a site holds all its copies
        of_units = None if rows.unit is None else posteriors.unit_moments().covariance_with_b
        for k in range(-factors, 0):
            # The covariance of each sample's linear predictor with the loading.
            covariance = rows.x @ posteriors.covariance[:, :, k].T
            if of_units is not None:
                covariance += of_units[:, rows.unit, k].T
            loading = posteriors.mean[:, k]
            squared_loading = loading**2 + posteriors.covariance[:, k, k]
            covariance *= precision
            slope = np.subtract(self.slope * loading, covariance, out=covariance)
            yield Derivatives(slope, self.curvature * squared_loading)

    def cavities(self, rows: Rows) -> Moments:
        """(sample, pattern): plain EP's posterior of the linear predictor without the sample itself (eq. 4.2)."""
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


class _Problem(NamedTuple):
    """The kernels' arguments."""

    data: Data
    prior: Prior
    sites: Sites
    derivatives: Derivatives
    tolerance: float


def _without_units(problem: _Problem, thinning: Thinning, is_skewed: bool) -> Integrals:
    output = propagate(*problem, *thinning)
    posteriors = Posteriors.without_units(output.mean, output.covariance)
    log_factor = output.log_constants
    profiles = _NO_PROFILES
    if is_skewed:
        log_ratios = profile(problem.data, problem.sites, output.q, skew.NODES, *thinning)
        log_factor, posteriors, profiles, _, _ = skew.corrected(log_ratios.T, posteriors, None)
    return Integrals(
        log_evidence=log_factor + output.log_normal_integral,
        posteriors=posteriors,
        profiles=profiles,
        unit_variance_slope=np.zeros(simd.WIDTH),
        change=output.change,
        slope=problem.derivatives.slope,
        curvature=problem.derivatives.curvature,
        sites=problem.sites,
    )


def _padded_units(posteriors: Posteriors, labels: Ints, count: int, prior_variance: float) -> Posteriors:
    """With `count` units, of which the posteriors have those in `labels`. The others keep their prior."""
    if len(labels) == count:
        return posteriors
    intercept = np.zeros((simd.WIDTH, count))
    slope = np.zeros((simd.WIDTH, count, posteriors.mean.shape[1]))
    variance = np.full((simd.WIDTH, count), prior_variance)
    intercept[:, labels] = posteriors.unit_intercept
    slope[:, labels] = posteriors.unit_slope
    variance[:, labels] = posteriors.unit_variance
    return Posteriors(posteriors.mean, posteriors.covariance, intercept, slope, variance)


def _match_unit_slopes(problem: _Problem, units: Units, unit_mean: Floats) -> None:
    """A unit's slopes add up to its mean effect over the prior variance. Share out what EP's lack of that."""
    slope = problem.derivatives.slope
    weights = problem.sites.precision[units.members]
    sizes = np.diff(units.starts)
    lacking = unit_mean.T / units.prior_variance - np.add.reduceat(slope[units.members], units.starts[:-1])
    total_weights = np.maximum(np.add.reduceat(weights, units.starts[:-1]), TINY)
    slope[units.members] += (
        weights / np.repeat(total_weights, sizes, axis=0) * np.repeat(lacking, sizes, axis=0)
    )


def _with_units(problem: _Problem, unit: Ints, variance: float, min_units: int, is_skewed: bool) -> Integrals:
    count, size = problem.data.x.shape
    members = np.argsort(unit, kind="stable")
    labels, starts = np.unique(unit[members], return_index=True)
    units = Units(members, np.append(starts, count), variance)
    problem = problem._replace(
        data=problem.data._replace(x=np.column_stack([problem.data.x, np.ones(count)]))
    )
    conditionals = Conditionals(
        simd.empty(len(labels)), simd.empty(len(labels), size), simd.empty(len(labels))
    )
    output = propagate_units(*problem, units, conditionals)
    by_pattern = (np.ascontiguousarray(np.moveaxis(part, -1, 0)) for part in conditionals)
    posteriors = Posteriors(output.mean, output.covariance, *by_pattern)
    if is_skewed:
        by_node = (len(labels), len(skew.NODES))
        found = UnitProfiles(simd.empty(len(labels), size + 1), simd.empty(*by_node), simd.empty(*by_node))
        log_ratios = unit_profile(
            problem.data, problem.sites, output.q, skew.NODES, units, conditionals, found
        )
        log_factor, posteriors, profiles, unit_mean, second_moment = skew.corrected(
            log_ratios.T, posteriors, found
        )
        _match_unit_slopes(problem, units, unit_mean)
    else:
        profiles = _NO_PROFILES
        effects = posteriors.unit_moments()
        log_factor = output.log_constants
        second_moment = effects.mean**2 + effects.variance
    return Integrals(
        log_evidence=log_factor + output.log_normal_integral,
        posteriors=_padded_units(posteriors, labels, max(labels[-1] + 1, min_units), variance),
        profiles=profiles,
        unit_variance_slope=np.sum(second_moment / variance - 1, axis=1) / 2,  # eq. 5.2
        change=output.change,
        slope=problem.derivatives.slope,
        curvature=problem.derivatives.curvature,
        sites=problem.sites,
    )


def integrate(
    signs: Signs,
    rows: Rows,
    intensity: Intensity,
    sites: Sites | None = None,
    tolerance: float = TOLERANCE,
    min_units: int = 0,
    thinning: Thinning = NO_THINNING,
    *,
    is_skewed: bool = True,
    loading_penalty: Floats | None = None,
) -> Integrals:
    """Integrate at most `simd.WIDTH` patterns, given as (sample, pattern) signs. `sites` is a warm start.

    The posteriors cover at least `min_units` units, even if these rows lack the last ones. Without `is_skewed`
    the result is plain EP's, which is cheaper and leaves out the intensity's shape. `loading_penalty` is that of
    eq. 12.8, for the last coefficients.
    """
    count, used = signs.shape
    data = Data(_padded(signs), for_kernel(rows.x), for_kernel(rows.offset), for_kernel(rows.noise))
    penalty = simd.empty(len(intensity.shift))
    penalty[:] = 0.0
    if loading_penalty is not None and loading_penalty.any():
        information = probit_information(np.sum(data.signs > 0, axis=0), np.count_nonzero(data.signs, axis=0))
        penalty[-len(loading_penalty) :] = np.outer(loading_penalty, information)
    prior = Prior(for_kernel(intensity.precision), for_kernel(intensity.shift), penalty)
    sites = _cold_start(data, thinning) if sites is None else Sites(*map(for_kernel, sites))
    problem = _Problem(data, prior, sites, Derivatives(*simd.empty(2, count)), tolerance)
    with np.errstate(all="ignore"):  # a step of the optimiser that goes too far gives NaN, and is taken back
        if rows.unit is None:
            found = _without_units(problem, thinning, is_skewed)
        else:
            found = _with_units(problem, rows.unit, intensity.unit_variance, min_units, is_skewed)
    log_evidence = found.log_evidence[:used] + intensity.log_scale
    posteriors = found.posteriors if used == simd.WIDTH else found.posteriors[:used]
    profiles = Profiles(*(part[:used] for part in found.profiles))
    if is_skewed and intensity.shape.is_learned:
        log_factor, posteriors = skew.shaped(posteriors, profiles, intensity.shape)
        log_evidence += log_factor
    return Integrals(
        log_evidence=log_evidence,
        posteriors=posteriors,
        profiles=profiles,
        unit_variance_slope=found.unit_variance_slope[:used],
        change=found.change[:used],
        slope=found.slope[:, :used],
        curvature=found.curvature[:, :used],
        sites=sites,
    )
