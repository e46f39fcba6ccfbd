"""The size of the whole pool of species, however rare."""

import numpy as np
from scipy.special import log_ndtr, logsumexp

from pytrace.engine.model.fitted import Model
from pytrace.numerics.arrays import Floats, even_normals, spans

_ALPHAS = np.arange(-14, 8, 0.2)


def log_share_seen(model: Model, kappa: Floats, delta: Floats) -> Floats:
    """For each draw of the tail, the log of the share of all species that the fitted samples would reveal."""
    rows, psi = model.fitted_rows, np.linalg.inv(model.intensity.precision[1:, 1:])
    normals = np.vstack([sign * even_normals(32, model.size - 1) for sign in (1, -1)])
    betas, missed = (
        psi @ model.intensity.shift[1:] + normals @ np.linalg.cholesky(psi).T,
        np.zeros((64, len(_ALPHAS))),
    )
    effects = np.random.default_rng(0).normal(
        0, model.intensity.unit_variance**0.5, (model.hidden.unit_terms.shape[1], 64)
    )
    for span in spans(len(rows), 32):
        predictors = (rows.x[span, 1:] @ betas.T + rows.offset[span, None])[:, :, None] + _ALPHAS
        if rows.unit is not None:
            predictors += effects[rows.unit[span], :, None]
        missed += np.tensordot(
            model.searched[span], log_ndtr(-predictors / np.sqrt(rows.noise[span, None, None])), 1
        )
    seen = np.log(np.maximum(-np.expm1(missed).mean(axis=0), 1e-300))
    distance = np.sqrt(delta)[:, None] * (_ALPHAS + 2 + (kappa / delta)[:, None])
    on_grid = logsumexp(seen - distance**2 / 2, axis=1) + np.log(0.2 * np.sqrt(delta / (2 * np.pi)))
    return np.asarray(np.minimum(np.logaddexp(on_grid, log_ndtr(-distance[:, -1])), 0))
