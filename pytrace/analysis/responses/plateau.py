"""Whether a species' records fall away beyond its fitted peak, or only the formula does.

A parabola cannot level off. Fitted to a species that rises to a plateau, it has a peak of which the model is sure.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, log_ndtr

from pytrace.numerics.arrays import Flags, Floats, Signs
from pytrace.numerics.normal import inverse_mills_ratio

MIN_PARAMETERS = 2
"""A peak has a slope on either side."""
NEWTON_STEPS = 8
"""The log likelihood is concave in the height. Where it has no maximum, eight steps bring it within 0.001 a sample."""


def _best_log_likelihood(signs: Signs, probit: Floats) -> Floats:
    """(species): with the best constant added to each species' probits. Only samples with a sign count."""
    is_used = signs != 0
    for _ in range(NEWTON_STEPS):
        z = signs * probit
        ratio = inverse_mills_ratio(z)  # eq. 4.3
        slope = np.sum(signs * ratio, axis=0)
        curvature = np.sum(is_used * ratio * (z + ratio), axis=0)
        probit = probit + np.divide(slope, curvature, out=np.zeros_like(slope), where=curvature > 0)
    return np.asarray(np.sum(is_used * log_ndtr(signs * probit), axis=0))


class Records(NamedTuple):
    """Each is (sample, species), apart from the last."""

    signs: Signs
    probit: Floats
    """Of the prediction."""
    curve: Floats
    """The part of that which is due to the covariate."""
    parameters: Floats
    """(species): the effective number in the curve."""

    def _gain(self, signs: Signs) -> Floats:
        """The log likelihood of the curve, less that of the best level line. Eq. 16.5."""
        as_fitted = np.sum((signs != 0) * log_ndtr(signs * self.probit), axis=0)
        return np.asarray(as_fitted - _best_log_likelihood(signs, self.probit - self.curve))

    def levels_off(self, beyond_peak: Floats) -> Flags:
        """Whether a level line fits one side as well. `beyond_peak` is each sample's value less each optimum."""
        # The curve was fitted to these records. A needless parameter gains 1/2 on average, shared between two sides.
        chance_gain = np.maximum(self.parameters, MIN_PARAMETERS) / 4
        before = self._gain(self.signs * (beyond_peak < 0))
        after = self._gain(self.signs * (beyond_peak > 0))
        return np.asarray(np.minimum(before, after) <= chance_gain)

    def may_be_flat(self, significance: float) -> Flags:
        """By the likelihood-ratio test of the whole curve."""
        critical = chdtri(np.maximum(self.parameters, MIN_PARAMETERS), significance)
        return np.asarray(2 * self._gain(self.signs) <= critical)
