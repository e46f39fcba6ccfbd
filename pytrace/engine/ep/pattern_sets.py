"""The sets of patterns that make up a likelihood, integrated again and again from their last sites."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pytrace.engine.ep.integration import NO_THINNING, TOLERANCE, Thinning, integrate
from pytrace.engine.ep.kernel import Sites
from pytrace.engine.model.commonness import Profiles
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


class Request(NamedTuple):
    """Where to evaluate the evidences."""

    rows: Rows
    intensity: Intensity
    factors: int = 0
    """How many of the last columns of x are factors' scores."""
    is_skewed: bool = True
    loading_penalty: Floats | None = None
    """(factor). Eq. 12.8."""


@dataclass(frozen=True)
class LogTotal:
    """The log of a weighted product, or sum, of the patterns' evidences."""

    value: float
    by_log_evidence: Floats
    """(pattern): the derivative of `value`."""
    slope: Floats
    """(1 + factor, sample): its derivative by each sample's offset and factor scores."""
    second_derivative: Floats
    """For a product, that of `value`. For a sum, that of the sum itself, over the sum."""
    posteriors: Posteriors
    profiles: Profiles
    unit_variance_slope: Floats
    """(pattern): of each log evidence."""
    change: float
    """The most that EP's last sweep moved a posterior."""


class _Result(NamedTuple):
    log_evidence: Floats
    posteriors: Posteriors
    profiles: Profiles
    unit_variance_slope: Floats
    change: float
    slope: Floats
    """Weighted and added over the patterns. In a sum, relative to the block's largest evidence."""
    second_derivative: Floats
    samples: Ints | slice
    sites: Sites | None


@dataclass(frozen=True)
class _Job:
    """One block of patterns, with all that it needs, so that any thread or machine can run it."""

    signs: Signs
    request: Request
    samples: Ints | slice
    """Which of all the samples the signs and the rows are."""
    thinning: Thinning
    sites: Sites | None
    weights: Floats
    tolerance: float
    units: int
    is_sum: bool
    keeps_sites: bool

    def __call__(self) -> _Result:
        rows, intensity, factors, is_skewed, loading_penalty = self.request
        found = integrate(
            self.signs,
            rows,
            intensity,
            self.sites,
            self.tolerance,
            self.units,
            self.thinning,
            is_skewed=is_skewed,
            loading_penalty=loading_penalty,
        )
        slope, second_derivative = np.empty((2, 1 + factors, len(rows)))
        with np.errstate(all="ignore"):  # a step too far gives NaN, and is taken back
            weights = self.weights
            if self.is_sum:
                weights = weights * np.exp(found.log_evidence - found.log_evidence.max())
            for k, each in enumerate(found.by_latent_values(rows, factors, self.thinning)):
                slope[k] = each.slope @ weights
                second_derivative[k] = -(each.curvature @ weights)
                if self.is_sum:  # Z'' / Z = (log Z)'' + (log Z)'^2
                    second_derivative[k] += each.slope**2 @ weights
        slope[:, : self.thinning.samples] *= self.thinning.copies
        second_derivative[:, : self.thinning.samples] *= self.thinning.copies
        return _Result(
            log_evidence=found.log_evidence,
            posteriors=found.posteriors,
            profiles=found.profiles,
            unit_variance_slope=found.unit_variance_slope,
            change=float(found.change.max()),
            slope=slope,
            second_derivative=second_derivative,
            samples=self.samples,
            sites=found.sites if self.keeps_sites and np.isfinite(found.log_evidence).all() else None,
        )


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
        """The samples that a block visits, of the first `count`. Eq. 4.9."""
        block = self._blocks[number]
        stride = block.start // THINNED_ROWS
        if not self._thins or stride < 2:
            return slice(count), NO_THINNING
        earlier = np.arange(number % stride, block.start, stride)
        samples = np.append(earlier, np.arange(block.start, block.stop))
        return samples, Thinning(len(earlier), block.start / len(earlier))

    def _jobs(self, request: Request, is_sum: bool) -> Iterator[_Job]:
        rows = request.rows
        units = 0 if rows.unit is None else int(rows.unit.max()) + 1
        memory = 0
        for number, block in enumerate(self._blocks):
            signs = self._signs(block)
            samples, thinning = self._samples(number, len(signs))
            signs = signs[samples]
            memory += SITE_BYTES * WIDTH * len(signs)
            yield _Job(
                signs=signs,
                request=request._replace(rows=rows[samples]),
                samples=samples,
                thinning=thinning,
                sites=self._sites.pop(number, None),
                weights=self._weights[block],
                tolerance=self._tolerance,
                units=units,
                is_sum=is_sum,
                keeps_sites=memory <= self._memory,
            )

    def _log_total(self, request: Request, team: Workers, is_sum: bool) -> LogTotal:
        slope = np.zeros((1 + request.factors, len(request.rows)))
        second_derivative = np.zeros_like(slope)
        peak = -np.inf  # the derivatives of a sum are kept relative to the largest evidence so far
        results = []
        for number, result in enumerate(team.distribute(self._jobs(request, is_sum))):
            if result.sites is not None:
                self._sites[number] = result.sites
            scale = 1.0
            if is_sum:
                new_peak = max(peak, result.log_evidence.max())
                slope *= np.exp(peak - new_peak)
                second_derivative *= np.exp(peak - new_peak)
                scale = np.exp(result.log_evidence.max() - new_peak)
                peak = new_peak
            slope[:, result.samples] += result.slope * scale
            second_derivative[:, result.samples] += result.second_derivative * scale
            nothing = np.zeros(0)  # to save memory
            results.append(result._replace(slope=nothing, second_derivative=nothing))

        log_evidence = np.concatenate([result.log_evidence for result in results])
        value = float(self._weights @ log_evidence)
        by_log_evidence = self._weights
        if is_sum:
            terms = self._weights * np.exp(log_evidence - peak)
            value = float(peak + np.log(terms.sum()))
            by_log_evidence = terms / terms.sum()
            slope /= terms.sum()
            second_derivative /= terms.sum()
        return LogTotal(
            value=value,
            by_log_evidence=by_log_evidence,
            slope=slope,
            second_derivative=second_derivative,
            posteriors=Posteriors.concatenate([result.posteriors for result in results]),
            profiles=Profiles(
                *map(np.concatenate, zip(*(result.profiles for result in results), strict=True))
            ),
            unit_variance_slope=np.concatenate([result.unit_variance_slope for result in results]),
            change=float(np.max([result.change for result in results])),
        )

    def log_product(self, request: Request, team: Workers) -> LogTotal:
        """Of evidence ** weight."""
        return self._log_total(request, team, is_sum=False)

    def log_sum(self, request: Request, team: Workers) -> LogTotal:
        """Of evidence * weight."""
        return self._log_total(request, team, is_sum=True)
