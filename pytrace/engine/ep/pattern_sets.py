"""The sets of patterns that make up a likelihood, integrated again and again from their last sites."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pytrace.engine.ep.integration import NO_THINNING, TOLERANCE, Thinning, integrate
from pytrace.engine.ep.kernel import Sites
from pytrace.engine.model.intensity import Intensity
from pytrace.engine.model.posterior import Posteriors
from pytrace.engine.model.rows import Rows
from pytrace.numerics.arrays import Floats, Ints, Signs, spans
from pytrace.numerics.simd import WIDTH
from pytrace.numerics.workers import Workers

SITE_MEMORY = 400e6
"""Bytes that one set of patterns may keep for warm starts. A fit has two sets, and should suit a laptop."""
SITE_BYTES = 16
THINNED_ROWS = 512
"""A long run of absences is stood in for by between this many of them and twice as many."""


@dataclass(frozen=True)
class LogTotal:
    """The log of a weighted product, or sum, of the patterns' evidences."""

    value: float
    by_log_evidence: Floats
    """(pattern): the derivative of `value`."""
    slope: Floats
    """(1 + factor, sample): its derivative by each sample's offset and factor scores."""
    curvature: Floats
    """Minus the second derivative of a product's log; the second derivative of a sum, over the sum."""
    posteriors: Posteriors
    change: float
    """The most that EP's last sweep moved a posterior."""


class _Result(NamedTuple):
    log_evidence: Floats
    posteriors: Posteriors
    change: float
    slope: Floats
    """Weighted and added over the patterns. In a sum, relative to the block's largest evidence."""
    curvature: Floats
    samples: Ints | slice
    sites: Sites | None


@dataclass(frozen=True)
class _Job:
    """One block of patterns, with all that it needs, so that any thread or machine can run it."""

    signs: Signs
    rows: Rows
    samples: Ints | slice
    """Which of all the samples the signs and rows are."""
    thinning: Thinning
    intensity: Intensity
    sites: Sites | None
    weights: Floats
    tolerance: float
    units: int
    factors: int
    is_sum: bool
    keeps_sites: bool

    def __call__(self) -> _Result:
        thinned, copies = self.thinning
        found = integrate(
            self.signs, self.rows, self.intensity, self.sites, self.tolerance, self.units, self.thinning
        )
        found.sites.precision[:thinned] /= copies  # eq. 5.4 is for a single sample's site
        slope, curvature = found.by_latent_values(self.rows, self.factors)
        found.sites.precision[:thinned] *= copies
        weights = self.weights
        with np.errstate(all="ignore"):  # a step too far gives NaN, and is taken back
            if self.is_sum:
                weights = weights * np.exp(found.log_evidence - found.log_evidence.max())
                curvature = slope**2 - curvature
            slope = slope @ weights
            curvature = curvature @ weights
        slope[:, :thinned] *= copies
        curvature[:, :thinned] *= copies
        sites = found.sites if self.keeps_sites and np.isfinite(found.log_evidence).all() else None
        change = float(found.change.max())
        return _Result(found.log_evidence, found.posteriors, change, slope, curvature, self.samples, sites)


class PatternSet:
    """`signs` gives those of a block of patterns.

    With `thins`, the patterns are first sightings. A block then keeps every kth of its earlier absences, counted k
    times, and successive blocks keep different ones. That makes their cost linear in the number of samples.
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
        self._signs = signs
        self._weights = weights
        self._tolerance = tolerance
        self._thins = thins
        self._blocks = spans(len(weights), WIDTH)
        self._memory = SITE_MEMORY if keeps_sites else 0
        self._sites: dict[int, Sites] = {}

    def _samples(self, number: int, count: int) -> tuple[Ints | slice, Thinning]:
        """The samples that a block visits, of the first `count`."""
        block = self._blocks[number]
        stride = block.start // THINNED_ROWS
        if not self._thins or stride < 2:
            return slice(count), NO_THINNING
        earlier = np.arange(number % stride, block.start, stride)
        samples = np.append(earlier, np.arange(block.start, block.stop))
        return samples, Thinning(len(earlier), block.start / len(earlier))

    def _jobs(self, rows: Rows, intensity: Intensity, factors: int, is_sum: bool) -> Iterator[_Job]:
        units = 0 if rows.unit is None else int(rows.unit.max()) + 1
        memory = 0
        for number, block in enumerate(self._blocks):
            signs = self._signs(block)
            samples, thinning = self._samples(number, len(signs))
            signs = signs[samples]
            memory += SITE_BYTES * WIDTH * len(signs)
            yield _Job(
                signs=signs,
                rows=rows[samples],
                samples=samples,
                thinning=thinning,
                intensity=intensity,
                sites=self._sites.pop(number, None),
                weights=self._weights[block],
                tolerance=self._tolerance,
                units=units,
                factors=factors,
                is_sum=is_sum,
                keeps_sites=memory <= self._memory,
            )

    def _log_total(
        self, rows: Rows, intensity: Intensity, team: Workers, factors: int, is_sum: bool
    ) -> LogTotal:
        slope = np.zeros((1 + factors, len(rows)))
        curvature = np.zeros_like(slope)
        peak = -np.inf  # the derivatives of a sum are kept relative to the largest evidence so far
        log_evidences = []
        posteriors = []
        changes = []
        for number, result in enumerate(team.distribute(self._jobs(rows, intensity, factors, is_sum))):
            if result.sites is not None:
                self._sites[number] = result.sites
            log_evidences.append(result.log_evidence)
            posteriors.append(result.posteriors)
            changes.append(result.change)
            scale = 1.0
            if is_sum:
                new_peak = max(peak, result.log_evidence.max())
                slope *= np.exp(peak - new_peak)
                curvature *= np.exp(peak - new_peak)
                scale = np.exp(result.log_evidence.max() - new_peak)
                peak = new_peak
            slope[:, result.samples] += result.slope * scale
            curvature[:, result.samples] += result.curvature * scale
        log_evidence = np.concatenate(log_evidences)
        joined = Posteriors.concatenate(posteriors)
        change = float(np.max(changes))
        if not is_sum:
            return LogTotal(
                float(self._weights @ log_evidence), self._weights, slope, curvature, joined, change
            )
        terms = self._weights * np.exp(log_evidence - peak)
        total = terms.sum()
        value = float(peak + np.log(total))
        return LogTotal(value, terms / total, slope / total, curvature / total, joined, change)

    def log_product(self, rows: Rows, intensity: Intensity, team: Workers, factors: int = 0) -> LogTotal:
        """Of evidence ** weight. The last `factors` columns of x are factors' scores."""
        return self._log_total(rows, intensity, team, factors, is_sum=False)

    def log_sum(self, rows: Rows, intensity: Intensity, team: Workers, factors: int = 0) -> LogTotal:
        """Of evidence * weight."""
        return self._log_total(rows, intensity, team, factors, is_sum=True)
