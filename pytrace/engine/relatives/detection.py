"""The chance that a species is seen at all, as a likelihood of its responses at each commonness (eq. 9.4).

Only species that were seen have traits and tips. Strong responses make a rare species easier to find, so unless that
is divided out, whatever goes with commonness seems to go with the responses too.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import gammainc, gammaincc, gammaln, log_ndtr, ndtri, xlogy

from pytrace.engine.model.commonness import Profiles
from pytrace.engine.model.fitted import Model
from pytrace.engine.relatives.messages import Messages, Normals
from pytrace.engine.relatives.species import Standardisation
from pytrace.numerics.arrays import TINY, Floats, matvec, with_eigenvalues
from pytrace.numerics.compiling import kernel

POINTS = 1024
"""Values of the other coefficients, in opposite pairs. The derivatives are averaged, which needs few."""
VARIANCE_RATIOS = (0.2, 5.0)
"""Limits on how far being seen may change the responses' variance. Beyond them a normal law is no guide."""
_TABLE_STEP = 1 / 128
_TABLE = np.arange(-12, 8, _TABLE_STEP)
"""Latent values at which the hazard is tabulated. Outside them a presence is impossible, or certain."""
_CERTAIN = 1 - 1e-6


class Chances(NamedTuple):
    """By value of alpha."""

    alphas: Floats
    log_chance: Floats
    """Under the community's law of responses."""
    likelihoods: Messages
    """Of the responses."""


def if_seen(seen: Chances, profiles: Profiles, priors: Normals, slope: Floats) -> tuple[Normals, Floats]:
    """Each species' law of w given only that it was seen, at its own alpha; and the slope of its mean on alpha.

    `priors` are at the mean of its profile, and their mean has this slope. They are no wider than the community's,
    so they have an integral with a likelihood that curves upwards.
    """
    weights = profiles.on(seen.alphas)
    likelihood = seen.likelihoods.mixed(weights)
    by_alpha = Messages(*(np.gradient(part, seen.alphas, axis=0) for part in seen.likelihoods))
    derivative = by_alpha.mixed(weights)
    given = priors.times(likelihood)
    pushed = derivative.slope(given.mean) - likelihood.precision @ slope
    return given, slope + matvec(given.covariance, pushed)


def _hazards() -> Floats:
    """(3, table): -log(1 - Phi(z)), and its first two derivatives."""
    hazard = -log_ndtr(-_TABLE)
    first = np.exp(hazard - _TABLE**2 / 2) / np.sqrt(2 * np.pi)
    return np.array([hazard, first, first * (first - _TABLE)])


@kernel
def _look_up(table: Floats, places: Floats, moved: Floats, found: Floats) -> None:
    """found[:, point, sample] = table[:, places[point, sample] + moved[sample]], to the nearest entry."""
    last = table.shape[1] - 1
    for point in range(places.shape[0]):
        for sample in range(places.shape[1]):
            entry = int(min(max(places[point, sample] + moved[sample] + 0.5, 0.0), last))
            for k in range(3):
                found[k, point, sample] = table[k, entry]


def _standard_points(size: int) -> Floats:
    from scipy.stats import qmc

    sobol = qmc.Sobol(size, seed=0)  # part of the quadrature, and so the same for every seed
    half = ndtri(sobol.random(POINTS // 2))
    return np.vstack([half, -half])


def _latent_values(model: Model) -> Floats:
    """(point, sample): without alpha, for species drawn from the community's law."""
    rows = model.rows
    covariance = np.linalg.inv(model.intensity.precision[1:, 1:])
    mean = covariance @ model.intensity.shift[1:]
    latent = np.tile(rows.offset, (POINTS, 1))
    if len(mean):
        latent += (mean + _standard_points(len(mean)) @ np.linalg.cholesky(covariance).T) @ rows.x[:, 1:].T
    if rows.unit is not None:
        _, unit = np.unique(rows.unit[model.order], return_inverse=True)
        half = np.random.default_rng(0).standard_normal((POINTS // 2, unit.max() + 1))
        latent[:, model.order] += np.sqrt(model.intensity.unit_variance) * np.vstack([half, -half])[:, unit]
    return latent


def _poisson(count: int, mean: Floats) -> Floats:
    if count < 0:
        return np.zeros_like(mean)
    return np.asarray(np.exp(xlogy(count, mean) - mean - gammaln(count + 1)))


def chances(model: Model, alphas: Floats, assessed: Floats, *, seen: bool) -> Chances:
    """Of being in the table, or of not being in it, for a species looked for in these samples. `alphas` rise."""
    units = Standardisation.of(model)
    sd = np.sqrt(model.rows.noise)
    x = model.rows.x[:, units.columns] @ units.root / sd[:, None]
    places = (_latent_values(model) / sd - _TABLE[0]) / _TABLE_STEP
    table = _hazards()
    least = model.min_prevalence
    sign = 1 if seen else -1
    log_chance = np.full(len(alphas), 0.0 if seen else -np.inf)
    means, covariances = Normals.standard(len(alphas), x.shape[1])
    found = np.empty((3, *places.shape))
    for k, alpha in enumerate(alphas):
        _look_up(table, places, alpha / sd / _TABLE_STEP, found)
        total = found[0] @ assessed
        chance = np.mean((gammainc if seen else gammaincc)(least, total)) + TINY
        by_total = sign * _poisson(least - 1, total) / (POINTS * chance)
        by_total_twice = sign * _poisson(least - 2, total) / (POINTS * chance) - by_total
        slopes = found[1] @ (x * assessed[:, None])
        log_chance[k] = np.log(chance)
        means[k] = by_total @ slopes  # by Stein's lemma, derivatives give the moments
        covariances[k] += (slopes.T * by_total_twice) @ slopes - np.outer(means[k], means[k])
        covariances[k] += (x.T * (by_total @ found[2] * assessed)) @ x
        if (chance if seen else 1 - chance) > _CERTAIN:
            break
    eigenvalues, axes = np.linalg.eigh(covariances)
    given = Normals(means, with_eigenvalues(axes, np.clip(eigenvalues, *VARIANCE_RATIOS)))
    return Chances(alphas, log_chance, given.as_messages().over(Normals.standard(*means.shape).as_messages()))
