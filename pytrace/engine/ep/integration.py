"""Pattern in; evidence, mean and covariance out: the one routine behind fits and forecasts."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from pytrace.engine.ep.kernel import propagate, start_sites
from pytrace.engine.ep.unit_kernel import propagate_units
from pytrace.engine.model.intensity import Intensity
from pytrace.engine.model.structure import unit_moments
from pytrace.numerics.arrays import Floats, Rows, Signs
from pytrace.numerics.simd import LANES

TOLERANCE = 3e-3
"""Sweeps stop once one moves no posterior by more standard deviations than this. Each gains about a digit."""


@dataclass(frozen=True)
class Moments:
    """By pattern: log of the expected number of species with it, and their coefficients' distribution."""

    log_evidence: Floats
    mean: Floats
    covariance: Floats
    moved: Floats
    unit_terms: Floats
    """(pattern, unit, coefficient + 2): a unit's effect given b is N(terms[-2] - terms[:-2]'b, terms[-1])."""

    @classmethod
    def join(cls, parts: "list[Moments]") -> "Moments":
        columns = [
            (part.log_evidence, part.mean, part.covariance, part.moved, part.unit_terms) for part in parts
        ]
        return cls(*(np.concatenate(column) for column in zip(*columns, strict=True)))


@dataclass(frozen=True)
class Block:
    moments: Moments
    slope: Floats
    """(sample, pattern): the derivative of the log evidence by the sample's offset."""
    curvature: Floats
    """Minus its second derivative."""
    sites: Floats

    def by_factors(self, rows: Rows, factors: int) -> tuple[Floats, Floats]:
        """(1 + factor, sample, pattern): the slope and curvature by the offset and by the last columns of x."""
        if factors == 0:
            return self.slope[None], self.curvature[None]
        mean, covariance, terms = self.moments.mean, self.moments.covariance, self.moments.unit_terms
        together = np.einsum("ia,jaf->fij", rows.x, covariance[:, :, -factors:], optimize=True)
        if rows.unit is not None:
            together += unit_moments(mean, covariance, terms)[2][:, rows.unit, -factors:].T
        loadings = mean.T[-factors:, None, :]
        squares = loadings**2 + np.diagonal(covariance, 0, 1, 2).T[-factors:, None, :]
        slopes = self.slope * loadings - self.sites[0, :, : len(mean)] * together
        return np.vstack([self.slope[None], slopes]), np.vstack(
            [self.curvature[None], self.curvature * squares]
        )


def _on_cache_lines(count: int) -> Floats:
    """An empty (2, count, LANES) array in which no vector straddles two cache lines."""
    spare = np.empty(2 * count * LANES + 8)
    return spare[-spare.ctypes.data % 64 // 8 :][: 2 * count * LANES].reshape(2, count, LANES)


def integrate(
    signs: Signs,
    rows: Rows,
    intensity: Intensity,
    sites: Floats | None = None,
    tolerance: float = TOLERANCE,
    least_units: int = 0,
    thinned: tuple[int, float] = (0, 1.0),
) -> Block:
    """Run EP on at most `LANES` patterns, given as (sample, pattern) signs. `sites` is a warm start.

    `thinned` says how many of the first samples stand for several, and for how many each.
    """
    count, used = signs.shape
    if used < LANES:
        signs = signs[:, np.minimum(np.arange(LANES), used - 1)]
    signs = np.ascontiguousarray(signs)
    # Kernels are compiled for each layout, and again for read-only arrays, so hand them just one kind.
    x, offset, noise, precision, shift = (
        np.require(array, float, ("C", "W"))
        for array in (rows.x, rows.offset, rows.noise, intensity.precision, intensity.shift)
    )
    if sites is None:
        sites = _on_cache_lines(count)
        looked = np.count_nonzero(signs, axis=0) + thinned[0] * (thinned[1] - 1)
        level = ndtri((np.count_nonzero(signs > 0, axis=0) + 0.5) / (looked + 1))
        start_sites(signs, offset, level, sites)
        sites[:, : thinned[0]] *= thinned[1]
    derivatives = _on_cache_lines(count)
    if rows.unit is None:
        results = propagate(
            signs, x, offset, noise, precision, shift, sites, derivatives, tolerance, *thinned
        )
        terms = np.zeros((used, 0, x.shape[1] + 2))
    else:
        members = np.argsort(rows.unit, kind="stable")
        units, starts = np.unique(rows.unit[members], return_index=True)
        own, x = np.empty((len(units), x.shape[1] + 2, LANES)), np.column_stack([x, rows.unit >= 0])
        grouping = (members, np.append(starts, count), intensity.unit_variance, own)
        results = propagate_units(
            signs, x, offset, noise, precision, shift, sites, derivatives, tolerance, *grouping
        )
        terms = np.zeros((used, max(units[-1] + 1, least_units), own.shape[1]))
        terms[..., -1] = intensity.unit_variance
        terms[:, units[units >= 0]] = own[units >= 0, :, :used].transpose(2, 0, 1)
    log_evidence, mean, covariance, moved = (result[:used] for result in results)
    moments = Moments(log_evidence + intensity.log_scale, mean, covariance, moved, terms)
    return Block(moments, derivatives[0, :, :used], derivatives[1, :, :used], sites)
