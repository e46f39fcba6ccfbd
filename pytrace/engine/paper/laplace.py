"""The first stage of the paper's recipe: a Laplace approximation for each column of the truncated model."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from pytrace.engine.ep.patterns import Incidence, absences
from pytrace.engine.paper.laplace_kernel import find_modes, log_likelihoods
from pytrace.numerics.arrays import Floats, Ints, Signs
from pytrace.numerics.simd import LANES


def _in_lanes(values: NDArray[Any]) -> NDArray[Any]:
    """(column, entry) as (block, entry, lane), with the last column repeated to fill the last block."""
    filled = values[np.minimum(np.arange(-(-len(values) // LANES) * LANES), len(values) - 1)]
    return np.ascontiguousarray(filled.reshape(-1, LANES, values.shape[1]).transpose(0, 2, 1))


class Columns:
    """The p columns: the seen species, then `spare` columns of zeros. Equal ones are fitted once."""

    def __init__(self, incidence: Incidence, spare: int, x: Floats, offset: Floats) -> None:
        self.signs = np.hstack([incidence.signs(), absences(incidence.assessed, slice(0, 1))])
        self.pattern: Ints = np.append(incidence.pattern, np.full(spare, len(incidence)))
        self.x, self.offset = (np.require(array, float, ("C", "W")) for array in (x, offset))
        self._distinct = _in_lanes(self.signs.T)
        self._every: Signs | None = None

    def start(self) -> Floats:
        """(pattern, coefficient)."""
        level = ndtri(((self.signs > 0).sum(axis=0) + 0.5) / ((self.signs != 0).sum(axis=0) + 1))
        return np.pad(level[:, None] - self.offset.mean(), ((0, 0), (0, self.x.shape[1] - 1)))

    def approximate(
        self, mean: Floats, covariance: Floats, start: Floats, tolerance: float
    ) -> tuple[Floats, Floats, float]:
        """By pattern, the mode and inverse Hessian under the prior N(mean, covariance); and the last step."""
        precision, modes, size = np.linalg.inv(covariance), _in_lanes(start), len(mean)
        inverses, step = find_modes(
            self._distinct, self.x, self.offset, precision, precision @ mean, modes, tolerance
        )
        used = len(start)
        return (
            modes.transpose(0, 2, 1).reshape(-1, size)[:used],
            inverses.reshape(-1, size, size)[:used],
            step,
        )

    def log_likelihood(self, coefficients: Floats) -> Floats:
        """Of each of the p columns."""
        if self._every is None:
            self._every = _in_lanes(self.signs.T[self.pattern])
        return log_likelihoods(self._every, self.x, self.offset, _in_lanes(coefficients)).ravel()[
            : len(coefficients)
        ]
