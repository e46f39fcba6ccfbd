"""The first stage of the paper's recipe: a Laplace approximation for each column of the truncated model.

See the paper's Section S.3, and step 1 of its Algorithm 1.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from pytrace.engine.ep.patterns import Patterns, absences
from pytrace.engine.paper.laplace_kernel import Counts, Groups, find_modes
from pytrace.engine.paper.replicates import replicates
from pytrace.numerics.arrays import Floats, Ints
from pytrace.numerics.probit import MAX_FACTORS
from pytrace.numerics.simd import WIDTH


def _for_kernel(values: Floats) -> Floats:
    """Kernels are compiled for each layout, and again for read-only arrays, so they are handed just one kind."""
    is_that_kind = values.dtype == float and values.flags.c_contiguous and values.flags.writeable
    return values if is_that_kind else np.array(values, float, order="C")


class Laplace(NamedTuple):
    modes: Floats
    """(pattern, coefficient)."""
    covariances: Floats
    """The inverse Hessians."""
    last_step: float
    """The longest of Newton's last steps, in standard deviations."""


def in_blocks(values: NDArray[Any]) -> NDArray[Any]:
    """(column, entry) as (block, entry, column), with the last column repeated to fill the last block."""
    blocks = -(-len(values) // WIDTH)
    filled = values[np.minimum(np.arange(blocks * WIDTH), len(values) - 1)]
    return np.ascontiguousarray(filled.reshape(blocks, WIDTH, values.shape[1]).transpose(0, 2, 1))


def by_column(blocks: Floats, count: int) -> Floats:
    """The reverse of `in_blocks`, for so many columns."""
    return blocks.transpose(0, 2, 1).reshape(blocks.shape[0] * WIDTH, -1)[:count]


class Columns:
    """The p columns: the seen species, then `spare` columns of zeros. Equal ones are fitted once."""

    def __init__(self, patterns: Patterns, spare: int, x: Floats, offset: Floats) -> None:
        self.signs = np.hstack([patterns.signs(), absences(patterns.assessed, slice(0, 1))])
        self.pattern: Ints = np.append(patterns.of_species, np.full(spare, len(patterns)))
        self.x = _for_kernel(x)
        self.offset = _for_kernel(offset)
        order, bounds = replicates(np.column_stack([x, offset]), MAX_FACTORS)
        starts = bounds[:-1]
        first = order[starts]
        self.groups = Groups(_for_kernel(x[first]), _for_kernel(offset[first]), np.diff(bounds))
        outcomes = [np.add.reduceat(self.signs[order] == sign, starts, dtype=np.int8) for sign in (1, -1)]
        self._counts = np.stack(outcomes, axis=1).reshape(2 * len(starts), -1).T
        self.distinct_counts: Counts = in_blocks(self._counts)

    @cached_property
    def all_counts(self) -> Counts:
        return in_blocks(self._counts[self.pattern])

    def start(self) -> Floats:
        """(pattern, coefficient): the probit of the prevalence, and no responses."""
        prevalence = ((self.signs > 0).sum(axis=0) + 0.5) / ((self.signs != 0).sum(axis=0) + 1)
        coefficients = np.zeros((len(prevalence), self.x.shape[1]))
        coefficients[:, 0] = ndtri(prevalence) - self.offset.mean()
        return coefficients

    def approximate(self, mean: Floats, covariance: Floats, start: Floats, tolerance: float) -> Laplace:
        """Under the prior N(mean, covariance)."""
        count, size = start.shape
        modes = in_blocks(start)
        roots, last_step = find_modes(
            self.distinct_counts, self.groups, mean, np.linalg.inv(covariance), modes, tolerance
        )
        inverse_roots = np.linalg.inv(roots.transpose(0, 3, 1, 2).reshape(-1, size, size)[:count])
        return Laplace(by_column(modes, count), inverse_roots.transpose(0, 2, 1) @ inverse_roots, last_step)
