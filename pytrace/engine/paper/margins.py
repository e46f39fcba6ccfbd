"""What the first stage tells the pair stage: for each cell m = q x'b / sqrt(s), log Phi(m) and q / sqrt(s).

q is the cell's sign, and s is the noise plus the variance of x'b. Arrays are (sample, 3, species).
"""

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr

from pytrace.engine.ep.integration import integrate
from pytrace.engine.model.intensity import Intensity
from pytrace.engine.model.structure import predictor_moments
from pytrace.numerics.arrays import Floats, Rows, Signs, quadratic, spans
from pytrace.numerics.simd import LANES
from pytrace.numerics.workers import Workers

Margins = NDArray[np.float32]


def _margins(signs: Signs, rows: Rows, mean: Floats, variance: Floats) -> Margins:
    reach = signs / np.sqrt(rows.noise[:, None] + variance)
    m = reach * (mean + rows.offset[:, None])
    return np.stack([m, log_ndtr(m), reach], axis=1, dtype=np.float32)


def fitted_margins(signs: Signs, rows: Rows, mean: Floats, covariance: Floats) -> Margins:
    """From each species' posterior, as in the paper."""
    return _margins(signs, rows, rows.x @ mean.T, quadratic(rows.x, covariance))


def left_out_margins(signs: Signs, rows: Rows, intensity: Intensity, team: Workers) -> Margins:
    """From each species' posterior without the cell itself, which is EP's cavity.

    A posterior that has seen the cell predicts it too well. Pairs then look correlated when they are not,
    the more so the stronger the covariates.
    """

    def work(span: slice) -> Margins:
        block = integrate(signs[:, span], rows, intensity)
        precision, shift = block.sites[:, :, : span.stop - span.start]
        found = block.moments
        mean, variance = predictor_moments(
            rows.x, rows.unit, found.mean, found.covariance, found.unit_terms, 0.0
        )
        widen = 1 / (1 - precision * variance)
        return _margins(signs[:, span], rows, (mean - shift * variance) * widen, variance * widen)

    return np.concatenate(list(team.map(work, spans(signs.shape[1], LANES))), axis=2)
