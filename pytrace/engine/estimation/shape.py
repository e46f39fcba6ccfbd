"""The posterior of the law of commonness, given the other hyperparameters (eq. 5.16 and 5.17).

Its log is a smooth curve g on a grid of alpha. Third differences are penalised, so that the two-parameter law is
free, and the strength of the penalty is averaged over.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from pytrace.engine.ep.pattern_sets import LogTotal
from pytrace.engine.model.commonness import PROFILES_IN_BLOCK, Profiles
from pytrace.numerics.arrays import TINY, Floats, normalised_exp, spans
from pytrace.numerics.sampling import spread_order, weighted_quantile_positions

KNOTS = 36
"""About 0.2 apart on the probit scale, which is finer than a rare species' alpha is known."""
REACH = 4.0
"""Of the knots below the rarest species, in its standard deviations."""
ROUGHNESSES = np.append(0.01, 10.0 ** np.arange(-1, 1.6, 0.5))
"""Standard deviations of the third derivative's white noise: none to speak of, and then up to two separate peaks."""
PRIOR = np.append(1 / 2, np.full(6, 1 / 12))
"""Of the roughnesses. The two-parameter law is as likely to hold as not."""
FILTERED_PRIOR = (ROUGHNESSES >= 1) / np.sum(ROUGHNESSES >= 1)
"""Where the rarest species were removed, smoothness among the others cannot vouch for them."""
VAGUE_SD = 100.0
"""Of g's quadratic part at the ends of the grid. It only keeps the posterior of a tiny survey proper."""
CLASSES_PER_KNOT = 4
PROPOSALS = 3000
DRAWS = 200
MAX_NEWTON_STEPS = 60
MAX_LOG_FACTOR = 200.0
"""Keeps exponentials finite."""


class Counts(NamedTuple):
    """What the survey says of alpha. Under the two-parameter law, each class of species has one posterior."""

    knots: Floats
    species: Floats
    """(class)."""
    profiles: Floats
    """(class, knot)."""
    findable: Floats
    """(knot): the expected number of species seen."""

    def log_likelihood(self, g: Floats) -> Floats:
        """For each column of g. Eq. 5.16."""
        factor = np.exp(np.minimum(g, MAX_LOG_FACTOR))
        evidences = self.profiles @ factor
        evidences += TINY
        return np.asarray(self.species @ np.log(evidences, out=evidences) - self.findable @ factor)


def _mean_and_sd(profiles: Profiles) -> tuple[Floats, Floats]:
    mean = np.sum(profiles.alphas * profiles.weights, axis=1)
    return mean, np.sqrt(np.sum((profiles.alphas - mean[:, None]) ** 2 * profiles.weights, axis=1))


def counts_of(seen: LogTotal, findable: LogTotal, log_scale: float) -> Counts:
    mean, sd = _mean_and_sd(seen.profiles)
    found_last = Profiles(*(part[-1:] for part in findable.profiles))  # once, in the last sample
    last_mean, last_sd = _mean_and_sd(found_last)
    low = min(np.min(mean - sd), last_mean[0] - REACH * last_sd[0])
    knots = np.linspace(low, np.max(mean + 2 * sd), KNOTS)
    _, classes = np.unique(np.round(mean / (knots[1] - knots[0]) * CLASSES_PER_KNOT), return_inverse=True)
    species = np.bincount(classes, seen.by_log_evidence)
    totals = np.zeros((len(species), KNOTS))
    for span in spans(len(classes), PROFILES_IN_BLOCK):
        on_knots = Profiles(*(part[span] for part in seen.profiles)).on(knots)
        members = classes[span] == np.arange(len(species))[:, None]
        totals += members @ (seen.by_log_evidence[span, None] * on_knots)
    expected = np.exp(log_scale + findable.value) * findable.by_log_evidence @ findable.profiles.on(knots)
    return Counts(knots, species, totals / species[:, None], expected)


@cache
def _quadratics_and_bends() -> tuple[Floats, Floats]:
    """(knot, curve): the curves with no third differences, and those with a single one."""
    quadratics = np.linalg.qr(np.vander(np.linspace(-1, 1, KNOTS), 3))[0] * np.sqrt(KNOTS)
    return quadratics, np.linalg.pinv(np.diff(np.eye(KNOTS), 3, axis=0))


