"""What the latent factors say: where samples and species lie, and which species go together."""

import numpy as np
import xarray as xr
from scipy.special import ndtr, ndtri

from pytrace.analysis.whole_survey import over_whole_survey, samples_to_predict
from pytrace.engine.model.fitted import Model
from pytrace.engine.model.terms import SAMPLES, Kind
from pytrace.engine.prediction.draws import Stream, generator
from pytrace.errors import InputError
from pytrace.numerics.arrays import TINY, Floats, Ints, spans, transposed
from pytrace.record.record import Record

POINTS = 400
"""Of each species' loadings. They have exactly the right mean and covariance, so few are needed."""


def _with_factors(record: Record) -> Model:
    if record.model.predictor.factor_count == 0:
        raise InputError("This fit has no latent factors. Fit it again with factors=2.")
    return record.model


def _principal_axes(scores: Floats, loadings: Floats) -> tuple[Floats, Floats]:
    """The same product scores @ loadings', from uncorrelated scores of unit variance, the strongest first."""
    score_axes, score_sizes = np.linalg.qr(scores)
    loading_axes, loading_sizes = np.linalg.qr(loadings)
    left, singular_values, right = np.linalg.svd(score_sizes @ loading_sizes.T)
    directions = loading_axes @ right.T
    signs = np.where(np.sum(directions**3, axis=0) < 0, -1, 1)  # so that they do not depend on the library
    root_count = np.sqrt(len(scores))
    return score_axes @ left * signs * root_count, directions * signs * singular_values / root_count


def ordination(record: Record) -> xr.Dataset:
    model = _with_factors(record)
    samples, ids = samples_to_predict(record)
    scores = samples.rows.x[:, model.predictor.factor_columns].copy()
    n_fitted = len(record.samples)
    loadings = model.species.mean[:, model.predictor.factor_columns].copy()
    bases = [term.name for term in model.predictor.of_kind(Kind.FACTOR)]
    names = []
    for basis in dict.fromkeys(bases):
        own = [factor for factor, name in enumerate(bases) if name == basis]
        fitted = scores[:n_fitted, own]
        on_axes, loadings[:, own] = _principal_axes(fitted, loadings[:, own])
        to_axes = np.linalg.lstsq(fitted, on_axes, rcond=None)[0]  # the unassessed samples take no part in it
        scores[:, own] = np.vstack([on_axes, scores[n_fitted:, own] @ to_axes])
        prefix = "factor" if basis == SAMPLES else basis
        names += [f"{prefix} {number}" for number in range(1, len(own) + 1)]
    result = xr.Dataset(
        {"scores": (("sample", "factor"), scores), "loadings": (("species", "factor"), loadings)},
        {"sample": ids, "species": record.species, "factor": np.array(names, dtype=object)},
    )
    return over_whole_survey(record, result)


def _standard_points(size: int) -> Floats:
    """(size, POINTS), with mean zero and the identity as their covariance."""
    half = generator(0, Stream.FACTORS).standard_normal((size, POINTS // 2))
    points = np.hstack([half, -half])
    return np.linalg.solve(np.linalg.cholesky(points @ points.T / POINTS), points)


def factor_correlations(record: Record, chosen: Ints, level: float) -> Floats:
    """(5, species, species), as for the other priors. The mean of positive definite matrices is positive definite.

    A pair's correlation is the product of their standardised loadings, which are independent.
    """
    model = _with_factors(record)
    factors = model.predictor.factor_columns
    points = _standard_points(model.predictor.factor_count)
    first_moments = []
    second_moments = []
    for span in spans(len(chosen), 1024):
        species = model.species[chosen[span]]
        roots = np.linalg.cholesky(species.covariance[:, factors, factors])
        loadings = species.mean[:, factors, None] + roots @ points
        loadings *= np.sqrt(model.factors.prior_variance)[:, None]
        loadings /= np.sqrt(1 + np.sum(loadings**2, axis=1, keepdims=True))
        first_moments.append(loadings.mean(axis=2))
        second_moments.append((loadings @ transposed(loadings)).reshape(len(species), -1) / POINTS)
    first = np.vstack(first_moments)
    second = np.vstack(second_moments)
    estimate = first @ first.T
    sd = np.sqrt(np.maximum(second @ second.T - estimate**2, TINY))
    half_width = ndtri((1 + level) / 2) * sd
    lower, upper = np.maximum(estimate - half_width, -1), np.minimum(estimate + half_width, 1)
    return np.array([estimate, sd, lower, upper, ndtr(estimate / sd)])
