"""Draws of what the traits do, among seen and unseen species alike (eq. 9.14 to 9.18). Traits are standardised."""

import numpy as np
from scipy.special import ndtr

from pytrace.engine.model.commonness import Profiles
from pytrace.engine.model.fitted import Model
from pytrace.engine.model.intensity import Intensity
from pytrace.engine.relatives.commonness import pool_effects
from pytrace.engine.relatives.fit import RelativesFit
from pytrace.engine.relatives.learned import Traits
from pytrace.numerics.arrays import TINY, Floats, normalised_exp, with_eigenvalues

CLEAR_EFFECT = 25.0
"""Five standard errors, squared. From there on the ratio of two estimates of an effect is a steady one."""
LINK_SD = np.sqrt(1 / 2)
"""The root mean square of 0 and 1: the true link is as likely to be the logit as the probit."""
MAX_PROBIT = 6.0
"""Beyond it a species carries no information, and its chance rounds to 0 or 1."""
EFFECT_SDS = np.geomspace(1e-3, 1, 40)
"""Of the traits' effects on a response, as multiples of the most that they could be."""


def _errors(covariance: Floats, rng: np.random.Generator, count: int) -> Floats:
    """Normal draws about zero."""
    eigenvalues, axes = np.linalg.eigh(covariance)
    root = with_eigenvalues(axes, np.sqrt(np.maximum(eigenvalues, 0)))
    return rng.standard_normal((count, len(axes))) @ root


def on_commonness(
    intensity: Intensity, found: RelativesFit, traits: Traits, rng: np.random.Generator, count: int
) -> Floats:
    """(draw, trait column). With relatives, it is the effect on z, which allows for them, in the units of alpha."""
    has_traits = traits.lacking == 0
    profiles = Profiles(*(part[has_traits] for part in found.profiles))
    known = traits.values[has_traits]
    effects, attenuations = pool_effects(intensity, profiles, known, found.scores, found.seen, rng, count)
    block = found.blocks["commonness"]
    if len(block.variances.shares) == 1:
        return effects

    rows = block.trait_rows
    mean, covariance = block.unrelated().gamma()
    weights = np.linalg.solve(covariance[rows, rows], mean[rows, 0])
    on_alpha = effects @ weights + CLEAR_EFFECT / attenuations
    on_score = mean[rows, 0] @ weights + CLEAR_EFFECT
    factors = on_alpha / on_score  # eq. 9.15
    mean, covariance = block.gamma()
    return np.asarray((mean[rows, 0] + _errors(covariance[rows, rows], rng, count)) * factors[:, None])


def _link_slopes(model: Model) -> Floats:
    """(response): if the true link were the logit, the slope of the mean response on alpha. Eq. 9.17.

    One change in the log odds is a smaller change in the probit for a rare species than for a common one.
    """
    responses = slice(1, model.predictor.design_size)
    z = np.clip(model.species.mean[:, 0] / model.latent_sd, -MAX_PROBIT, MAX_PROBIT)
    chance = ndtr(z)
    density = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
    by_logit = density / (chance * (1 - chance))
    information = density * by_logit
    relative = np.average(z + (1 - 2 * chance) * by_logit, weights=information) / model.latent_sd
    mean_response = np.average(model.species.mean[:, responses], axis=0, weights=information)
    return np.asarray(relative * (mean_response + model.shared.law.shift_mean[responses]))


def on_responses(
    model: Model, found: RelativesFit, on_alpha: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """(draw, trait column, response); and (draw, response), the responses' slopes on standardised alpha."""
    count = len(on_alpha)
    block = found.blocks["responses"]
    mean, covariance = block.gamma()
    gamma = mean + _errors(covariance, rng, count).reshape(count, *mean.shape)
    hidden = on_alpha / found.scores.alpha_sd - block.commonness[block.trait_rows]
    effects = gamma[:, block.trait_rows] + hidden[:, :, None] * gamma[:, -1:]  # eq. 9.16
    of_link = on_alpha[:, :, None] * _link_slopes(model) * rng.normal(0, LINK_SD, (count, 1, 1))
    return effects + of_link, gamma[:, -1]


def _shrunk(draws: Floats, residual_variance: float, rng: np.random.Generator) -> Floats:
    """(draw, trait column): under a normal prior whose standard deviation is unknown, and uniform.

    The sum of squares of the draws as they are would count their errors as explained.
    """
    errors, axes = np.linalg.eigh(np.atleast_2d(np.cov(draws.T, ddof=0)))
    errors = np.maximum(errors, TINY)
    estimate = draws.mean(axis=0) @ axes
    variances = EFFECT_SDS[:, None] ** 2 * (np.sum(estimate**2 + errors) + residual_variance / len(errors))
    log_evidence = -np.sum(estimate**2 / (variances + errors) + np.log(variances + errors), axis=1) / 2
    chosen = rng.choice(len(EFFECT_SDS), len(draws), p=normalised_exp(log_evidence + np.log(EFFECT_SDS)))
    kept = (variances / (variances + errors))[chosen]
    return np.asarray((kept * estimate + np.sqrt(kept) * (draws @ axes - estimate)) @ axes.T)


def shares(
    found: RelativesFit,
    traits: Traits,
    effects: Floats,
    slopes: Floats,
    mixtures: Floats,
    rng: np.random.Generator,
) -> Floats:
    """(draw, mixture of the responses): of its variance, the share that the traits explain. Eq. 9.18."""
    known = traits.values[traits.lacking == 0]
    trait_covariance = np.atleast_2d(np.cov(known.T, ddof=0))
    variances, errors = found.blocks["responses"].residual_variances(mixtures)
    through_alpha = (slopes @ mixtures.T) ** 2 * found.blocks["commonness"].variances.scales
    residual = np.abs(variances + errors * rng.standard_normal(through_alpha.shape)) + through_alpha
    explained = np.empty_like(residual)
    for k, mixture in enumerate(mixtures):
        gamma = _shrunk(effects @ mixture, float(residual[:, k].mean()), rng)
        explained[:, k] = np.sum(gamma @ trait_covariance * gamma, axis=1)
    return np.asarray(explained / (explained + residual))