@cache
def _normals() -> Floats:
    """(roughness, proposal, weight). They are part of the quadrature, and so the same for every fit and seed."""
    return np.random.default_rng(0).standard_normal((len(ROUGHNESSES), PROPOSALS + 1, KNOTS))


def _basis(spacing: float, roughness: float) -> Floats:
    """(knot, weight): g is this times standard normal weights. Eq. 5.17."""
    quadratics, bends = _quadratics_and_bends()
    return np.hstack([VAGUE_SD * quadratics, roughness * spacing**2.5 * bends])


class _Laplace(NamedTuple):
    """Of the weights."""

    basis: Floats
    mode: Floats
    root: Floats
    """Lower triangular, of the precision."""

    @property
    def log_volume(self) -> float:
        return float(-np.log(np.diag(self.root)).sum())


def _log_joint(counts: Counts, basis: Floats, weights: Floats) -> Floats:
    return np.asarray(counts.log_likelihood(basis @ weights) - np.sum(weights**2, axis=0) / 2)


def _laplace(counts: Counts, basis: Floats, start: Floats) -> _Laplace:
    """By Newton's method from the curve `start`, with the species' squared scores as the information."""
    weights = np.linalg.solve(basis, start) if start.any() else start
    for _ in range(MAX_NEWTON_STEPS):
        factor = np.exp(np.minimum(basis @ weights, MAX_LOG_FACTOR))
        shares = counts.profiles * factor
        shares /= shares.sum(axis=1, keepdims=True) + TINY
        excess = counts.species @ shares - counts.findable * factor
        gradient = basis.T @ excess - weights
        # Where no species was seen, the expected ones still hold g down.
        of_curve = (shares.T * counts.species) @ shares + np.diag(np.maximum(-excess, 0))
        information = basis.T @ of_curve @ basis + np.eye(KNOTS)
        step = np.linalg.solve(information, gradient)
        if step @ gradient < 0.01:
            break
        candidates = weights[:, None] + np.outer(step, np.append(0.5 ** np.arange(12), 0))
        weights = candidates[:, np.argmax(_log_joint(counts, basis, candidates))]
    return _Laplace(basis, weights, np.linalg.cholesky(information))


def draw_shapes(counts: Counts, latent_sd: float, prior: Floats = PRIOR) -> Floats:
    """(knot, draw), by importance sampling from each roughness's Laplace approximation. `latent_sd` is alpha's unit."""
    spacing = float(counts.knots[1] - counts.knots[0]) / latent_sd
    fits: list[_Laplace] = []
    for roughness in ROUGHNESSES[prior > 0]:
        start = fits[-1].basis @ fits[-1].mode if fits else np.zeros(KNOTS)
        fits.append(_laplace(counts, _basis(spacing, roughness), start))
    log_priors = np.log(prior[prior > 0])
    log_evidences = np.array([_log_joint(counts, fit.basis, fit.mode) + fit.log_volume for fit in fits])
    sizes = np.floor(PROPOSALS * normalised_exp(log_evidences + log_priors)).astype(int)

    curves = []
    log_weights = []
    for k, (fit, log_prior, size) in enumerate(zip(fits, log_priors, sizes + 1, strict=True)):
        normals = _normals()[k, :size].T
        proposed = fit.mode[:, None] + np.linalg.inv(fit.root.T) @ normals
        curves.append(fit.basis @ proposed)
        log_proposal = np.log(size) - np.sum(normals**2, axis=0) / 2 - fit.log_volume
        log_weights.append(log_prior + _log_joint(counts, fit.basis, proposed) - log_proposal)
    weights = normalised_exp(np.concatenate(log_weights))
    weights = np.minimum(weights, len(weights) ** -0.5)  # Ionides's truncation
    factors = np.exp(np.clip(np.hstack(curves), -MAX_LOG_FACTOR, MAX_LOG_FACTOR))
    # Forecasts depend on the rare end, so the draws are spread evenly over that. Their mean is then far steadier.
    rare_species = counts.findable[: KNOTS // 3] @ factors[: KNOTS // 3]
    picked = weighted_quantile_positions(weights, np.argsort(rare_species, kind="stable"), DRAWS)
    return np.asarray(factors[:, picked[spread_order(np.arange(DRAWS, dtype=float))]])
