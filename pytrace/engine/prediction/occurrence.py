"""Occurrence probabilities, averaged over the posterior."""

import numpy as np
from scipy.special import ndtr

from pytrace.engine.model.fitted import Model
from pytrace.engine.model.posterior import Moments
from pytrace.engine.prediction.samples import Samples
from pytrace.numerics.arrays import Floats, Ints, diagonals, spans

_BLOCK_CELLS = 2**18
"""Each block makes several temporaries of this size, on every thread."""


def species_spans(model: Model, samples: int) -> list[slice]:
    """Blocks of species whose work arrays stay within a few megabytes."""
    size = model.predictor.size
    cells_per_species = max(samples, size * len(model.sensitivity), size * size)
    return spans(len(model.species), _BLOCK_CELLS // cells_per_species)


def latent_moments(model: Model, samples: Samples, species: slice | Ints) -> Moments:
    """(sample, species): of the latent value, noise included. Eq. 7.1."""
    rows = samples.rows
    posteriors = model.marginal_posteriors(species)
    mean, variance = posteriors.predictor_moments(rows, model.intensity.unit_variance)
    variance += (rows.noise + samples.law_variance)[:, None]
    if samples.score_variance.size:  # the noise allows for a typical species' loadings; these have their own
        factors = model.predictor.factor_columns
        squared_loadings = posteriors.mean[:, factors] ** 2 + diagonals(posteriors.covariance)[:, factors]
        variance += samples.score_variance @ (squared_loadings - 1).T
    return Moments(mean + rows.offset[:, None], variance)


def probabilities(model: Model, samples: Samples, species: slice | Ints) -> Floats:
    """(sample, species). Eq. 7.2."""
    latent = latent_moments(model, samples, species)
    return np.asarray(ndtr(latent.mean / np.sqrt(latent.variance)))
