"""Whether a species' records fall away beyond its fitted peak, or only the formula does.

A parabola cannot level off. Fitted to a species that rises to a plateau, it has a peak of which the model is sure.
"""

import numpy as np
from scipy.special import log_ndtr

from pytrace.numerics.arrays import Flags, Floats, Signs

CHANCE_GAIN = 0.5
"""The curve was fitted to the same records. A slope that is not needed adds this to a log likelihood, on average."""
NEWTON_STEPS = 8
"""The log likelihood is concave in the height. Where it has no maximum, eight steps bring it within 0.001 a sample."""


def _best_log_likelihood(signs: Signs, probit: Floats) -> Floats:
    """(species): with the best constant added to each species' probits. Only samples with a sign count."""
    is_used = signs != 0
    for _ in range(NEWTON_STEPS):
        z = signs * probit
        ratio = np.exp(-(z**2) / 2 - log_ndtr(z)) / np.sqrt(2 * np.pi)  # eq. 4.3
        slope = np.sum(signs * ratio, axis=0)
        curvature = np.sum(is_used * ratio * (z + ratio), axis=0)
        probit = probit + np.divide(slope, curvature, out=np.zeros_like(slope), where=curvature > 0)
    return np.asarray(np.sum(is_used * log_ndtr(signs * probit), axis=0))


def levels_off(signs: Signs, probit: Floats, curve: Floats, beyond_peak: Floats) -> Flags:
    """(species): whether a level line fits the records on one side of the peak as well as the curve does. Eq. 16.5.

    All are (sample, species). `probit` is the prediction, `curve` the part of it that is due to the covariate, and
    `beyond_peak` the sample's value of the covariate less the species' optimum.
    """
    is_level = np.zeros(signs.shape[1], bool)
    for is_on_side in (beyond_peak < 0, beyond_peak > 0):
        records = signs * is_on_side
        as_fitted = np.sum((records != 0) * log_ndtr(records * probit), axis=0)
        is_level |= _best_log_likelihood(records, probit - curve) >= as_fitted - CHANCE_GAIN
    return is_level
