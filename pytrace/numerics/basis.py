"""A basis: the columns that a random term multiplies by its weights."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from pytrace.numerics.arrays import Floats, Ints


def is_nested(inner: Ints, outer: Ints) -> bool:
    """Whether each of the samples' `inner` units lies within one of the `outer`."""
    return len(np.unique([inner, outer], axis=1).T) == len(np.unique(inner))


@dataclass(frozen=True)
class Basis:
    """Columns evaluated at some samples. Scale them so that a fitted row's squares add up to about 1.

    The first `width` columns are those of the fitted samples. New samples may use further, *novel* columns,
    such as that of a trap which was never visited. Nothing has been learned of those columns' weights.
    """

    matrix: csr_array
    """(sample, column)."""
    width: int
    units: Ints | None = None
    """If each row is a single 1: its column."""
    points: Floats | None = None
    """(sample, axis): in a field's basis, each sample's place or time. NaN stands for any of them."""

    @classmethod
    def dense(cls, columns: Floats) -> "Basis":
        return cls(csr_array(columns), columns.shape[1])

    @classmethod
    def indicators(cls, units: Ints, width: int, points: Floats | None = None) -> "Basis":
        count = len(units)
        shape = (count, max(width, int(units.max(initial=-1)) + 1))
        matrix = csr_array((np.ones(count), units, np.arange(count + 1)), shape=shape)
        return cls(matrix, width, units, points)

    @classmethod
    def identity(cls, count: int) -> "Basis":
        return cls.indicators(np.arange(count), count)

    def novel(self, count: int) -> "Basis":
        """At samples that share nothing with the fitted ones, or with one another."""
        anywhere = None if self.points is None else np.full((count, self.points.shape[1]), np.nan)
        own_columns = Basis.indicators(self.width + np.arange(count), self.width, anywhere)
        return (
            own_columns if self.units is not None else Basis(own_columns.matrix, self.width, None, anywhere)
        )

    def __getitem__(self, samples: slice | Ints) -> "Basis":
        points = None if self.points is None else self.points[samples]
        if self.units is not None:
            return Basis.indicators(self.units[samples], self.width, points)
        return Basis(
            csr_array(self.matrix[np.arange(self.matrix.shape[0])[samples]]), self.width, None, points
        )

    def is_nested_in(self, other: "Basis") -> bool:
        """Whether both are of units, and each of these lies within one of the other's."""
        if self.units is None or other.units is None:
            return False
        return is_nested(self.units, other.units)

    @property
    def known(self) -> csr_array:
        """The columns of the fitted samples."""
        return self.matrix if self.matrix.shape[1] == self.width else self.matrix[:, : self.width]

    @property
    def novel_columns(self) -> csr_array:
        return self.matrix[:, self.width :]

    @property
    def novel_variance(self) -> Floats:
        """(sample): the variance that the novel columns add, if their weights have variance 1."""
        return np.asarray(self.novel_columns.power(2).sum(axis=1))
