"""Measures of fit that take each cell of a seen species as one observation."""

import numpy as np
import xarray as xr
from scipy.special import log_ndtr, ndtri

from pytrace.analysis.blockwise import assemble
from pytrace.analysis.whole_survey import over_whole_survey
from pytrace.engine.prediction.draws import Stream, generator
from pytrace.engine.prediction.occurrence import latent_moments, probabilities, species_spans
from pytrace.engine.prediction.samples import fitted_samples
from pytrace.numerics.arrays import TINY, Floats, Signs
from pytrace.numerics.workers import workers
from pytrace.record.record import Record

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(15)
_WEIGHTS /= _WEIGHTS.sum()


def _signs(record: Record, species: slice) -> Signs:
    return record.occurrences.of_species(np.arange(species.start, species.stop)).signs()


def waic(record: Record) -> xr.Dataset:
    model = record.model
    samples = fitted_samples(model)

    def by_sample(species: slice) -> Floats:
        """The log predictive density, and the posterior variance of the log likelihood."""
        latent = latent_moments(model, samples, species)
        signs = _signs(record, species)
        density = log_ndtr(signs * latent.mean / np.sqrt(latent.variance))
        predictor_sd = np.sqrt(np.maximum(latent.variance - 1, 0))
        log_likelihoods = log_ndtr(
            signs[..., None] * (latent.mean[..., None] + predictor_sd[..., None] * _NODES)
        )
        variance = (log_likelihoods - (log_likelihoods @ _WEIGHTS)[..., None]) ** 2 @ _WEIGHTS
        return np.asarray(np.sum(np.array([density, variance]) * (signs != 0), axis=2))

    with workers() as team:
        density, penalty = np.sum(list(team.map(by_sample, species_spans(model, 4 * len(samples)))), axis=0)
    elpd = density - penalty
    totals = {
        "waic": -2 * elpd.sum(),
        "elpd": elpd.sum(),
        "se": np.sqrt(len(elpd) * elpd.var()),
        "parameters": penalty.sum(),
    }
    return xr.Dataset(totals)


def residuals(record: Record, seed: int | None) -> xr.DataArray:
    """Dunn and Smyth's: a normal deviate drawn from the part of the distribution that the observation stands for."""
    samples = fitted_samples(record.model)
    stream_seed = record.seed_or(seed)

    def make(species: slice) -> Floats:
        present = probabilities(record.model, samples, species)
        signs = _signs(record, species)
        as_observed = np.where(signs > 0, present, 1 - present)
        uniform = 1 - generator(stream_seed, Stream.NOISE, species.start, 1).random(present.shape)
        deviates = -signs * ndtri(np.maximum(uniform * as_observed, TINY))
        return np.where(signs == 0, np.nan, deviates)

    shape = (len(samples), len(record.species))
    values = assemble(make, species_spans(record.model, len(samples)), shape, 1)
    coords = {"sample": record.samples, "species": record.species}
    return over_whole_survey(record, xr.DataArray(values, coords, tuple(coords), "residual"))
