"""Occurrence probabilities, averaged over the posterior."""

import numpy as np
from scipy.special import ndtr

from pytrace.engine.model.fitted import Model
from pytrace.engine.model.posterior import Moments, Posteriors
from pytrace.engine.prediction.samples import Samples
from pytrace.numerics.arrays import Floats, Ints, diagonals, spans

_BLOCK_CELLS = 2**18
"""Each block makes several temporaries of this size, on every thread."""


def species_spans(model: Model, samples: int) -> list[slice]:
    """Blocks of species whose work arrays stay within a few megabytes."""
    size = model.predictor.size
    cells_per_species = max(samples, size * len(model.sensitivity), size * size)
    return spans(len(model.species), _BLOCK_CELLS // cells_per_species)


def squared_loadings(model: Model, posteriors: Posteriors) -> Floats:
    """(species, factor): their expectations."""
    factors = model.predictor.factor_columns
    return posteriors.mean[:, factors] ** 2 + diagonals(posteriors.covariance)[:, factors]


def latent_moments(model: Model, samples: Samples, species: slice | Ints) -> Moments:
    """(sample, species): of the latent value, noise included. Eq. 7.1."""
    rows = samples.rows
    posteriors = model.marginal_posteriors(species)
    mean, variance = posteriors.predictor_moments(rows, model.intensity.unit_variance)
    variance += (rows.noise + samples.law_variance)[:, None]
    if samples.score_variance.size:  # the noise allows for a typical species' loadings; these have their own
        variance += samples.score_variance @ (squared_loadings(model, posteriors) - 1).T
    return Moments(mean + rows.offset[:, None], variance)


def probabilities(model: Model, samples: Samples, species: slice | Ints) -> Floats:
    """(sample, species). Eq. 7.2."""
    latent = latent_moments(model, samples, species)
    return np.asarray(ndtr(latent.mean / np.sqrt(latent.variance)))


def probability_quantiles(model: Model, samples: Samples, species: slice | Ints, z: Floats) -> Floats:
    """(quantile, sample, species): of the probability, at these standard normal quantiles.

    What is uncertain moves it: the coefficients, the shared effect's law, and the fields at the sample's place.
    What a new sample or unit has yet to draw stays averaged over, as in eq. 7.2.
    """
    latent = latent_moments(model, samples, species)
    posteriors = model.marginal_posteriors(species)
    uncertainty = posteriors.predictor_moments(samples.rows).variance
    uncertainty += (samples.law_variance + samples.estimation_variance)[:, None]
    uncertainty += samples.field_score_variance @ squared_loadings(model, posteriors).T
    quantiles = latent.mean + z[:, None, None] * np.sqrt(uncertainty)
    return np.asarray(ndtr(quantiles / np.sqrt(latent.variance - uncertainty)))
