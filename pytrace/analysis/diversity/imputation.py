"""What a full search would have found in a group's cells that were not assessed (eq. 15.13).

Only the group's own samples are used. A fit whose formula lacks the grouping would lend it the other groups' species.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csc_array, csr_array

from pytrace.numerics.arrays import TINY, Floats, Ints

IMPUTATIONS = 20
"""Their mean adds a twentieth to the variance that the missing cells give."""
GRID = 40
RAREST = 0.02
"""Presences that the rarest species of the grid expects in the whole group. Rarer ones would all be singletons too."""
COMMONEST = 8.0
"""The rate of the commonest, which an ordinary sample lacks three times in 10,000."""
EM_STEPS = 100
"""They stop short of the maximum, whose law is a few spikes, but the frequencies have long been matched."""


def _sample_sizes(present: csc_array, missing: csc_array) -> Floats:
    """Each sample's richness, over what its assessed species' prevalences lead one to expect. Both have 1 added."""
    prevalence = present.sum(axis=0) / np.maximum(present.shape[0] - missing.sum(axis=0), 1)
    expected = prevalence.sum() - missing @ prevalence
    return np.asarray((present.sum(axis=1) + 1) / (expected + 1))


def _choices(weights: Floats, rng: np.random.Generator) -> Ints:
    """A column for each row."""
    cumulative = np.cumsum(weights, axis=1)
    return np.asarray(np.sum(cumulative < rng.random((len(weights), 1)) * cumulative[:, -1:], axis=1))


@dataclass(frozen=True)
class _Mixture:
    """A species is hit in a sample a Poisson number of times, at its rate times the sample's size."""

    rates: Floats
    """(grid)."""
    gaps: csc_array
    """(sample, species): the sizes of the samples in which it was not assessed."""
    searched: Floats
    """(species): the total size of the others."""
    found: Ints
    likelihood: Floats
    """(found species, grid), up to a factor for each."""

    @classmethod
    def of(cls, present: csc_array, missing: csc_array) -> "_Mixture":
        sizes = _sample_sizes(present, missing)
        rates = np.geomspace(RAREST / len(sizes), COMMONEST, GRID)
        searched = np.maximum(sizes.sum() - sizes @ missing, 0)
        found = np.flatnonzero(present.sum(axis=0))
        hits = np.outer(sizes, rates)
        log_odds = hits + np.log(-np.expm1(-hits))
        logs = present[:, found].T @ log_odds - np.outer(searched[found], rates)
        gaps = csc_array(sparse.diags_array(sizes) @ missing)
        return cls(rates, gaps, searched, found, np.exp(logs - logs.max(axis=1, keepdims=True)))

    def drawn_law(self, rng: np.random.Generator) -> Floats:
        """(grid): the number of species, by EM from a log series, under Bayesian bootstrap weights."""
        weights = rng.exponential(size=len(self.found))
        findable = np.mean(-np.expm1(-np.outer(self.searched, self.rates)), axis=0)
        law = np.ones(GRID)
        for _ in range(EM_STEPS):
            law *= (weights / (self.likelihood @ law)) @ self.likelihood / findable
            law = np.maximum(law, np.sqrt(TINY))
        return np.asarray(law * len(self.found) / weights.sum())

    def _placed(self, species: Ints, hits: Ints, rng: np.random.Generator) -> csr_array:
        """(sample, entry): so many hits each, among the gaps of these species."""
        edges = np.append(0, np.cumsum(self.gaps.data))
        entry = np.repeat(np.arange(len(hits)), hits)
        start, stop = self.gaps.indptr[species[entry]], self.gaps.indptr[species[entry] + 1]
        cell = np.searchsorted(edges, rng.uniform(edges[start], edges[stop]), "right") - 1
        samples = self.gaps.indices[np.clip(cell, start, stop - 1)]
        return csr_array((np.ones(len(entry), bool), (samples, entry)), shape=(self.gaps.shape[0], len(hits)))

    def completed(self, present: csc_array, rng: np.random.Generator) -> csr_array:
        law = self.drawn_law(rng)
        unsearched = self.gaps.sum(axis=0)
        rate = self.rates[_choices(self.likelihood * law, rng)]
        of_found = self._placed(self.found, rng.poisson(rate * unsearched[self.found]), rng)

        # Species that occur in the gaps alone. Each has the gaps of one of the survey's species.
        expected_hits = np.outer(unsearched, self.rates)
        chance = np.exp(-np.outer(self.searched, self.rates)) * -np.expm1(-expected_hits)
        counts = rng.poisson(chance * law / len(unsearched))
        like, node = np.divmod(np.repeat(np.arange(counts.size), counts.ravel()), GRID)
        mean = expected_hits[like, node]
        first_hit = -np.log1p(rng.random(len(mean)) * np.expm1(-mean))
        overlooked = self._placed(like, 1 + rng.poisson(np.maximum(mean - first_hit, 0)), rng)
        return csr_array(sparse.hstack([present[:, self.found] + of_found, overlooked]))


def completed_tables(present: csc_array, missing: csc_array, rng: np.random.Generator) -> list[csr_array]:
    """(sample, species): the presences. If cells are missing, several draws of what a full search would give."""
    if missing.nnz == 0 or present.nnz == 0:
        return [csr_array(present)]
    mixture = _Mixture.of(present, missing)
    return [mixture.completed(present, rng) for _ in range(IMPUTATIONS)]
