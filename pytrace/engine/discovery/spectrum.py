"""The frequency spectrum: how many species the model expects to be found once, twice, and so on."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from pytrace.engine.ep.integration import integrate
from pytrace.engine.model.fitted import Model
from pytrace.engine.prediction.unseen import Rates, Search
from pytrace.numerics.arrays import Floats, even_normals, spans

MOST_COUNTED = 10
SLICES = 64
_STEPS = np.arange(-12, 8.1, 0.5)
"""Where alpha is evaluated in each slice, in standard deviations of a singleton's alpha."""


@dataclass(frozen=True)
class Spectrum:
    """Weighted points that stand for the rare end of the intensity."""

    mass: Floats
    """The number of species that each stands for."""
    commonness: Floats
    """Its expected number of presences in the fitted samples."""
    chances: Floats
    """(count, point): of being found in 0, 1, ... samples."""

    @property
    def expected(self) -> Floats:
        """The number of species found in 1, 2, ... samples."""
        return self.chances[1:] @ self.mass


def _singletons(model: Model, singles: Rates) -> tuple[Floats, Floats, float]:
    """Typical species that are found once: their coefficients, their unit effects, and alpha's spread given those."""
    ranked, half = np.argsort(singles.log_rate, kind="stable"), SLICES // 2
    picked = ranked[
        np.searchsorted(np.cumsum(singles.rate[ranked]), (np.arange(half) + 0.5) / half * singles.rate.sum())
    ]
    found = integrate(
        *Search.of(model).without(model.order[picked], model.fitted_rows), model.intensity
    ).moments
    normals = even_normals(half, model.size)
    apart = np.einsum("jab,jb->ja", np.linalg.cholesky(found.covariance), normals)
    centres, terms = np.vstack([found.mean + apart, found.mean - apart]), np.vstack([found.unit_terms] * 2)
    noise = np.random.default_rng(0).standard_normal((half, terms.shape[1]))
    effects = (
        terms[..., -2]
        - np.einsum("jga,ja->jg", terms[..., :-2], centres)
        + np.sqrt(terms[..., -1]) * np.vstack([noise, -noise])
    )
    return centres, effects, float(np.sqrt(np.mean(1 / np.linalg.inv(found.covariance)[:, 0, 0])))


def spectrum(model: Model, singles: Rates) -> Spectrum:
    """Slices through the intensity at singletons' responses beta, each integrated over alpha.

    Each slice is scaled to hold an equal share of the singletons that EP expects.
    """
    rows, (centres, effects, spread) = model.fitted_rows, _singletons(model, singles)
    points = np.repeat(centres, len(_STEPS), axis=0)
    points[:, 0] += np.tile(spread * _STEPS, SLICES)
    chances, commonness = np.eye(MOST_COUNTED + 1, 1) * np.ones(len(points)), np.zeros(len(points))
    for span in spans(len(rows), 64):
        predictors = rows.x[span] @ points.T + rows.offset[span, None]
        if rows.unit is not None:
            predictors += np.repeat(effects.T[rows.unit[span]], len(_STEPS), axis=1)
        predictors /= np.sqrt(rows.noise[span, None])
        for present in ndtr(predictors) * model.searched[span, None]:
            moved = chances * present
            chances -= moved
            chances[1:] += moved[:-1]
            commonness += present
        chances[chances < 1e-200] = 0  # denormal numbers are slow
    intensity = model.intensity
    logs = (points @ intensity.shift - np.sum(points @ intensity.precision * points, axis=1) / 2).reshape(
        SLICES, -1
    )
    mass = np.exp(logs - logs.max(axis=1, keepdims=True))
    mass *= (
        singles.rate
        @ model.searched[model.order]
        / SLICES
        / np.sum(mass * chances[1].reshape(SLICES, -1), axis=1, keepdims=True)
    )
    return Spectrum(mass.ravel(), commonness, chances)
