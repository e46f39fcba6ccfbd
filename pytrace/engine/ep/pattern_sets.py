"""The sets of patterns that make up a likelihood, integrated again and again from their last sites."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pytrace.engine.ep.batches import Batch, BatchTotal, Request
from pytrace.engine.ep.integration import NO_THINNING, Thinning
from pytrace.engine.model.commonness import Profiles
from pytrace.engine.model.posterior import Posteriors
from pytrace.numerics.arrays import Floats, Ints, Signs, spans
from pytrace.numerics.simd import WIDTH
from pytrace.numerics.workers import Memory, Workers

SITE_MEMORY = 400e6
"""Bytes that one set of patterns may keep for warm starts. A fit has up to four, and should suit a laptop."""
SITE_BYTES = 9
"""Two numbers in single precision, and a sign."""
THINNED_ROWS = 512
"""A long run of absences is stood in for by between this many of them and twice as many."""
BATCH_WORK = 2e7
"""Multiplications in one sweep of a batch: about a millisecond, several times what it costs to hand it out."""
SITE_WORK = 50
"""Those of a site, beside the square of the coefficients."""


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
    mean: Floats
    """Of b, added over the patterns with the weights `by_log_evidence`."""
    second_moment: Floats
    unit_variance_slope: Floats
    """(pattern): of each log evidence."""
    change: float
    """The most that EP's last sweep moved a posterior."""
    batches: list[BatchTotal]

    @cached_property
    def posteriors(self) -> Posteriors:
        return Posteriors.concatenate([batch.posteriors.contiguous() for batch in self.batches])

    @cached_property
    def profiles(self) -> Profiles:
        return Profiles(*map(np.concatenate, zip(*(batch.profiles for batch in self.batches), strict=True)))


class _Layout(NamedTuple):
    """Of one batch."""

    signs: Signs
    samples: Ints | slice
    thinning: Thinning


class PatternSet:
    """`signs` gives those of some patterns, for the first samples or for all.

    With `thins`, the patterns are first sightings. A batch then keeps every kth of its earlier absences, counted k
    times, and successive batches keep different ones. That makes their cost linear in the number of samples.
    """

    def __init__(
        self,
        signs: Callable[[slice], Signs],
        weights: Floats,
        *,
        thins: bool = False,
        keeps_sites: bool = True,
    ) -> None:
        self._signs = signs
        self._weights = weights
        self._thins = thins
        self._memory = SITE_MEMORY if keeps_sites else 0
        self._layouts: dict[int, _Layout] = {}
        self._starts: Memory = {}

    def _spans(self, request: Request) -> list[slice]:
        """An odd number of blocks each, since the rows of a table with an even one compete for the same cache."""
        count, size = request.rows.x.shape
        if self._thins and count >= 2 * THINNED_ROWS:
            return spans(len(self._weights), WIDTH)
        blocks = int(BATCH_WORK / (WIDTH * count * (size**2 + SITE_WORK))) | 1
        return spans(len(self._weights), blocks * WIDTH)

    def _layout(self, number: int, span: slice) -> _Layout:
        """Eq. 4.9."""
        signs = self._signs(span)
        before = int(np.argmax(signs[:, 0] > 0))  # the samples before the earliest sighting
        stride = before // THINNED_ROWS
        if not self._thins or stride < 2:
            return _Layout(signs, slice(len(signs)), NO_THINNING)
        earlier = np.arange(number % stride, before, stride)
        samples = np.append(earlier, np.arange(before, len(signs)))
        return _Layout(signs[samples], samples, Thinning(len(earlier), before / len(earlier)))

    def _batches(self, request: Request, is_sum: bool) -> Iterator[Batch]:
        rows = request.rows
        units = 0 if rows.unit is None else int(rows.unit.max()) + 1
        memory = 0
        for number, span in enumerate(self._spans(request)):
            layout = self._layouts.get(number) or self._layout(number, span)
            memory += SITE_BYTES * layout.signs.size
            if memory <= self._memory:
                self._layouts[number] = layout
            is_whole = len(layout.signs) == len(rows)
            yield Batch(
                signs=layout.signs,
                request=request if is_whole else request._replace(rows=rows[layout.samples]),
                samples=layout.samples,
                thinning=layout.thinning,
                weights=self._weights[span],
                units=units,
                is_sum=is_sum,
                keeps_sites=memory <= self._memory,
            )

    def _log_total(self, request: Request, team: Workers, is_sum: bool) -> LogTotal:
        size = request.rows.x.shape[1]
        derivatives = np.zeros((2, 1 + request.factors, len(request.rows)))
        moments = np.zeros((1 + size, size))
        peak = -np.inf  # the totals of a sum are kept relative to the largest evidence so far
        batches = []
        for batch in team.carry_on(self._batches(request, is_sum), self._starts):
            scale = 1.0
            if is_sum:
                new_peak = max(peak, batch.log_evidence.max())
                derivatives *= np.exp(peak - new_peak)
                moments *= np.exp(peak - new_peak)
                scale = np.exp(batch.log_evidence.max() - new_peak)
                peak = new_peak
            derivatives[:, :, batch.samples] += batch.derivatives * scale
            moments += batch.moments * scale
            batches.append(batch._replace(derivatives=np.zeros(0)))  # to save memory

        log_evidence = np.concatenate([batch.log_evidence for batch in batches])
        value = float(self._weights @ log_evidence)
        by_log_evidence = self._weights
        if is_sum:
            terms = self._weights * np.exp(log_evidence - peak)
            value = float(peak + np.log(terms.sum()))
            by_log_evidence = terms / terms.sum()
            derivatives /= terms.sum()
            moments /= terms.sum()
        return LogTotal(
            value=value,
            by_log_evidence=by_log_evidence,
            slope=derivatives[0],
            second_derivative=derivatives[1],
            mean=moments[0],
            second_moment=moments[1:],
            unit_variance_slope=np.concatenate([batch.unit_variance_slope for batch in batches]),
            change=float(np.max([batch.change for batch in batches])),
            batches=batches,
        )

    def log_product(self, request: Request, team: Workers) -> LogTotal:
        """Of evidence ** weight."""
        return self._log_total(request, team, is_sum=False)

    def log_sum(self, request: Request, team: Workers) -> LogTotal:
        """Of evidence * weight."""
        return self._log_total(request, team, is_sum=True)
