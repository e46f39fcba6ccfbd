"""Exact simulation of the untruncated model: every species that some sample holds, and no other."""

import numpy as np
from scipy.sparse import coo_array
from scipy.special import log_ndtr, ndtri_exp

from pytrace.engine.model.intensity import Intensity
from pytrace.numerics.arrays import Flags, Floats, Ints, Rows, spans


def _present_in(row: Rows, intensity: Intensity, rng: np.random.Generator) -> Floats:
    """The coefficients of the species in one sample: a latent value above zero, then b given that value."""
    covariance = np.linalg.inv(intensity.precision)
    mean, gain = covariance @ intensity.shift, covariance @ row.x[0]
    count, variance = rng.poisson(np.exp(intensity.log_richness(row)[0])), row.noise[0] + row.x[0] @ gain
    threshold = (row.x[0] @ mean + row.offset[0]) / np.sqrt(variance)
    latent = -ndtri_exp(log_ndtr(threshold) + np.log1p(-rng.random(count)))
    given = np.linalg.inv(intensity.precision + np.outer(row.x[0], row.x[0]) / row.noise[0])
    noise = rng.standard_normal((count, len(mean))) @ np.linalg.cholesky(given).T
    return np.asarray(mean + np.outer(latent / np.sqrt(variance), gain) + noise)


def _occurs(rows: Rows, species: Floats, rng: np.random.Generator) -> Flags:
    predictors = (rows.x @ species.T + rows.offset[:, None]) / np.sqrt(rows.noise)[:, None]
    return np.asarray(predictors > rng.standard_normal(predictors.shape, np.float32))


def sample_species(rows: Rows, intensity: Intensity, rng: np.random.Generator) -> tuple[Floats, coo_array]:
    """Coefficients (species, coefficient) and presences (sample, species), in order of first appearance.

    Each sample's species are proposed afresh, and kept if no earlier sample turns out to hold them.
    """
    found: list[Floats] = []
    cells: list[tuple[Ints, Ints]] = []
    total = 0
    for i in range(len(rows)):
        species, start = _present_in(rows[i : i + 1], intensity, rng), 0
        while start < i and len(species):  # most are common species, and fall at the first hurdle
            stop = min(2 * start + 8, i)
            species, start = species[~_occurs(rows[start:stop], species, rng).any(axis=0)], stop
        cells.append((np.full(len(species), i), total + np.arange(len(species))))
        for span in spans(len(species), 2**20 // len(rows)):
            later, which = np.nonzero(_occurs(rows[i + 1 :], species[span], rng))
            cells.append((later + i + 1, which + span.start + total))
        found.append(species)
        total += len(species)
    samples, columns = (np.concatenate(side) for side in zip(*cells, strict=True))
    return np.concatenate(found), coo_array(
        (np.ones(len(samples)), (samples, columns)), shape=(len(rows), total)
    )
