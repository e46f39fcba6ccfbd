"""The peaks of curves of occurrence. A curve is the last axis of an array, on the probit scale.

`points` are the covariate's values along it. They increase, and have the curves' shape or broadcast to it.
"""

import numpy as np
from scipy.special import log_ndtr, ndtr

from pytrace.numerics.arrays import Flags, Floats, Ints

MIN_FALL = 0.5
"""In log odds: what a Gaussian logit curve loses in one tolerance. A curve that falls less to both ends is flat."""
BISECTIONS = 24
"""They leave an error below a ten-millionth of the range."""


def _at(values: Floats, positions: Ints) -> Floats:
    """One entry of each curve."""
    whole = np.broadcast_to(values, (*positions.shape, values.shape[-1]))
    return np.take_along_axis(whole, positions[..., None], axis=-1)[..., 0]


def _log_odds(probit: Floats) -> Floats:
    return np.asarray(log_ndtr(probit) - log_ndtr(-probit))


def has_peak(curves: Floats) -> Flags:
    """Whether a curve is highest inside its range, and is not flat. Eq. 16.3."""
    highest = curves.max(axis=-1)
    is_inside = highest > np.maximum(curves[..., 0], curves[..., -1])
    lower_end = np.minimum(curves[..., 0], curves[..., -1])
    return np.asarray(is_inside & (_log_odds(highest) - _log_odds(lower_end) > MIN_FALL))


def optimum(points: Floats, curves: Floats) -> Floats:
    """The top of the parabola through the highest point and its neighbours, or the end at which a curve is highest."""
    highest = curves.argmax(axis=-1)
    middle = np.clip(highest, 1, curves.shape[-1] - 2)
    x0, x1, x2 = (_at(points, middle + step) for step in (-1, 0, 1))
    y0, y1, y2 = (_at(curves, middle + step) for step in (-1, 0, 1))
    rise = (y1 - y0) / (x1 - x0)
    fall = (y1 - y2) / (x2 - x1)
    share = np.divide(rise, rise + fall, out=np.zeros_like(rise), where=rise + fall > 0)
    top = (x0 + x1) / 2 + share * (x2 - x0) / 2  # where the slope, linear between the midpoints, is zero
    return np.where(highest == middle, top, _at(points, highest))


def _truncated_mean_square(sd: Floats, below: Floats, above: Floats) -> Floats:
    """Of a normal law about zero that is cut at -below and at above."""
    a = below / sd
    b = above / sd
    tails = (a * np.exp(-(a**2) / 2) + b * np.exp(-(b**2) / 2)) / np.sqrt(2 * np.pi)
    return np.asarray(sd**2 * (1 - tails / (ndtr(b) - ndtr(-a))))


def breadth(points: Floats, curves: Floats) -> Floats:
    """The standard deviation of the Gaussian curve that, cut to the same range, spreads as far about the optimum.

    It is at most the length of the range. Eq. 16.4.
    """
    centre = optimum(points, curves)
    log_chance = log_ndtr(curves)
    weight = np.exp(log_chance - log_chance.max(axis=-1, keepdims=True))
    squares = (points - centre[..., None]) ** 2
    mean_square = np.trapezoid(weight * squares, points) / np.trapezoid(weight, points)

    below = centre - points[..., 0]
    above = points[..., -1] - centre
    low = np.zeros_like(centre)
    high = below + above
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        is_too_wide = _truncated_mean_square(middle, below, above) > mean_square
        low = np.where(is_too_wide, low, middle)
        high = np.where(is_too_wide, middle, high)
    return np.asarray((low + high) / 2)
