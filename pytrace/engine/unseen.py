"""Species that no fitted sample revealed: the rate at which further samples will."""

from dataclasses import dataclass

import numpy as np

from pytrace.engine.arrays import Floats, Rows, spans
from pytrace.engine.incidence import absences, first_sightings
from pytrace.engine.lanes import LANES
from pytrace.engine.model import Model
from pytrace.engine.patterns import integrate
from pytrace.engine.workers import Tick, Workers, quiet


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

    @classmethod
    def of(cls, model: Model) -> "Search":
        order = model.order[model.searched[model.order] > 0]
        return cls(model, model.fitted_rows[order], model.searched[order])

    def after(self, rows: Rows) -> "Search":
        return Search(self.model, self.rows + rows, np.append(self.searched, np.ones(len(rows))))

    def _rates(self, future: Rows, in_turn: bool, team: Workers, tick: Tick) -> Rates:
        def work(span: slice) -> tuple[Floats, ...]:
            width = span.stop - span.start
            ahead = first_sightings(np.ones(span.stop), span) if in_turn else np.eye(width, dtype=np.int8)
            # With missing cells a lane's gaps vary; a sample taken alone must not depend on its place.
            past = absences(self.searched, span if in_turn else slice(0, 1)) * np.ones(width, np.int8)
            rows = self.rows + future[slice(span.stop) if in_turn else span]
            block = integrate(np.vstack([past, ahead]), rows, self.model.intensity, tolerance=1e-4)
            own, found = (np.diagonal(values[-width:]).copy() for values in (block.slope, block.curvature))
            loadings = self.model.loadings.on_log_evidence(block.moments.mean, block.moments.covariance)
            return block.moments.log_evidence, own, found, loadings

        parts = []
        for part in team.map(work, spans(len(future), LANES)):
            parts.append(part)
            tick(len(part[0]))
        return Rates(*(np.concatenate(column) for column in zip(*parts, strict=True)))

    def alone(self, future: Rows, team: Workers, tick: Tick = quiet) -> Rates:
        """Each sample as if it were the next one taken."""
        return self._rates(future, False, team, tick)

    def in_turn(self, future: Rows, team: Workers, tick: Tick = quiet) -> Rates:
        """Each sample after those before it."""
        return self._rates(future, True, team, tick)
