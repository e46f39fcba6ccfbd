"""Posterior draws of a species' mean occurrence probability over sets of samples (eq. 14.1).

The mean's probit is taken as linear in all that is uncertain. So a draw costs the same however many the samples,
and for a set of one sample it is exact.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from pytrace.engine.prediction.draws import Draws, Stream, generator
from pytrace.engine.prediction.occurrence import latent_moments, squared_loadings
from pytrace.engine.prediction.samples import Samples
from pytrace.numerics.arrays import TINY, Floats, Ints, with_eigenvalues
from pytrace.numerics.basis import Basis
from pytrace.numerics.normal import normal_density

MAX_PROBIT = 8.0
"""Beyond it a probability rounds to 1."""
MAX_UNCERTAIN_SHARE = 0.99
"""Of a probit's variance. The share is below 1, but its estimate from the draws need not be."""


class MeanProbabilities(NamedTuple):
    mean: Floats
    """(set, species): exact."""
    draws: Floats
    """(set, species, draw)."""


def _sums_by(groups: Ints, count: int, slopes: Floats) -> Floats:
    """(set, group, species), from (set, sample, species). Groups from `count` on are left out."""
    members = Basis.indicators(groups, count).known.T
    return np.array([members @ of_set for of_set in slopes])


@dataclass(frozen=True)
class Averages:
    draws: Draws
    samples: Samples
    weights: Floats
    """(set, sample): each row adds up to 1."""
    places: Ints
    """(sample): those with the same number share what is uncertain of the fields."""

    @cached_property
    def offset_errors(self) -> Floats:
        """(sample, draw)."""
        samples = self.samples
        of_law = self.draws.offsets(replace(samples, estimation_variance=np.zeros(len(samples))))
        rng = generator(self.draws.seed, Stream.AVERAGES)
        of_places = rng.standard_normal((self.places.max() + 1, len(self.draws)))[self.places]
        of_fields = np.sqrt(samples.estimation_variance)[:, None] * of_places
        return np.asarray(of_law - samples.rows.offset[:, None] + of_fields)

    def _own_errors(self, block: slice, by_unit: Floats, slopes: Floats) -> Floats:
        """(set, species, draw): from a species' effects in known units given b, and from the fields' scores."""
        model = self.draws.model
        species = model.species[block]
        by_score = slopes * np.sqrt(self.samples.field_score_variance @ squared_loadings(model, species).T)
        parts = [
            by_unit * np.sqrt(species.unit_variance.T),
            _sums_by(self.places, self.places.max() + 1, by_score),
        ]
        covariance = np.einsum("sgj,tgj->jst", *[np.concatenate(parts, axis=1)] * 2)
        variances, axes = np.linalg.eigh(covariance)
        root = with_eigenvalues(axes, np.sqrt(np.maximum(variances, 0)))
        rng = generator(self.draws.seed, Stream.AVERAGES, block.start)
        normals = rng.standard_normal((len(species), len(self.weights), len(self.draws)))
        return np.asarray((root @ normals).transpose(1, 0, 2))

    def of_species(self, block: slice) -> MeanProbabilities:
        model = self.draws.model
        species = model.species[block]
        rows = self.samples.rows
        latent = latent_moments(model, self.samples, block)
        z = latent.mean / np.sqrt(latent.variance)
        mean = self.weights @ ndtr(z)
        slopes = (
            self.weights[:, :, None] * normal_density(z) / np.sqrt(latent.variance)
        )  # (set, sample, species)

        units = np.zeros(len(rows), np.intp) if rows.unit is None else rows.unit
        by_unit = _sums_by(units, species.unit_count, slopes)
        by_b = slopes.transpose(0, 2, 1) @ rows.x - np.einsum("sgj,jga->sja", by_unit, species.unit_slope)
        errors = np.einsum("sja,jad->sjd", by_b, self.draws.coefficients(block) - species.mean[:, :, None])
        errors += slopes.transpose(0, 2, 1) @ self.offset_errors + self._own_errors(block, by_unit, slopes)

        probit = np.minimum(ndtri(np.clip(mean, TINY, 1)), MAX_PROBIT)[:, :, None]
        errors /= normal_density(probit)
        errors -= errors.mean(axis=2, keepdims=True)
        uncertain_share = np.minimum(errors.var(axis=2, keepdims=True), MAX_UNCERTAIN_SHARE)
        return MeanProbabilities(mean, ndtr((probit + errors) / np.sqrt(1 - uncertain_share)))  # eq. 14.1
