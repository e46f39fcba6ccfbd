"""Species that no fitted sample revealed: the rate at which further samples will (eq. 8.1)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pytrace.engine.ep.integration import Integrals, integrate
from pytrace.engine.ep.patterns import absences, first_sightings
from pytrace.engine.model.fitted import Model
from pytrace.engine.model.rows import Rows
from pytrace.numerics.arrays import Floats, Ints, Signs, matvec, span_length, spans
from pytrace.numerics.simd import WIDTH
from pytrace.numerics.workers import Tick, Workers, quiet

TOLERANCE = 1e-4
"""For EP. It is tight, so that a sample's rate hardly depends on which others share its block."""


class Rates(NamedTuple):
    """For each further sample, the expected number of new species in it, and how that responds."""

    log_rate: Floats
    slope: Floats
    """The derivative of the log rate by the sample's own offset."""
    curvature: Floats
    """Minus the second derivative."""
    sensitivity: Floats
    """(sample, error): its derivative by the hyperparameters' errors."""
    by_shape: Floats
    """(sample, draw): the factor by which each draw of the law of commonness changes the rate."""
    score_slope: Floats
    """(sample, factor): the derivative of the log rate by the sample's own scores."""

    @property
    def rate(self) -> Floats:
        return np.exp(self.log_rate)

    def of_samples(self, samples: slice) -> "Rates":
        return Rates(*(part[samples] for part in self))

    def drawn(self, errors: Floats, offset_errors: Floats) -> Floats:
        """(sample, draw), with the rate as their mean. `errors` are those of the hyperparameters."""
        exponents = self.sensitivity @ errors.T + self.slope[:, None] * offset_errors
        factors = np.exp(exponents - exponents.max(axis=1, keepdims=True))
        return np.asarray(self.rate[:, None] * factors / factors.mean(axis=1, keepdims=True))


class Sightings(NamedTuple):
    """Patterns with one presence each. Those are in the last rows, in the order of the patterns."""

    signs: Signs
    rows: Rows


def _score_slopes(found: Integrals, own: Rows, factors: slice) -> Floats:
    """(pattern, factor), where each pattern is present in one of the last rows, `own`. Eq. 5.4."""
    posteriors = found.posteriors
    x = own.x
    if own.unit is not None:  # given b, the unit's effect undoes a part of x'b
        x = x - posteriors.unit_slope[np.arange(len(own)), own.unit]
    covariance_with_loadings = matvec(posteriors.covariance[:, factors], x)
    slope = np.diagonal(found.slope[-len(own) :])[:, None]
    site_precision = np.diagonal(found.sites.precision[-len(own) :])[:, None]
    return np.asarray(slope * posteriors.mean[:, factors] - site_precision * covariance_with_loadings)


@dataclass(frozen=True)
class History:
    """The samples taken so far, all of which an unseen species was absent from."""

    model: Model
    rows: Rows
    searched: Floats
    original: Ints
    """The fitted sample that each row is, or repeats; -1 for other samples."""

    @classmethod
    def of(cls, model: Model) -> "History":
        order = model.order[model.searched[model.order] > 0]
        return cls(model, model.rows[order], model.searched[order], order)

    def after(self, rows: Rows, original: Ints | None = None) -> "History":
        original = np.full(len(rows), -1) if original is None else original
        searched = np.append(self.searched, np.ones(len(rows)))
        return History(self.model, self.rows + rows, searched, np.append(self.original, original))

    def _rates(self, count: int, sightings: Callable[[slice], Sightings], team: Workers, tick: Tick) -> Rates:
        def work(span: slice) -> Rates:
            signs, rows = sightings(span)
            found = integrate(signs, rows, self.model.intensity, tolerance=TOLERANCE)
            own_rows = slice(-span_length(span), None)
            posteriors = found.posteriors
            return Rates(
                log_rate=found.log_evidence,
                slope=np.diagonal(found.slope[own_rows]).copy(),
                curvature=np.diagonal(found.curvature[own_rows]).copy(),
                sensitivity=self.model.sensitivity.of_log_evidence(posteriors.mean, posteriors.covariance),
                by_shape=self.model.intensity.shape.relative_evidences(found.profiles),
                score_slope=_score_slopes(found, rows[own_rows], self.model.predictor.factor_columns),
            )

        blocks = []
        for block in team.map(work, spans(count, WIDTH)):
            blocks.append(block)
            tick(len(block.log_rate))
        return Rates(*(np.concatenate(parts) for parts in zip(*blocks, strict=True)))

    def next_sightings(self, future: Rows) -> Sightings:
        """Absent so far, and present in each of these samples."""
        presences = np.eye(len(future), dtype=np.int8)
        # The same gaps in every pattern, so that a sample's rate does not depend on its place in the table.
        past = absences(self.searched, slice(0, 1)).repeat(len(presences), axis=1)
        return Sightings(np.vstack([past, presences]), self.rows + future)

    def rates_alone(self, future: Rows, team: Workers, tick: Tick = quiet) -> Rates:
        """Each sample as if it were the next one taken."""

        return self._rates(len(future), lambda span: self.next_sightings(future[span]), team, tick)

    def rates_in_turn(self, future: Rows, team: Workers, tick: Tick = quiet) -> Rates:
        """Each sample after those before it."""

        def sightings(span: slice) -> Sightings:
            signs = np.vstack([absences(self.searched, span), first_sightings(np.ones(span.stop), span)])
            return Sightings(signs, self.rows + future[: span.stop])

        return self._rates(len(future), sightings, team, tick)

    def singletons(self, samples: Ints, stand_ins: Rows) -> Sightings:
        """Present in each of these fitted samples alone. `stand_ins` has a row for each fitted sample."""
        is_another = self.original[:, None] != samples
        past = absences(self.searched, slice(0, len(samples))) * is_another
        presences = np.eye(len(samples), dtype=np.int8)
        return Sightings(np.vstack([past, presences]), self.rows + stand_ins[samples])

    def rates_left_out(self, samples: Ints, team: Workers, stand_ins: Rows | None = None) -> Rates:
        """Each of these fitted samples as if it were the next one, and had never been taken before."""
        rows = self.model.rows if stand_ins is None else stand_ins
        return self._rates(len(samples), lambda span: self.singletons(samples[span], rows), team, quiet)
