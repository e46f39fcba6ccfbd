"""The frequency spectrum: how many species the model expects to be found once, twice, and so on."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from pytrace.engine.arrays import Floats, spans
from pytrace.engine.model import Model
from pytrace.engine.unseen import Rates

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


def _singletons(singles: Rates) -> Floats:
    """Typical coefficients of species that are found once, spread evenly over where and how."""
    size, ranked = singles.mean.shape[1], np.argsort(singles.log_rate, kind="stable")
    marks = (np.arange(SLICES // 2) + 0.5) / (SLICES // 2) * singles.rate.sum()
    picked = ranked[np.searchsorted(np.cumsum(singles.rate[ranked]), marks)]
    steps = np.sqrt([p for p in range(2, 1300) if all(p % d for d in range(2, int(p**0.5) + 1))][:size])
    normals = ndtri(np.clip((0.5 + np.outer(np.arange(len(picked)), steps)) % 1, 0.01, 0.99))
    apart = np.einsum("jab,jb->ja", np.linalg.cholesky(singles.covariance[picked]), normals)
    return np.vstack([singles.mean[picked] + apart, singles.mean[picked] - apart])


def spectrum(model: Model, singles: Rates) -> Spectrum:
    """Slices through the intensity at singletons' responses beta, each integrated over alpha.

    Each slice is scaled to hold an equal share of the singletons that EP expects.
    """
    rows, centres = model.fitted_rows, _singletons(singles)
    spread = np.sqrt(np.average(1 / np.linalg.inv(singles.covariance)[:, 0, 0], weights=singles.rate))
    points = np.repeat(centres, len(_STEPS), axis=0)
    points[:, 0] += np.tile(spread * _STEPS, SLICES)
    chances, commonness = np.eye(MOST_COUNTED + 1, 1) * np.ones(len(points)), np.zeros(len(points))
    for span in spans(len(rows), 64):
        predictors = (rows.x[span] @ points.T + rows.offset[span, None]) / np.sqrt(rows.noise[span, None])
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
