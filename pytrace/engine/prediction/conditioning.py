"""What some of a new sample's species tell of its effect and factor scores, and so of its other species (eq. 7.5)."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from pytrace.engine.model.fitted import Model
from pytrace.engine.model.posterior import Moments
from pytrace.engine.prediction.occurrence import latent_moments
from pytrace.engine.prediction.samples import Samples
from pytrace.numerics.arrays import BLOCK_CELLS, Floats, Signs, diagonals, matvec, spans
from pytrace.numerics.normal import inverse_mills_ratio

MAX_ITERATIONS = 100
STEP_TOLERANCE = 1e-8
MAX_STEP = 2.0
"""In prior standard deviations. Newton's method overshoots in the probit's flat tail."""


def _laplace(signed_precision: Floats, centre: Floats, loadings: Floats, prior_variance: Floats) -> Moments:
    """(sample, latent value): each sample's posterior, as normal about its mode.

    Species j is as observed with probability Phi(signed_precision[i, j] (centre[i, j] + loadings[j]' values)).
    """
    prior_sd = np.sqrt(prior_variance)
    identity = np.eye(prior_sd.shape[1])
    standardised = np.zeros(prior_sd.shape)
    for _ in range(MAX_ITERATIONS):
        z = signed_precision * (centre + (prior_sd * standardised) @ loadings.T)
        ratio = inverse_mills_ratio(z)
        slope = signed_precision * ratio
        curvature = signed_precision**2 * ratio * (z + ratio)
        information = np.einsum("ij,ja,jb->iab", curvature, loadings, loadings, optimize=True)
        covariance = np.linalg.inv(prior_sd[:, :, None] * information * prior_sd[:, None, :] + identity)
        step = matvec(covariance, prior_sd * (slope @ loadings) - standardised)
        standardised += step / np.maximum(1, np.abs(step).max(axis=1, keepdims=True) / MAX_STEP)
        if np.abs(step).max() < STEP_TOLERANCE:
            break
    return Moments(prior_sd * standardised, prior_variance * diagonals(covariance))


def conditioned(model: Model, samples: Samples, signs: Signs) -> Samples:
    """`signs` is (sample, species). A sample's latent values are its effect, with any new unit's, and its scores."""
    known = np.flatnonzero(signs.any(axis=0))
    factors = model.predictor.factor_columns
    loadings = np.column_stack([np.ones(len(known)), model.species.mean[known][:, factors]])
    prior_variance = np.column_stack([samples.shared_noise, samples.score_variance])
    mean = np.zeros(prior_variance.shape)
    variance = np.zeros(prior_variance.shape)
    for span in spans(len(samples), BLOCK_CELLS // max(len(known), 1)):
        latent = latent_moments(model, samples[span], known)
        other_variance = latent.variance - prior_variance[span] @ loadings.T**2
        signed_precision = signs[span][:, known] / np.sqrt(other_variance)
        mean[span], variance[span] = _laplace(signed_precision, latent.mean, loadings, prior_variance[span])

    rows = samples.rows
    x = rows.x.copy()
    x[:, factors] += mean[:, 1:]
    noise = rows.noise - (prior_variance - variance).sum(axis=1)
    return replace(
        samples,
        rows=replace(rows, x=x, offset=rows.offset + mean[:, 0], noise=noise),
        new_unit_root=csr_array((len(samples), 0)),
        effect_variance=variance[:, 0],
        estimation_variance=variance[:, 0],
        score_variance=variance[:, 1:],
        field_score_variance=np.minimum(samples.field_score_variance, variance[:, 1:]),
    )
