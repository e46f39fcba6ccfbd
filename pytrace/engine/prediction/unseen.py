"""Species that no fitted sample revealed: the rate at which further samples will."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pytrace.engine.ep.integration import integrate
from pytrace.engine.ep.patterns import absences, first_sightings
from pytrace.engine.model.fitted import Model
from pytrace.numerics.arrays import Floats, Ints, Rows, Signs, spans
from pytrace.numerics.simd import LANES
from pytrace.numerics.workers import Tick, Workers, quiet


@dataclass(frozen=True)
class Rates:
    """For each further sample, the expected number of new species in it, and how that responds."""

    log_rate: Floats
    slope: Floats
    """The derivative of the log rate by the sample's own offset."""
    curvature: Floats
    loadings: Floats
    """(sample, score): its derivative by the hyperparameters' scores."""

    @property
    def rate(self) -> Floats:
        return np.exp(self.log_rate)


@dataclass(frozen=True)
class Search:
    """The samples taken so far, as unseen species met them."""

    model: Model
    rows: Rows
    searched: Floats
    original: Ints
    """The fitted sample that each row is, or repeats; -1 for other samples."""

    @classmethod
    def of(cls, model: Model) -> "Search":
        order = model.order[model.searched[model.order] > 0]
        return cls(model, model.fitted_rows[order], model.searched[order], order)

    def after(self, rows: Rows, original: Ints | None = None) -> "Search":
        labels = np.append(self.original, np.full(len(rows), -1) if original is None else original)
        return Search(self.model, self.rows + rows, np.append(self.searched, np.ones(len(rows))), labels)

    def _rates(
        self, count: int, layout: Callable[[slice], tuple[Signs, Rows]], team: Workers, tick: Tick
    ) -> Rates:
        """`layout` gives a block's signs and rows. Its last rows are the samples asked about, one a lane."""

        def work(span: slice) -> tuple[Floats, ...]:
            block, width = (
                integrate(*layout(span), self.model.intensity, tolerance=1e-4),
                span.stop - span.start,
            )
            slope, curvature = (
                np.diagonal(values[-width:]).copy() for values in (block.slope, block.curvature)
            )
            loadings = self.model.loadings.on_log_evidence(block.moments.mean, block.moments.covariance)
            return (block.moments.log_evidence, slope, curvature, loadings)

        parts = []
        for part in team.map(work, spans(count, LANES)):
            parts.append(part)
            tick(len(part[0]))
        return Rates(*(np.concatenate(column) for column in zip(*parts, strict=True)))

    def alone(self, future: Rows, team: Workers, tick: Tick = quiet) -> Rates:
        """Each sample as if it were the next one taken."""

        def layout(span: slice) -> tuple[Signs, Rows]:
            own = np.eye(span.stop - span.start, dtype=np.int8)
            # The same gaps in every lane, so that a sample's rate does not depend on its place in the table.
            past = absences(self.searched, slice(0, 1)).repeat(len(own), axis=1)
            return np.vstack([past, own]), self.rows + future[span]

        return self._rates(len(future), layout, team, tick)

    def in_turn(self, future: Rows, team: Workers, tick: Tick = quiet) -> Rates:
        """Each sample after those before it."""

        def layout(span: slice) -> tuple[Signs, Rows]:
            signs = np.vstack([absences(self.searched, span), first_sightings(np.ones(span.stop), span)])
            return signs, self.rows + future[: span.stop]

        return self._rates(len(future), layout, team, tick)

    def without(self, samples: Ints, stand_ins: Rows) -> tuple[Signs, Rows]:
        """Signs and rows for "present in this fitted sample alone". `stand_ins` has a row for each fitted sample."""
        past = absences(self.searched, slice(0, len(samples))) * (self.original[:, None] != samples)
        return np.vstack([past, np.eye(len(samples), dtype=np.int8)]), self.rows + stand_ins[samples]

    def left_out(self, samples: Ints, team: Workers, stand_ins: Rows | None = None) -> Rates:
        """Each of these fitted samples as if it were the next one, and had never been taken before."""
        rows = self.model.fitted_rows if stand_ins is None else stand_ins
        return self._rates(len(samples), lambda span: self.without(samples[span], rows), team, quiet)
