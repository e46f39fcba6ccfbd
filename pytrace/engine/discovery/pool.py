"""The number of species that no fitted sample revealed, however rare (eq. 8.8)."""

import numpy as np
from scipy.special import log_ndtr, softmax

from pytrace.engine.model.fitted import Model
from pytrace.engine.model.intensity import Intensity
from pytrace.numerics.arrays import Floats, spans
from pytrace.numerics.sampling import quasi_normals

MIN_KNOTS = 2.0
"""A law's standard deviation must span so many for a piecewise linear curve to follow it."""
_POINTS = 64
"""Of the responses, in antithetic pairs."""


def _chance_of_being_missed(model: Model, alphas: Floats) -> Floats:
    """(alpha), averaged over the responses and the units' effects."""
    rows = model.rows
    psi = np.linalg.inv(model.intensity.precision[1:, 1:])
    half = quasi_normals(_POINTS // 2, len(psi))
    betas = psi @ model.intensity.shift[1:] + np.vstack([half, -half]) @ np.linalg.cholesky(psi).T
    unit_sd = model.intensity.unit_variance**0.5
    unit_effects = np.random.default_rng(0).normal(0, unit_sd, (model.species.unit_count, _POINTS))
    log_missed = np.zeros((_POINTS, len(alphas)))
    for span in spans(len(rows), 32):
        predictors = (rows.x[span, 1:] @ betas.T + rows.offset[span, None])[:, :, None] + alphas
        if rows.unit is not None:
            predictors += unit_effects[rows.unit[span], :, None]
        log_absent = log_ndtr(-predictors / np.sqrt(rows.noise[span, None, None]))
        log_missed += np.tensordot(model.searched[span], log_absent, 1)
    return np.asarray(np.exp(log_missed).mean(axis=0))


def _log_density(intensity: Intensity) -> Floats:
    """(knot, draw): of the species' alpha."""
    knots = intensity.shape.knots
    responses = Intensity(intensity.log_scale, intensity.shift[1:], intensity.precision[1:, 1:])
    two_parameter = (
        responses.log_total + intensity.shift[0] * knots - intensity.precision[0, 0] * knots**2 / 2
    )
    return np.asarray(two_parameter[:, None] + np.log(intensity.shape.draws))


def is_resolved(intensity: Intensity) -> bool:
    """Whether the law of commonness is wider than its knots. A spike cannot slide between them, so it seems known."""
    shares = softmax(_log_density(intensity), axis=0)
    places = np.arange(len(shares))[:, None]
    variances = np.sum(shares * (places - np.sum(shares * places, axis=0)) ** 2, axis=0)
    return bool(np.median(variances) >= MIN_KNOTS**2)


def unseen_species(model: Model) -> Floats:
    """Expected, for each draw of the shape. Infinite if species do not grow fewer towards the end of its grid."""
    knots = model.intensity.shape.knots
    spacing = knots[1] - knots[0]
    log_density = _log_density(model.intensity)
    missed = np.exp(log_density) * _chance_of_being_missed(model, knots)[:, None]
    slope = (log_density[1] - log_density[0]) / spacing
    beyond = np.divide(np.exp(log_density[0]), slope, out=np.full(len(slope), np.inf), where=slope > 0)
    # A density that is already far below one species has no trend to speak of.
    is_spent = np.exp(log_density[0]) * (knots[-1] - knots[0]) < 1
    return np.asarray(missed.sum(axis=0) * spacing + np.where(is_spent, 0, beyond))
