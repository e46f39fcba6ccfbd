"""What the first stage tells the pair stage of each cell (eq. 10.3).

With q the cell's sign, and s the noise plus the variance of x'b, those are m = q x'b / sqrt(s), log Phi(m) and
q / sqrt(s). Arrays of margins are (sample, 3, species).
"""

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr

from pytrace.engine.ep.integration import integrate
from pytrace.engine.model.intensity import Intensity
from pytrace.engine.model.posterior import Moments, Posteriors
from pytrace.engine.model.rows import Rows
from pytrace.numerics.arrays import Signs, spans
from pytrace.numerics.simd import WIDTH
from pytrace.numerics.workers import Workers

Margins = NDArray[np.float32]


def _margins(signs: Signs, rows: Rows, predictor: Moments) -> Margins:
    scale = signs / np.sqrt(rows.noise[:, None] + predictor.variance)
    m = scale * (predictor.mean + rows.offset[:, None])
    return np.stack([m, log_ndtr(m), scale], axis=1, dtype=np.float32)


def fitted_margins(signs: Signs, rows: Rows, posteriors: Posteriors) -> Margins:
    """From each species' posterior, as in the paper."""
    return _margins(signs, rows, posteriors.predictor_moments(rows))


def left_out_margins(signs: Signs, rows: Rows, intensity: Intensity, team: Workers) -> Margins:
    """From each species' posterior without the cell itself, which is EP's cavity.

    A posterior that has seen the cell predicts it too well. Pairs then look correlated when they are not,
    the more so the stronger the covariates.
    """

    def work(span: slice) -> Margins:
        return _margins(
            signs[:, span], rows, integrate(signs[:, span], rows, intensity, is_skewed=False).cavities(rows)
        )

    return np.concatenate(list(team.map(work, spans(signs.shape[1], WIDTH))), axis=2)
