"""The size of the whole pool of species, however rare (eq. 8.8)."""

import numpy as np
from scipy.special import log_ndtr, logsumexp

from pytrace.engine.model.fitted import Model
from pytrace.engine.model.intensity import ALPHA_ORIGIN
from pytrace.numerics.arrays import TINY, Floats, spans
from pytrace.numerics.sampling import quasi_normals

_STEP = 0.2
_ALPHAS = np.arange(-14, 8, _STEP)
"""From species that no survey could find to those that none could miss."""
_POINTS = 64
"""Of the responses, in antithetic pairs."""


def _chance_of_being_seen(model: Model) -> Floats:
    """(alpha), averaged over the responses and the units' effects."""
    rows = model.rows
    psi = np.linalg.inv(model.intensity.precision[1:, 1:])
    half = quasi_normals(_POINTS // 2, len(psi))
    betas = psi @ model.intensity.shift[1:] + np.vstack([half, -half]) @ np.linalg.cholesky(psi).T
    unit_sd = model.intensity.unit_variance**0.5
    unit_effects = np.random.default_rng(0).normal(0, unit_sd, (model.species.unit_count, _POINTS))
    log_missed = np.zeros((_POINTS, len(_ALPHAS)))
    for span in spans(len(rows), 32):
        predictors = (rows.x[span, 1:] @ betas.T + rows.offset[span, None])[:, :, None] + _ALPHAS
        if rows.unit is not None:
            predictors += unit_effects[rows.unit[span], :, None]
        log_absent = log_ndtr(-predictors / np.sqrt(rows.noise[span, None, None]))
        log_missed += np.tensordot(model.searched[span], log_absent, 1)
    return np.asarray(-np.expm1(log_missed).mean(axis=0))


def log_share_seen(model: Model, kappa: Floats, delta: Floats) -> Floats:
    """For each draw of the tail, the log of the share of all species that the fitted samples would reveal."""
    log_seen = np.log(np.maximum(_chance_of_being_seen(model), TINY))
    mean = ALPHA_ORIGIN - kappa / delta  # alpha is normal, with this mean and the precision delta
    z = np.sqrt(delta)[:, None] * (_ALPHAS - mean[:, None])
    on_grid = logsumexp(log_seen - z**2 / 2, axis=1) + np.log(_STEP * np.sqrt(delta / (2 * np.pi)))
    above_grid = log_ndtr(-z[:, -1])
    return np.asarray(np.minimum(np.logaddexp(on_grid, above_grid), 0))
