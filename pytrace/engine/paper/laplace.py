"""The first stage of the paper's recipe: a Laplace approximation for each column of the truncated model.

See the paper's Section S.3, and step 1 of its Algorithm 1.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from pytrace.engine.ep.integration import for_kernel
from pytrace.engine.ep.patterns import Patterns, absences
from pytrace.engine.paper.laplace_kernel import find_modes, log_likelihoods
from pytrace.numerics.arrays import Floats, Ints, Signs
from pytrace.numerics.simd import WIDTH


class Laplace(NamedTuple):
    modes: Floats
    """(pattern, coefficient)."""
    roots: Floats
    """The Hessians' lower Cholesky factors."""
    last_step: float
    """The largest of Newton's last steps, in standard deviations."""

    @property
    def covariances(self) -> Floats:
        inverses = np.linalg.inv(self.roots)
        return np.asarray(inverses.transpose(0, 2, 1) @ inverses)


def _in_blocks(values: NDArray[Any]) -> NDArray[Any]:
    """(column, entry) as (block, entry, column), with the last column repeated to fill the last block."""
    blocks = -(-len(values) // WIDTH)
    filled = values[np.minimum(np.arange(blocks * WIDTH), len(values) - 1)]
    return np.ascontiguousarray(filled.reshape(blocks, WIDTH, values.shape[1]).transpose(0, 2, 1))


class Columns:
    """The p columns: the seen species, then `spare` columns of zeros. Equal ones are fitted once."""

    def __init__(self, patterns: Patterns, spare: int, x: Floats, offset: Floats) -> None:
        self.signs = np.hstack([patterns.signs(), absences(patterns.assessed, slice(0, 1))])
        self.pattern: Ints = np.append(patterns.of_species, np.full(spare, len(patterns)))
        self.x = for_kernel(x)
        self.offset = for_kernel(offset)
        self._distinct_signs = _in_blocks(self.signs.T)

    @cached_property
    def _all_signs(self) -> Signs:
        return _in_blocks(self.signs.T[self.pattern])

    def start(self) -> Floats:
        """(pattern, coefficient): the probit of the prevalence, and no responses."""
        prevalence = ((self.signs > 0).sum(axis=0) + 0.5) / ((self.signs != 0).sum(axis=0) + 1)
        coefficients = np.zeros((len(prevalence), self.x.shape[1]))
        coefficients[:, 0] = ndtri(prevalence) - self.offset.mean()
        return coefficients

    def approximate(self, mean: Floats, covariance: Floats, start: Floats, tolerance: float) -> Laplace:
        """Under the prior N(mean, covariance)."""
        count, size = start.shape
        modes = _in_blocks(start)
        roots, last_step = find_modes(
            self._distinct_signs, self.x, self.offset, mean, np.linalg.inv(covariance), modes, tolerance
        )
        by_pattern = modes.transpose(0, 2, 1).reshape(-1, size)
        return Laplace(
            by_pattern[:count], roots.transpose(0, 3, 1, 2).reshape(-1, size, size)[:count], last_step
        )

    def log_likelihood(self, coefficients: Floats) -> Floats:
        """Of each of the p columns."""
        values = log_likelihoods(self._all_signs, self.x, self.offset, _in_blocks(coefficients))
        return values.ravel()[: len(coefficients)]
