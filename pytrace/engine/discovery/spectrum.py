"""The frequency spectrum: how many species the model expects to be found once, twice, and so on (eq. 8.3)."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from pytrace.engine.ep.integration import integrate
from pytrace.engine.model.commonness import Profiles, Shape
from pytrace.engine.model.fitted import Model
from pytrace.engine.prediction.unseen import History, Rates
from pytrace.numerics.arrays import TINY, Floats, matvec, spans
from pytrace.numerics.sampling import quasi_normals, weighted_quantile_positions

MAX_PRESENCES = 10
"""The usual limit of a rare species in richness estimators such as ICE."""
SLICES = 64
_STEPS = np.arange(-12, 8.1, 0.5)
"""Where alpha is evaluated in each slice, in standard deviations of a singleton's alpha."""


@dataclass(frozen=True)
class Spectrum:
    """Weighted points that stand for the rare end of the intensity."""

    mass: Floats
    """The number of species that each stands for."""
    alphas: Floats
    chances: Floats
    """(count, point): of being found in 0, 1, ... samples, and last of being found in more."""

    @property
    def expected(self) -> Floats:
        """The number of species found in 1, 2, ... samples."""
        return self.chances[1:-1] @ self.mass

    def expected_by_draw(self, shape: Shape) -> Floats:
        """(count, draw): the same under each draw of the shape, whose mean is part of `mass`."""
        weights = self.chances[1:-1] * self.mass / shape.at(self.alphas)
        profiles = Profiles(np.broadcast_to(self.alphas, weights.shape), weights + TINY)
        return self.expected[:, None] * shape.relative_evidences(profiles)

    def _on(self, knots: Floats, values: Floats) -> Floats:
        return np.asarray(Profiles(self.alphas[None], (self.mass * values)[None]).on(knots)[0])

    def share_kept(self, knots: Floats, min_prevalence: int) -> Floats:
        """(knot): of the species that were found, those found this often."""
        found = self._on(knots, self.chances[1:].sum(axis=0))
        kept = self._on(knots, self.chances[min_prevalence:].sum(axis=0))
        has_points = found > 0
        return np.asarray(np.interp(knots, knots[has_points], kept[has_points] / found[has_points]))


class _Singletons(NamedTuple):
    coefficients: Floats
    unit_effects: Floats
    alpha_sd: float
    """Given the other coefficients."""


def _typical_singletons(model: Model, singletons: Rates) -> _Singletons:
    """Antithetic pairs of draws of species that are found once."""
    pairs = SLICES // 2
    picked = weighted_quantile_positions(
        singletons.rate, np.argsort(singletons.log_rate, kind="stable"), pairs
    )
    sightings = History.of(model).singletons(model.order[picked], model.rows)
    found = integrate(*sightings, model.intensity).posteriors
    deviations = matvec(np.linalg.cholesky(found.covariance), quasi_normals(pairs, model.predictor.size))
    coefficients = np.vstack([found.mean + deviations, found.mean - deviations])
    both = found[np.tile(np.arange(pairs), 2)]
    normals = np.random.default_rng(0).standard_normal((pairs, found.unit_count))
    effects = both.unit_intercept - matvec(both.unit_slope, coefficients)
    effects += np.sqrt(both.unit_variance) * np.vstack([normals, -normals])
    alpha_variance = 1 / np.linalg.inv(found.covariance)[:, 0, 0]
    return _Singletons(coefficients, effects, float(np.sqrt(alpha_variance.mean())))


def expected_spectrum(model: Model, singletons: Rates) -> Spectrum:
    """Slices through the intensity at singletons' responses beta, each integrated over alpha.

    Each slice is scaled to hold an equal share of the singletons that EP expects.
    """
    rows = model.rows
    typical = _typical_singletons(model, singletons)
    points = np.repeat(typical.coefficients, len(_STEPS), axis=0)
    points[:, 0] += np.tile(typical.alpha_sd * _STEPS, SLICES)

    chances = np.zeros((max(MAX_PRESENCES, model.min_prevalence) + 2, len(points)))
    chances[0] = 1
    for span in spans(len(rows), 64):
        predictors = rows.x[span] @ points.T + rows.offset[span, None]
        if rows.unit is not None:
            predictors += np.repeat(typical.unit_effects.T[rows.unit[span]], len(_STEPS), axis=1)
        predictors /= np.sqrt(rows.noise[span, None])
        for present in ndtr(predictors) * model.searched[span, None]:  # the Poisson-binomial recursion
            one_more = chances[:-1] * present
            chances[:-1] -= one_more
            chances[1:] += one_more
        chances[chances < 1e-200] = 0  # denormal numbers are slow

    intensity = model.intensity
    log_density = points @ intensity.shift - np.sum(points @ intensity.precision * points, axis=1) / 2
    log_density = log_density.reshape(SLICES, -1)
    mass = np.exp(log_density - log_density.max(axis=1, keepdims=True))
    mass *= intensity.shape.at(points[:, 0]).reshape(SLICES, -1)
    singletons_per_slice = singletons.rate @ model.searched[model.order] / SLICES
    mass *= singletons_per_slice / np.sum(mass * chances[1].reshape(SLICES, -1), axis=1, keepdims=True)
    return Spectrum(mass.ravel(), points[:, 0], chances)
