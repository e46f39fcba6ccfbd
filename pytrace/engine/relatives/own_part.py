"""From what a species' records say of its own vector to what they say of the mean that it shares (eq. 9.5).

The vector is v = mean + slope * commonness + its own normal part. Commonness is known only roughly, so the
likelihoods are of (d, v), where d is its standard normal error.
"""

from typing import NamedTuple

import numpy as np

from pytrace.engine.relatives.messages import Messages, Normals, outer
from pytrace.numerics.arrays import Floats, matvec

MIN_ERROR_PRECISION = 0.1
"""Of d. A species' records leave it near 1, unless the approximations fail."""
MAX_PULL = 3.0
"""In standard errors. A likelihood with a slope and no curvature would fit better the further its clade lay out."""


def conditional(normals: Normals, on_error: Floats) -> Messages:
    """About (d, v): the density of v, whose mean moves with d by this (species, direction) slope."""
    shift, precision = normals.as_messages()
    coupling = matvec(precision, on_error)
    joint = Messages.flat(len(shift), 1 + shift.shape[1])
    joint.shift[:, 0] = -np.sum(on_error * shift, axis=1)
    joint.shift[:, 1:] = shift
    joint.precision[:, 0, 0] = np.sum(on_error * coupling, axis=1)
    joint.precision[:, 0, 1:] = joint.precision[:, 1:, 0] = -coupling
    joint.precision[:, 1:, 1:] = precision
    return joint


class Likelihoods(NamedTuple):
    records: Messages
    """About (d, v)."""
    selection: Messages
    """Of the species' having been seen, which divides them."""
    commonness: Floats
    """(species): its posterior mean."""
    error: Floats
    """(species): its posterior standard deviation."""

    def concave(self, at: Floats) -> "Likelihoods":
        """With records that, given the selection, do not curve upwards. Their slope at these vectors stays."""
        given_seen = self.records.over(self.selection)
        given_seen.precision[:, 0, 0] += 1 - MIN_ERROR_PRECISION
        given_seen = given_seen.concave(np.pad(at, ((0, 0), (1, 0))), MAX_PULL)
        given_seen.precision[:, 0, 0] -= 1 - MIN_ERROR_PRECISION
        return self._replace(records=given_seen.times(self.selection))

    def rotated(self, axes: Floats) -> "Likelihoods":
        joint = np.eye(1 + len(axes))
        joint[1:, 1:] = axes
        return self._replace(records=self.records.rotated(joint), selection=self.selection.rotated(joint))


class OwnParts:
    """With each species' own part, of these (species, direction) variances, and its d integrated out."""

    def __init__(self, likelihoods: Likelihoods, variances: Floats, slope: Floats) -> None:
        self._likelihoods = likelihoods
        padded = np.pad(variances, ((0, 0), (1, 0)))
        self._records, of_records = likelihoods.records.widened(padded)
        self._selection, of_selection = likelihoods.selection.widened(padded)
        shift, precision = self._given_seen = self._records.over(self._selection)

        # The prior mean of v is mean + offset + on_error * d.
        self._offset = np.outer(likelihoods.commonness, slope)
        self._on_error = np.outer(likelihoods.error, slope)
        of_mean = Messages(shift[:, 1:], precision[:, 1:, 1:])
        mean_shift = of_mean.slope(self._offset)
        coupling = precision[:, 0, 1:] + matvec(of_mean.precision, self._on_error)
        error_shift = shift[:, 0] + _dots(self._on_error, of_mean.shift) - _dots(coupling, self._offset)
        error_precision = 1 + precision[:, 0, 0] + _dots(self._on_error, precision[:, 0, 1:] + coupling)

        # Given the mean, d is normal.
        self._error_variance = 1 / error_precision
        self._error_intercept = error_shift / error_precision
        self._error_slope = -coupling / error_precision[:, None]
        self.messages = Messages(
            mean_shift + self._error_slope * error_shift[:, None],
            of_mean.precision + outer(self._error_slope, coupling),
        )
        """About each species' mean."""
        of_offset = _dots(self._offset, of_mean.shift + mean_shift)
        of_error = error_shift * self._error_intercept - np.log(error_precision)
        self.log_constant = float(np.sum(of_records - of_selection + (of_offset + of_error) / 2))

    def _joint(self, means: Normals) -> Normals:
        """The posterior of d and of the prior mean of v."""
        error_mean = self._error_intercept + _dots(self._error_slope, means.mean)
        with_mean = matvec(means.covariance, self._error_slope)
        error_variance = self._error_variance + _dots(self._error_slope, with_mean)
        with_sum = with_mean + self._on_error * error_variance[:, None]
        covariance = np.empty_like(self._given_seen.precision)
        covariance[:, 0, 0] = error_variance
        covariance[:, 0, 1:] = covariance[:, 1:, 0] = with_sum
        covariance[:, 1:, 1:] = (
            means.covariance + outer(self._on_error, with_sum) + outer(with_mean, self._on_error)
        )
        mean = means.mean + self._offset + self._on_error * error_mean[:, None]
        return Normals(np.column_stack([error_mean, mean]), covariance)

    def gradients(self, means: Normals) -> tuple[Floats, Floats]:
        """(species, direction): of the log evidence by the variances, and by the slope. Eq. 9.9."""
        joint = self._joint(means)
        by_variances = self._records.by_variances(joint) - self._selection.by_variances(joint)
        _, _, commonness, error = self._likelihoods
        by_slope = (commonness + error * joint.mean[:, 0])[:, None] * self._given_seen.slope(joint.mean)
        by_slope -= error[:, None] * matvec(self._given_seen.precision, joint.covariance[:, 0])
        return by_variances[:, 1:], by_slope[:, 1:]


def _dots(first: Floats, second: Floats) -> Floats:
    return np.asarray(np.einsum("ja,ja->j", first, second))
