"""A presence table as the engine reads it: equal species merged, in an order that the data alone fix."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array

from pytrace.numerics.arrays import Floats, Ints, Signs


def neutral_order(present: csc_array, x: Floats) -> Ints:
    """Samples in a shuffled order that does not depend on the order they came in.

    EP's approximation to the total rate of discovery depends a little on the order of the samples, and is
    best when similar samples are not neighbours.
    """
    prevalence = np.diff(present.indptr).astype(float)
    keys = [present @ prevalence**power for power in (2, 1, 0)]
    order = np.lexsort([*x.round(9).T, *keys])
    return order[np.argsort(np.arange(len(order)) * (np.sqrt(5) - 1) / 2 % 1)]


def pick(worth: Floats, wanted: float) -> tuple[Ints, Floats]:
    """About `wanted` positions, evenly spaced with chances in proportion to their worth; and those chances."""
    chances = np.ones(len(worth))
    for _ in range(30 if len(worth) > wanted else 0):
        worth = worth * wanted / np.minimum(worth, 1).sum()
        chances = np.minimum(worth, 1)
    picked = np.flatnonzero(np.diff(np.floor(np.append(0, np.cumsum(chances)) + 0.5)))
    return picked, chances[picked]


@dataclass(frozen=True)
class Incidence:
    """Distinct presence patterns, from the rarest to the most common."""

    signed: csc_array
    """(sample, pattern): 2 where present, 1 where not assessed. One less is the pattern's sign."""
    counts: Floats
    """How many species share each pattern."""
    pattern: Ints
    """Each species' pattern."""

    @classmethod
    def merge(cls, present: csc_array, missing: csc_array) -> "Incidence":
        signed = csc_array(present.astype(np.int8) * np.int8(2) + missing.astype(np.int8))
        signed.sort_indices()
        codes = signed.indices.astype(np.int64) * 2 + signed.data - 1
        keys = [(len(column), column.tobytes()) for column in np.split(codes, signed.indptr[1:-1])]
        example = {key: species for species, key in enumerate(keys)}
        number = {key: position for position, key in enumerate(sorted(example))}
        pattern = np.array([number[key] for key in keys], dtype=np.intp)
        distinct = csc_array(signed[:, [example[key] for key in number]])
        return cls(distinct, np.bincount(pattern).astype(float), pattern)

    def __len__(self) -> int:
        return len(self.counts)

    def subset(self, wanted: int) -> "Incidence":
        """Some of the patterns, common ones by preference, weighted to stand for them all."""
        picked, chances = pick(self.counts * np.sqrt(np.diff(self.signed.indptr)), wanted)
        counts = self.counts[picked] / chances
        return Incidence(
            csc_array(self.signed[:, picked]), counts * self.counts.sum() / counts.sum(), np.zeros(0, np.intp)
        )

    def signs(self, which: slice | None = None) -> Signs:
        """(sample, pattern)."""
        which = which or slice(0, len(self))
        starts = self.signed.indptr[which.start : which.stop + 1]
        signs = np.full((self.signed.shape[0], len(starts) - 1), -1, dtype=np.int8)
        entries = slice(starts[0], starts[-1])
        columns = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
        signs[self.signed.indices[entries], columns] = self.signed.data[entries] - 1
        return signs

    def _share(self, code: int) -> Floats:
        weights = np.repeat(self.counts, np.diff(self.signed.indptr)) * (self.signed.data == code)
        return np.asarray(np.bincount(self.signed.indices, weights, self.signed.shape[0]) / self.counts.sum())

    @property
    def assessed(self) -> Floats:
        """The share of the species that were looked for in each sample."""
        return 1 - self._share(1)

    @property
    def occupied(self) -> Floats:
        """The share of the species that were found in each sample."""
        return self._share(2)


def absences(assessed: Floats, patterns: slice) -> Signs:
    """(sample, pattern) signs of species that were never found.

    Nobody knows where an unseen species was looked for. It is taken to be missing from a sample as often
    as the seen ones are, with the gaps spread evenly over the patterns.
    """
    if assessed.min(initial=1.0) == 1:
        return np.full((len(assessed), patterns.stop - patterns.start), -1, dtype=np.int8)
    samples, lanes = np.arange(len(assessed))[:, None], np.arange(patterns.start, patterns.stop)
    dither = (samples * np.sqrt(2) + lanes * (np.sqrt(5) - 1) / 2) % 1
    return np.where(dither < assessed[:, None], -1, 0).astype(np.int8)


def first_sightings(assessed: Floats, which: slice) -> Signs:
    """(sample, pattern) signs for "first found in sample i", for each i in `which`. Later rows are cut."""
    signs = absences(assessed[: which.stop], which)
    signs[which] = np.triu(signs[which], 1)
    np.fill_diagonal(signs[which], 1)
    return signs
