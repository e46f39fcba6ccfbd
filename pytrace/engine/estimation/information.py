"""What the seen species tell of the hyperparameters, to second order (eq. 5.6)."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from pytrace.engine.ep.batches import BatchTotal
from pytrace.engine.ep.pattern_sets import LogTotal
from pytrace.engine.model.hyperparameters import Parameterisation
from pytrace.numerics.arrays import Floats, Ints
from pytrace.numerics.workers import Workers

CLASSES = 64
"""Of species with about the same prevalence, which are known about as well as one another."""


def statistics(parameterisation: Parameterisation, total: LogTotal) -> Floats:
    """A total's derivatives by the natural parameters, and last by the log of the grouped variance. Eq. 5.1, 5.2."""
    rows, columns = parameterisation.entries
    by_precision = parameterisation.multiplicities * total.second_moment[rows, columns] / -2
    return np.concatenate([total.mean, by_precision, [total.by_log_evidence @ total.unit_variance_slope]])


@dataclass(frozen=True)
class Scores:
    """The gradients of the seen species' log evidences."""

    parameterisation: Parameterisation
    seen: LogTotal
    jacobian: Floats
    """(phi, statistic)."""
    total: Floats
    """(phi)."""
    team: Workers

    def _of_batch(self, entries: int, centre: Floats, batch: BatchTotal) -> Floats:
        """The statistics' scatter about `centre`."""
        rows, columns = (places[:entries] for places in self.parameterisation.entries)
        mean = batch.posteriors.mean.T
        second_moments = (
            batch.posteriors.covariance.transpose(1, 2, 0)[rows, columns] + mean[rows] * mean[columns]
        )
        second_moments *= self.parameterisation.multiplicities[:entries, None] / -2
        deviations = np.vstack([mean, second_moments, batch.unit_variance_slope]) - centre[:, None]
        deviations *= np.sqrt(batch.weights)
        return np.asarray(deviations @ deviations.T)

    def scatter(self, parameters: Ints, entries: int) -> Floats:
        """Of these parameters' scores about their mean. Of the precision they move only the first few `entries`."""
        used = np.append(np.arange(self.parameterisation.size + entries), -1)
        centre = statistics(self.parameterisation, self.seen)[used] / self.seen.by_log_evidence.sum()
        total = sum(
            self.team.run(partial(self._of_batch, entries, centre, batch) for batch in self.seen.batches)
        )
        jacobian = self.jacobian[parameters][:, used]
        return np.asarray(jacobian @ total @ jacobian.T)

    def squared_mean(self, parameters: Ints) -> Floats:
        """What their mean adds to the scatter, to give the sum of the scores' outer products."""
        return np.asarray(
            np.outer(self.total[parameters], self.total[parameters]) / self.seen.by_log_evidence.sum()
        )

    @cached_property
    def information(self) -> Floats:
        """Of all phi. Its cost grows with the fourth power of the columns, so it is found only when asked for."""
        parameters = np.arange(len(self.total))
        return self.scatter(parameters, len(self.parameterisation.multiplicities)) + self.squared_mean(
            parameters
        )

    def response_classes(self) -> tuple[Floats, Floats]:
        """For classes of species: the mean posterior covariance of the responses, and their number."""
        beta = slice(1, 1 + self.parameterisation.covariates)
        size = -(-len(self.seen.by_log_evidence) // CLASSES)
        totals = []
        counts = []
        for batch in self.seen.batches:
            classes = np.arange(len(batch.weights)) // size
            members = (classes[:, None] == np.arange(classes[-1] + 1)) * batch.weights[:, None]
            totals.append(batch.posteriors.covariance.transpose(1, 2, 0)[beta, beta] @ members)
            counts.append(members.sum(axis=0))
        return (np.concatenate(totals, axis=2) / np.concatenate(counts)).T, np.concatenate(counts)
