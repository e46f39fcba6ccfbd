"""Residuals that can show a wrong model: of each sample's richness, and of the common species (eq. 11.1).

A rare species' single cell says next to nothing, so the checks add residuals up before they judge them.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from pytrace.engine.prediction.occurrence import latent_moments, probabilities
from pytrace.engine.prediction.samples import fitted_samples, new_samples
from pytrace.numerics.arrays import TINY, Floats, Ints, Signs
from pytrace.record.record import Record

MAX_CELLS = 2_000_000
"""In a larger table, richness is that of every kth species."""
MIN_SPECIES = 200
COMMON_SPECIES = 200
MIN_PRESENCES = 3
"""And absences, of a species whose own residuals are used."""


class Effects(NamedTuple):
    """For each sample, the shared effect that its richness alone points to."""

    estimate: Floats
    noise: Floats
    """The estimate's sampling variance."""


@dataclass(frozen=True)
class Residuals:
    record: Record
    max_cells: int = MAX_CELLS

    @cached_property
    def samples(self) -> Ints:
        """Those in which something was assessed. All residuals are of these."""
        return np.flatnonzero(self.record.model.searched > 0)

    def signs(self, species: Ints) -> Signs:
        return self.record.occurrences.of_species(species).signs()[self.samples]

    @cached_property
    def common(self) -> Ints:
        """The species whose presences and absences say the most."""
        occurrences = self.record.occurrences
        absences = len(occurrences.samples) - occurrences.prevalence - np.diff(occurrences.missing.indptr)
        rarer_outcome = np.minimum(occurrences.prevalence, absences)
        best = np.argsort(-rarer_outcome, kind="stable")[:COMMON_SPECIES]
        return best[rarer_outcome[best] >= MIN_PRESENCES]

    @cached_property
    def _effects(self) -> Effects:
        model = self.record.model
        prevalence = self.record.occurrences.prevalence
        affordable = max(self.max_cells // len(self.samples), MIN_SPECIES)
        species = np.argsort(-prevalence, kind="stable")[:: -(-len(prevalence) // affordable)]
        signs = self.signs(species)
        latent = latent_moments(model, fitted_samples(model)[self.samples], species)
        sd = np.sqrt(latent.variance)
        chance = ndtr(latent.mean / sd) * (signs != 0)
        density = np.exp(-((latent.mean / sd) ** 2) / 2) / (np.sqrt(2 * np.pi) * sd) * (signs != 0)

        # A singleton was unseen until its own sample, so the seen species' chances do not count it.
        observed = np.sum((signs > 0) & (prevalence[species] > model.min_prevalence), axis=1)
        expected = np.maximum(chance.sum(axis=1), TINY)
        # Anscombe's power of 2/3 makes a count nearly normal.
        excess = 1.5 * (np.cbrt((observed + 1 / 6) ** 2 * expected) - expected)
        slope = np.maximum(density.sum(axis=1), 1e-12)
        variance = (
            np.sum(chance * (1 - chance), axis=1) + 1 / 12
        )  # that of rounding keeps tiny counts in bounds
        return Effects(model.shared.mean[self.samples] + excess / slope, variance / slope**2)

    def richness(self, ignored_levels: Collection[str] = ()) -> Floats:
        """(sample): standard normal under the model. What the ignored levels explain is left in."""
        model = self.record.model
        predictor = model.predictor.in_new_units(ignored_levels)[self.samples]
        unexplained = self._effects.estimate - model.shared.law.expected(predictor)
        variance = self._effects.noise + new_samples(model, predictor).shared_noise
        return np.asarray((unexplained - np.average(unexplained, weights=1 / variance)) / np.sqrt(variance))

    def composition(self, ignored_levels: Collection[str] = ()) -> Floats:
        """(sample, common species): presence less probability, given the sample's own effect, with mean square 1."""
        model = self.record.model
        if len(self.common) == 0:
            return np.zeros((len(self.samples), 0))
        fresh = new_samples(model, model.predictor.in_new_units(ignored_levels)[self.samples])
        noise = fresh.rows.noise - fresh.shared_noise + model.shared.variance[self.samples]
        rows = replace(fresh.rows, offset=model.rows.offset[self.samples], noise=noise)
        chance = probabilities(model, replace(fresh, rows=rows), self.common)
        signs = self.signs(self.common)
        raw = ((signs > 0) - chance) * (signs != 0)
        centred = (raw - raw.sum(axis=0) / np.count_nonzero(signs, axis=0)) * (signs != 0)
        return np.asarray(centred / np.sqrt(np.maximum(np.mean(centred**2, axis=0), TINY)))
