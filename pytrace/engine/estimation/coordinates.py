"""The coordinates in which the optimiser moves phi, and the expected information of Psi in them (eq. 5.20 and 5.21).

The prior is stated for the factor D U of Psi's inverse. A real community's responses are strongly correlated, and in
D and U the likelihood is then a narrow, bent valley. In S = (D U)^-1, for which Psi = S'S, it is nearly straight.
The coordinates are phi with the log of S's diagonal in place of log D, and its other entries in place of U.
The likelihood also has a ridge that is straight in kappa and delta, so delta's coordinate is its log only near zero.
"""

import numpy as np
from scipy.special import expit

from pytrace.engine.model.hyperparameters import Parameterisation
from pytrace.numerics.arrays import Floats, diagonals


def _softplus(x: Floats) -> Floats:
    return np.asarray(np.logaddexp(0, x))


def _inverse_softplus(y: Floats) -> Floats:
    return np.asarray(y + np.log(-np.expm1(-y)))


class Coordinates:
    def __init__(self, parameterisation: Parameterisation) -> None:
        self._parts = parameterisation.parts
        self._below = parameterisation.below
        places = parameterisation.parts(np.arange(len(parameterisation)))
        self.of_root = np.append(places.log_d, places.u)
        """Where S is among the coordinates."""
        self._size = len(places.log_d)
        self._rows = np.append(np.arange(self._size), self._below[0])
        self._columns = np.append(np.arange(self._size), self._below[1])
        self._is_diagonal = len(places.u) == 0

    def _root(self, coordinates: Floats) -> Floats:
        """S."""
        parts = self._parts(coordinates)
        root = np.diag(np.exp(parts.log_d))
        root[self._below] = parts.u
        return root

    def of(self, phi: Floats) -> Floats:
        coordinates = phi.copy()
        parts = self._parts(coordinates)
        parts.tail[1:] = _inverse_softplus(np.exp(parts.tail[1:]))
        parts.log_d[:] *= -1
        if not self._is_diagonal:
            unit_triangle = np.eye(self._size)
            unit_triangle[self._below] = parts.u
            parts.u[:] = (np.linalg.inv(unit_triangle) * np.exp(parts.log_d))[self._below]
        return coordinates

    def phi(self, coordinates: Floats) -> Floats:
        phi = coordinates.copy()
        parts = self._parts(phi)
        parts.tail[1:] = np.log(_softplus(parts.tail[1:]))
        if not self._is_diagonal:
            parts.u[:] = np.linalg.inv(self._root(coordinates) / np.exp(parts.log_d))[self._below]
        parts.log_d[:] *= -1
        return phi

    def _relative_changes(self, root: Floats) -> Floats:
        """(coordinate of S, response, response): the E for which a small step changes S by E S."""
        sizes = np.append(np.diag(root), np.ones(len(self._below[0])))
        changes = np.zeros((len(sizes), self._size, self._size))
        changes[np.arange(len(sizes)), self._rows] = sizes[:, None] * np.linalg.inv(root)[self._columns]
        return changes

    def gradient(self, coordinates: Floats, by_phi: Floats) -> Floats:
        """From one by phi, or from a stack of them."""
        gradient = by_phi.copy()
        parts = self._parts(gradient)
        of_delta = self._parts(coordinates).tail[1:]
        parts.tail[..., 1:] *= expit(of_delta) / _softplus(of_delta)
        parts.log_d[:] *= -1
        if self._is_diagonal:
            return gradient
        root = self._root(coordinates)
        sds = np.diag(root)
        unit_triangle = np.linalg.inv(root / sds)
        by_u = np.zeros((*by_phi.shape[:-1], self._size, self._size))
        by_u[..., *self._below] = parts.u
        # A change of S by E S changes log D by -diag(E), and U by diag(E) U - U E.
        by_change = (parts.log_d + np.sum(by_u * unit_triangle, axis=-1))[..., None] * np.eye(self._size)
        by_change -= unit_triangle.T @ by_u
        by_root = np.tril(by_change) @ (unit_triangle.T / sds)
        parts.log_d[:] = diagonals(by_root) * sds
        parts.u[:] = by_root[..., *self._below]
        return gradient

    def jacobian(self, coordinates: Floats) -> Floats:
        """(coordinate, phi)."""
        return self.gradient(coordinates, np.eye(len(coordinates))).T

    def change_in_root(self, start: Floats, end: Floats) -> tuple[Floats, Floats]:
        """end - start, but with S's diagonal changing by a share of itself, not by a log. Also its slope by `end`."""
        change = end - start
        slope = np.ones(len(change))
        self._parts(slope).log_d[:] = np.exp(self._parts(change).log_d)
        self._parts(change).log_d[:] = self._parts(slope).log_d - 1
        return change, slope

    def root_information(self, coordinates: Floats, covariances: Floats, counts: Floats) -> Floats:
        """Of S, from classes of so many species, whose responses have these posterior covariances. Eq. 5.21."""
        root = self._root(coordinates)
        inverse = np.linalg.inv(root)
        reliabilities = np.eye(self._size) - inverse.T @ covariances @ inverse
        if self._is_diagonal:
            return np.asarray(2 * np.tensordot(counts, reliabilities**2, 1))
        flat = reliabilities.reshape(len(counts), -1)
        products = ((flat.T * counts) @ flat).reshape(4 * [self._size])
        a, b = self._rows[:, None], self._columns[:, None]
        c, d = self._rows, self._columns
        of_changes = products[a, c, b, d] + products[a, d, b, c]
        changes = self._relative_changes(root)[:, self._rows, self._columns]
        return np.asarray(changes @ of_changes @ changes.T)
