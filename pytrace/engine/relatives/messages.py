"""Normal laws, and normal likelihoods, of a vector that each species has."""

from typing import NamedTuple

import numpy as np

from pytrace.engine.relatives.kernel import upwards
from pytrace.numerics.arrays import Floats, Ints, diagonals, matvec, transposed, with_eigenvalues


class Normals(NamedTuple):
    mean: Floats
    """(species, direction)."""
    covariance: Floats

    @classmethod
    def standard(cls, count: int, size: int) -> "Normals":
        return cls(np.zeros((count, size)), np.tile(np.eye(size), (count, 1, 1)))

    def of(self, species: slice | Ints) -> "Normals":
        return Normals(self.mean[species], self.covariance[species])

    def pooled(self, weights: Floats | None = None) -> "Normals":
        """One law, with the moments of their mixture."""
        mean = np.average(self.mean, axis=0, weights=weights)
        centred = self.mean - mean
        second_moments = self.covariance + centred[:, :, None] * centred[:, None, :]
        return Normals(mean[None], np.average(second_moments, axis=0, weights=weights)[None])

    def along(self, directions: slice) -> "Normals":
        return Normals(self.mean[:, directions], self.covariance[:, directions, directions])

    def rotated(self, axes: Floats) -> "Normals":
        """Of axes v."""
        return Normals(self.mean @ axes.T, axes @ self.covariance @ axes.T)

    def at_most_standard(self) -> "Normals":
        """With no variance above 1, in any direction."""
        eigenvalues, axes = np.linalg.eigh(self.covariance)
        return Normals(self.mean, with_eigenvalues(axes, np.minimum(eigenvalues, 1)))

    def plus(self, variances: Floats) -> "Normals":
        """With independent noise of these variances."""
        return Normals(self.mean, self.covariance + variances[:, :, None] * np.eye(variances.shape[1]))

    def times(self, messages: "Messages") -> "Normals":
        """The posteriors, if these are the priors. A prior may have no variance."""
        identity = np.eye(self.mean.shape[1])
        covariance = inverses(identity + self.covariance @ messages.precision) @ self.covariance
        return Normals(self.mean + matvec(covariance, messages.slope(self.mean)), covariance)

    def log_integral(self, messages: "Messages") -> Floats:
        """Of each density times its message."""
        slope = messages.slope(self.mean)
        at_mean = np.sum((messages.shift + slope) * self.mean, axis=1)
        by_slope = np.sum(slope * (self.times(messages).mean - self.mean), axis=1)
        log_volume = np.linalg.slogdet(np.eye(slope.shape[1]) + self.covariance @ messages.precision)[1]
        return np.asarray((at_mean + by_slope - log_volume) / 2)

    def as_messages(self) -> "Messages":
        precision = inverses(self.covariance)
        return Messages(matvec(precision, self.mean), precision)


class Messages(NamedTuple):
    """exp(shift'u - u'precision u / 2), for each species."""

    shift: Floats
    """(species, direction)."""
    precision: Floats

    @classmethod
    def flat(cls, count: int, size: int) -> "Messages":
        return cls(np.zeros((count, size)), np.zeros((count, size, size)))

    def over(self, other: "Messages") -> "Messages":
        return Messages(self.shift - other.shift, self.precision - other.precision)

    def times(self, other: "Messages") -> "Messages":
        return Messages(self.shift + other.shift, self.precision + other.precision)

    def mixed(self, weights: Floats) -> "Messages":
        """A weighted geometric mean for each row of weights."""
        return Messages(weights @ self.shift, np.tensordot(weights, self.precision, 1))

    def inverse(self) -> "Messages":
        return Messages(-self.shift, -self.precision)

    def slope(self, at: Floats) -> Floats:
        """The gradient of the log."""
        return self.shift - matvec(self.precision, at)

    def rotated(self, axes: Floats) -> "Messages":
        """About v, where u = axes v."""
        return Messages(self.shift @ axes, axes.T @ self.precision @ axes)

    def concave(self, at: Floats, max_pull: float = np.inf) -> "Messages":
        """With the same slope at these points, and a peak within `max_pull` of its standard deviations of them."""
        eigenvalues, axes = np.linalg.eigh(self.precision)
        slope = self.slope(at)
        least = (matvec(transposed(axes), slope) / max_pull) ** 2
        precision = with_eigenvalues(axes, np.maximum(eigenvalues, least))
        return Messages(slope + matvec(precision, at), precision)

    def widened(self, variances: Floats) -> tuple["Messages", Floats]:
        """About a prior mean, where the prior has these variances; and the log of each constant factor. Eq. 9.6."""
        shift = np.array(self.shift[:, :, None], order="C")
        precision = np.array(self.precision, order="C")
        no_parents = np.full(len(shift), -1)
        log_determinants = upwards(no_parents, np.ascontiguousarray(variances), precision, shift)
        squares = np.sum(self.shift * variances * shift[:, :, 0], axis=1)
        return Messages(shift[:, :, 0], precision), (squares - log_determinants) / 2

    def by_variances(self, at: Normals) -> Floats:
        """Of widened messages: the derivative of the log by each variance, averaged over these means. Eq. 9.9."""
        spread = np.einsum("jab,jab->ja", self.precision @ at.covariance, self.precision)
        return np.asarray((self.slope(at.mean) ** 2 + spread - diagonals(self.precision)) / 2)


def outer(first: Floats, second: Floats) -> Floats:
    """For each species."""
    return first[:, :, None] * second[:, None, :]


def inverses(matrices: Floats) -> Floats:
    """LAPACK takes a hundred times as long over matrices of one number."""
    return np.asarray(1 / matrices if matrices.shape[-1] == 1 else np.linalg.inv(matrices))
