"""Draws from the predictive distribution of the number of new species (eq. 8.6)."""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaincinv, ndtr

from pytrace.engine.discovery.rates import RateCurve
from pytrace.engine.model.shared_effect import EffectLaw
from pytrace.engine.prediction.samples import Samples
from pytrace.errors import InputError
from pytrace.numerics.arrays import TINY, Floats, Ints
from pytrace.numerics.sampling import stratified_normals

MIN_DRAWS = 1000
"""Draws are scaled to have the exact mean, which needs many of them to be harmless."""
MAX_DEPLETION = 3.0
MIN_SPREAD = 1e-6
"""Of the log of the sample effects' variance, which may be known."""
MAX_POISSON_MEAN = 1e12
"""NumPy refuses much larger ones."""


class Counts(NamedTuple):
    cumulative: Ints
    """(step, draw): new species."""
    effects: Floats | None
    """(step, draw): the samples' effects behind them, where the samples are planned ones."""


def _depletion(curve: RateCurve, effort: Floats) -> float:
    """The power of the total effort at which the rate falls: a weighted regression through the origin."""
    log_growth = np.log1p((np.cumsum(effort) - effort) / curve.past_effort)
    log_fall = np.log(np.maximum(effort, TINY)) - np.log(np.maximum(curve.rate, TINY))
    slope = (effort * log_growth) @ log_fall / max(effort @ log_growth**2, TINY)
    return float(np.clip(slope, 0, MAX_DEPLETION))


def _draw_variances(law: EffectLaw, draws: int, rng: np.random.Generator) -> Floats:
    """Of the sample effects. A variance that may be zero has a long left tail on the log scale, as a gamma law has."""
    spread = max(law.log_variance_sd**2, MIN_SPREAD)
    shape = (1 + np.sqrt(1 + 4 * spread)) / (2 * spread)  # a log gamma's variance is about 1 / k + 1 / k^2
    shares = ndtr(stratified_normals(rng, 1, draws))
    return np.asarray(law.sample_variance * gammaincinv(shape, shares) / shape)


def _draw_effects(law: EffectLaw, samples: Samples, draws: int, rng: np.random.Generator) -> Floats:
    """(sample, draw): new samples' effects about their mean, with their units' and the errors that they share."""
    variance = _draw_variances(law, draws, rng)
    effects = np.sqrt(variance) * stratified_normals(rng, len(samples), draws)
    for root in (samples.offset_root, samples.known_unit_root, samples.new_unit_root):
        effects += root @ stratified_normals(rng, root.shape[1], draws)
    return np.asarray(effects)


def _relative_efforts(samples: Samples, curve: RateCurve, effects: Floats) -> Floats:
    """(step, draw), up to a factor: how many ordinary samples one with this effect is worth."""
    slope = curve.candidates.slope[:, None]
    curvature = curve.candidates.curvature[:, None]
    # The slope and curvature were taken with the effect integrated out; undo that smoothing.
    sharpening = 1 / (1 - samples.shared_noise[:, None] * curvature)
    logs = sharpening * effects * (slope - curvature * effects / 2)
    return np.asarray(np.exp(logs - logs.max(axis=1, keepdims=True)))


def _draw_means(curve: RateCurve, effort: Floats, relative: Floats, rng: np.random.Generator) -> Floats:
    """(step, draw): the Poisson means. A sample that is worth several finds more, and leaves less for later ones."""
    relative = relative / relative.mean(axis=1, keepdims=True)
    drawn_effort = effort[:, None] * relative
    drawn_total = curve.past_effort + np.cumsum(drawn_effort, axis=0) - drawn_effort / 2
    usual_total = curve.past_effort + np.cumsum(effort) - effort / 2
    depletion = (drawn_total / usual_total[:, None]) ** -_depletion(curve, effort)
    log_errors = curve.sensitivity @ stratified_normals(rng, curve.sensitivity.shape[1], relative.shape[1])
    means = relative * depletion * np.exp(log_errors - log_errors.max(axis=1, keepdims=True))
    by_shape = curve.by_shape[:, rng.permutation(relative.shape[1]) % curve.by_shape.shape[1]]
    return np.asarray(means * (curve.rate / means.mean(axis=1))[:, None] * by_shape)


def draw_counts(law: EffectLaw, curve: RateCurve, draws: int, rng: np.random.Generator) -> Counts:
    enough = max(draws, MIN_DRAWS)
    candidates = curve.candidates.rate
    if curve.planned is None:
        effects = None
        effort = np.full(len(curve.rate), candidates.mean())
        relative = candidates[rng.integers(len(candidates), size=(len(effort), enough))] + TINY
    else:
        effects = _draw_effects(law, curve.planned, enough, rng)
        effort = candidates
        relative = _relative_efforts(curve.planned, curve, effects)
    means = _draw_means(curve, effort, relative, rng)[:, :draws]
    if np.isnan(means).any():
        raise InputError(
            "A new sample lies too far beyond the fitted ones for a forecast. Check its covariates' units, and look "
            "for a code that stands for a missing value."
        )
    if curve.dispersion > 0:
        means *= rng.gamma(1 / curve.dispersion, curve.dispersion, means.shape)
    return Counts(np.cumsum(rng.poisson(np.minimum(means, MAX_POISSON_MEAN)), axis=0), effects)
