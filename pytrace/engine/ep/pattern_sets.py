"""Sets of patterns that make up a likelihood, integrated again and again from their last results."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from pytrace.engine.ep.integration import TOLERANCE, Moments, integrate
from pytrace.engine.model.intensity import Intensity
from pytrace.numerics.arrays import Floats, Ints, Rows, Signs, spans
from pytrace.numerics.simd import LANES
from pytrace.numerics.workers import Workers

SITE_MEMORY = 400e6
"""Bytes that one set of patterns may keep for warm starts."""
THINNED_ROWS = 512
"""A long run of absences is stood in for by between this many of them and twice as many."""


@dataclass(frozen=True)
class Total:
    """A log likelihood built from patterns, with its derivatives by (offset or factor, sample)."""

    moments: Moments
    value: float
    weights: Floats
    """The derivative of `value` by each pattern's log evidence."""
    slope: Floats
    curvature: Floats
    """Minus the second derivative of a product's log; the second derivative of a sum, over the sum."""


@dataclass(frozen=True)
class _Job:
    """One block, with all that it needs, so that any thread or machine can run it."""

    signs: Signs
    rows: Rows
    intensity: Intensity
    sites: Floats | None
    weights: Floats
    tolerance: float
    units: int
    factors: int
    is_sum: bool
    keeps_sites: bool
    thinned: tuple[int, float]

    def __call__(self) -> tuple[Moments, Floats, Floats | None]:
        sites = None if self.sites is None else np.require(self.sites, float, ("C", "W"))
        block = integrate(
            self.signs, self.rows, self.intensity, sites, self.tolerance, self.units, self.thinned
        )
        block.sites[:, : self.thinned[0]] /= self.thinned[1]
        (slope, curvature), logs, weights = (
            block.by_factors(self.rows, self.factors),
            block.moments.log_evidence,
            self.weights,
        )
        with np.errstate(all="ignore"):
            if self.is_sum:
                weights, curvature = weights * np.exp(logs - logs.max()), slope**2 - curvature
            derivatives = np.stack([slope @ weights, curvature @ weights])
        derivatives[..., : self.thinned[0]] *= self.thinned[1]
        block.sites[:, : self.thinned[0]] *= self.thinned[1]
        return (
            block.moments,
            derivatives,
            block.sites if self.keeps_sites and np.isfinite(logs).all() else None,
        )


class Patterns:
    """With `thins`, the patterns are first sightings, whose long runs of absences may be thinned.

    Each block then keeps every k-th absence, counted k times, and successive blocks keep different ones. That
    makes their cost linear in the number of samples.
    """

    def __init__(
        self,
        signs: Callable[[slice], Signs],
        weights: Floats,
        tolerance: float = TOLERANCE,
        *,
        thins: bool = False,
        keeps_sites: bool = True,
    ) -> None:
        self._signs, self._weights, self._tolerance, self._thins = signs, weights, tolerance, thins
        self._spans = spans(len(weights), LANES)
        self._memory = SITE_MEMORY * keeps_sites
        self._sites: dict[int, Floats] = {}

    def _results(
        self, rows: Rows, intensity: Intensity, team: Workers, factors: int, is_sum: bool
    ) -> Iterator[tuple[Moments, Floats, Ints | slice]]:
        units, places = 0 if rows.unit is None else int(rows.unit.max()) + 1, list[Ints | slice]()

        def jobs() -> Iterator[_Job]:
            kept = 0
            for number, span in enumerate(self._spans):
                signs, stride, thinned = self._signs(span), span.start // THINNED_ROWS, (0, 1.0)
                places.append(slice(len(signs)))
                if self._thins and stride > 1:
                    earlier = np.arange(number % stride, span.start, stride)
                    places[-1], thinned = (
                        np.append(earlier, np.arange(span.start, span.stop)),
                        (len(earlier), span.start / len(earlier)),
                    )
                signs = signs[places[-1]]
                kept += 16 * LANES * len(signs)
                yield _Job(
                    signs,
                    rows[places[-1]],
                    intensity,
                    self._sites.pop(number, None),
                    self._weights[span],
                    self._tolerance,
                    units,
                    factors,
                    is_sum,
                    kept <= self._memory,
                    thinned,
                )

        for number, (moments, derivatives, sites) in enumerate(team.distribute(jobs())):
            if sites is not None:
                self._sites[number] = sites
            yield moments, derivatives, places[number]

    def product(self, rows: Rows, intensity: Intensity, team: Workers, factors: int = 0) -> Total:
        """The log of the product of evidence ** weight."""
        parts, sums = [], np.zeros((2, 1 + factors, len(rows)))
        for moments, derivatives, _ in self._results(rows, intensity, team, factors, is_sum=False):
            parts.append(moments)
            sums += derivatives
        moments = Moments.join(parts)
        return Total(moments, float(self._weights @ moments.log_evidence), self._weights, sums[0], sums[1])

    def sum(self, rows: Rows, intensity: Intensity, team: Workers, factors: int = 0) -> Total:
        """The log of the sum of evidence * weight."""
        parts, sums, top = [], np.zeros((2, 1 + factors, len(rows))), -np.inf
        for moments, derivatives, samples in self._results(rows, intensity, team, factors, is_sum=True):
            parts.append(moments)
            peak = moments.log_evidence.max()
            sums *= np.exp(top - max(top, peak))
            top = max(top, peak)
            sums[..., samples] += derivatives * np.exp(peak - top)
        moments = Moments.join(parts)
        terms = self._weights * np.exp(moments.log_evidence - top)
        total = terms.sum()
        return Total(moments, float(top + np.log(total)), terms / total, sums[0] / total, sums[1] / total)
