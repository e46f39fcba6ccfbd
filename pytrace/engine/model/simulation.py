"""Exact simulation of the untruncated model: every species that some sample holds, and no other."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.special import log_ndtr, ndtri_exp

from pytrace.engine.model.intensity import Intensity
from pytrace.engine.model.rows import Rows
from pytrace.numerics.arrays import BLOCK_CELLS, Flags, Floats, Ints, spans


class Community(NamedTuple):
    coefficients: Floats
    """(species, coefficient)."""
    presences: coo_array
    """(sample, species)."""


def _species_in(sample: Rows, intensity: Intensity, rng: np.random.Generator) -> Floats:
    """The coefficients of the species in one sample: a latent value above zero, then b given that value."""
    x = sample.x[0]
    covariance = np.linalg.inv(intensity.precision)
    mean = covariance @ intensity.shift
    covariance_with_latent = covariance @ x
    latent_sd = np.sqrt(sample.noise[0] + x @ covariance_with_latent)
    count = rng.poisson(np.exp(intensity.log_richness(sample)[0]))

    threshold = (x @ mean + sample.offset[0]) / latent_sd
    standardised = -ndtri_exp(log_ndtr(threshold) + np.log1p(-rng.random(count)))  # a truncated normal
    remaining = np.linalg.inv(intensity.precision + np.outer(x, x) / sample.noise[0])
    noise = rng.standard_normal((count, len(mean))) @ np.linalg.cholesky(remaining).T
    return np.asarray(mean + np.outer(standardised / latent_sd, covariance_with_latent) + noise)


def _occurs(rows: Rows, species: Floats, rng: np.random.Generator) -> Flags:
    """Eq. 1.1."""
    predictors = (rows.x @ species.T + rows.offset[:, None]) / np.sqrt(rows.noise)[:, None]
    return np.asarray(predictors > rng.standard_normal(predictors.shape, np.float32))


def _absent_from(earlier: Rows, species: Floats, rng: np.random.Generator) -> Floats:
    """Most species of a sample are common ones, which a few other samples rule out. So the batches start small."""
    start = 0
    while start < len(earlier) and len(species):
        stop = min(2 * start + 8, len(earlier))
        species = species[~_occurs(earlier[start:stop], species, rng).any(axis=0)]
        start = stop
    return species


def simulate_community(rows: Rows, intensity: Intensity, rng: np.random.Generator) -> Community:
    """Species in order of first appearance. Each sample's are proposed afresh, and kept if no earlier one has them."""
    coefficients: list[Floats] = []
    in_samples: list[Ints] = []
    of_species: list[Ints] = []
    total = 0
    for i in range(len(rows)):
        new = _absent_from(rows[:i], _species_in(rows[i : i + 1], intensity, rng), rng)
        in_samples.append(np.full(len(new), i))
        of_species.append(total + np.arange(len(new)))
        for span in spans(len(new), BLOCK_CELLS // len(rows)):
            later, which = np.nonzero(_occurs(rows[i + 1 :], new[span], rng))
            in_samples.append(later + i + 1)
            of_species.append(which + span.start + total)
        coefficients.append(new)
        total += len(new)
    cells = (np.concatenate(in_samples), np.concatenate(of_species))
    presences = coo_array((np.ones(len(cells[0])), cells), shape=(len(rows), total))
    return Community(np.concatenate(coefficients), presences)
