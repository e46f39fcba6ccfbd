"""Presence patterns: those of the seen species, and those that stand for unseen ones."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.sparse import csc_array
from scipy.special import ndtri

from pytrace.numerics.arrays import TINY, Floats, Ints, Signs
from pytrace.numerics.sampling import GOLDEN, systematic_sample
from pytrace.numerics.simd import WIDTH

SIGHTINGS_PER_SPECIES = 4
"""Terms of eq. 3.2 that a subset keeps. Its error is then about half the Poisson error of the species' number."""
_MISSING = 1
_PRESENT = 2
"""One more than the sign, so that absences are the zeros of a sparse matrix."""


def neutral_order(present: csc_array, x: Floats) -> Ints:
    """Samples in a shuffled order that does not depend on the order they came in.

    EP's approximation to eq. 3.2 depends a little on the order of the samples, and is best when similar samples are
    not neighbours.
    """
    prevalence = np.diff(present.indptr).astype(float)
    signatures = [present @ prevalence**power for power in (2, 1, 0)]
    sorted_order = np.lexsort([*x.round(9).T, *signatures])
    shuffle = np.argsort(np.arange(len(x)) * GOLDEN % 1)
    return sorted_order[shuffle]


def probit_information(presences: Floats, assessed: Floats) -> Floats:
    """Fisher's, about the intercept of a species with so many presences, if its chance were the same everywhere."""
    chance = (presences + 0.5) / (assessed + 1)
    return np.asarray(assessed * np.exp(-(ndtri(chance) ** 2)) / (2 * np.pi * chance * (1 - chance)))


@dataclass(frozen=True)
class Patterns:
    """The distinct presence patterns of the seen species, from the rarest to the most common."""

    codes: csc_array
    """(sample, pattern)."""
    counts: Floats
    """How many species share each pattern."""
    of_species: Ints
    """Each species' pattern."""

    @classmethod
    def merge(cls, present: csc_array, missing: csc_array) -> "Patterns":
        codes = csc_array(present.astype(np.int8) * np.int8(_PRESENT) + missing.astype(np.int8))
        codes.sort_indices()
        entries = codes.indices.astype(np.int64) * 2 + codes.data - 1  # the sample and the code in one number
        as_bytes = entries.tobytes()
        ends = (codes.indptr.astype(np.int64) * entries.itemsize).tolist()
        keys = [(stop - start, as_bytes[start:stop]) for start, stop in pairwise(ends)]
        example = {key: species for species, key in enumerate(keys)}
        number = {key: position for position, key in enumerate(sorted(example))}
        of_species = np.array([number[key] for key in keys], dtype=np.intp)
        distinct = csc_array(codes[:, [example[key] for key in number]])
        return cls(distinct, np.bincount(of_species).astype(float), of_species)

    def __len__(self) -> int:
        return len(self.counts)

    def subset(self, wanted: int) -> "Patterns":
        """Some of the patterns, common ones by preference, weighted to stand for them all."""
        entries = np.diff(self.codes.indptr)
        picked, probabilities = systematic_sample(self.counts * np.sqrt(entries), wanted)
        weights = self.counts[picked] / probabilities
        counts = weights * self.counts.sum() / weights.sum()
        return Patterns(csc_array(self.codes[:, picked]), counts, np.zeros(0, np.intp))

    def likely_sightings(self) -> tuple[Ints, Floats]:
        """Samples whose first sightings stand for all the terms of eq. 3.2, and their weights.

        Late samples bring few species. So each doubling of the effort keeps only a few terms for each species that
        it did bring, from its richer samples by preference.
        """
        count = self.codes.shape[0]
        presences = np.where(self.codes.data == _PRESENT, self.codes.indices, count)
        found_first = np.bincount(np.minimum.reduceat(presences, self.codes.indptr[:-1]), self.counts, count)
        assessed = self.assessed
        sizes = self.occupied + assessed * self.occupied.mean() + TINY
        ends = np.minimum(WIDTH * 2 ** np.arange(count.bit_length()), count)
        picked = []
        weights = []
        for start, stop in pairwise(np.unique([0, *ends, count])):
            wanted = max(WIDTH, SIGHTINGS_PER_SPECIES * found_first[start:stop].sum())
            some, probabilities = systematic_sample(sizes[start:stop], wanted)
            picked.append(start + some)
            weights.append(assessed[start + some] / probabilities)
        return np.concatenate(picked), np.concatenate(weights)

    def signs(self, patterns: slice | None = None) -> Signs:
        """(sample, pattern)."""
        patterns = patterns or slice(0, len(self))
        starts = self.codes.indptr[patterns.start : patterns.stop + 1]
        entries = slice(starts[0], starts[-1])
        columns = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
        signs = np.full((self.codes.shape[0], len(starts) - 1), -1, dtype=np.int8)
        signs[self.codes.indices[entries], columns] = self.codes.data[entries] - 1
        return signs

    @property
    def information(self) -> Floats:
        """(pattern): see `probit_information`."""
        return probit_information(self._cells(_PRESENT), self.codes.shape[0] - self._cells(_MISSING))

    def _cells(self, code: int) -> Ints:
        """(pattern): how many have this code."""
        patterns = np.repeat(np.arange(len(self)), np.diff(self.codes.indptr))
        return np.bincount(patterns[self.codes.data == code], minlength=len(self))

    def _share(self, code: int) -> Floats:
        species = np.repeat(self.counts, np.diff(self.codes.indptr)) * (self.codes.data == code)
        return np.asarray(np.bincount(self.codes.indices, species, self.codes.shape[0]) / self.counts.sum())

    @property
    def assessed(self) -> Floats:
        """The share of the species that were looked for in each sample."""
        return 1 - self._share(_MISSING)

    @property
    def occupied(self) -> Floats:
        """The share of the species that were found in each sample."""
        return self._share(_PRESENT)


def absences(assessed: Floats, patterns: slice | Ints) -> Signs:
    """(sample, pattern) signs of species that were never found.

    Nobody knows where an unseen species was looked for. It is taken to be missing from a sample as often
    as the seen ones are, with the gaps spread evenly over the patterns.
    """
    numbers = np.r_[patterns]
    if assessed.min(initial=1.0) == 1:
        return np.full((len(assessed), len(numbers)), -1, dtype=np.int8)
    samples = np.arange(len(assessed))[:, None]
    uniforms = (samples * np.sqrt(2) + numbers * GOLDEN) % 1
    return np.where(uniforms < assessed[:, None], -1, 0).astype(np.int8)


def first_sightings(assessed: Floats, samples: slice | Ints) -> Signs:
    """(sample, pattern) signs for "first found in sample i", for these rising i (eq. 3.2). Later rows are cut."""
    samples = np.r_[samples]
    signs = absences(assessed[: samples[-1] + 1], samples)
    signs[samples[0] :] *= np.arange(samples[0], len(signs))[:, None] < samples
    signs[samples, np.arange(len(samples))] = 1
    return signs
