"""Bases for smooth curves, scaled so that independent weights give the usual penalty on squared curvature."""

from dataclasses import dataclass

import numpy as np

from pytrace.numerics.arrays import Floats

RANK = 8
"""Weights of a curve. Their prior variances fall as the fourth power, so a ninth would add a ten-thousandth."""
MAX_KNOTS = 30
_NEGLIGIBLE = 1e-9
"""Of the largest eigenvalue. Knots that nearly coincide leave less, which is rounding error."""


def _lines(x: Floats) -> Floats:
    return np.column_stack([np.ones(len(x)), x])


def _radial(x: Floats, knots: Floats) -> Floats:
    return np.abs(x[:, None] - knots) ** 3


@dataclass(frozen=True)
class Spline:
    """The smoothest bends of a cubic smoothing spline, as in mgcv's thin plate regression splines.

    At the fitted values they are orthogonal to a straight line, and to one another. Beyond those they stay level.
    """

    low: float
    high: float
    knots: Floats
    """On a scale from 0 to 1."""
    coefficients: Floats
    """(knot + 2, bend): of the radial functions, and then of a line."""

    @classmethod
    def through(cls, values: Floats, skipped: int = 0) -> "Spline":
        """`values` has at least three distinct ones. The `skipped` smoothest bends are left out."""
        low, high = float(values.min()), float(values.max())
        x = (values - low) / (high - low)
        distinct = np.unique(x)
        knots = np.quantile(distinct, np.linspace(0, 1, min(len(distinct), MAX_KNOTS)))

        # Natural splines, in coordinates where the penalty is the sum of squares.
        natural = np.linalg.qr(_lines(knots), mode="complete").Q[:, 2:]
        penalties, axes = np.linalg.eigh(natural.T @ _radial(knots, knots) @ natural)
        is_real = penalties > _NEGLIGIBLE * penalties.max()
        whitened = natural @ axes[:, is_real] / np.sqrt(penalties[is_real])

        # Their principal components at the fitted values, once a line is taken out.
        at_values = _radial(x, knots) @ whitened
        line = np.linalg.lstsq(_lines(x), at_values)[0]
        _, sizes, directions = np.linalg.svd(at_values - _lines(x) @ line, full_matrices=False)
        kept = slice(skipped, RANK)
        coefficients = np.vstack([whitened, -line]) @ directions[kept].T
        coefficients *= np.sqrt(len(x)) / max(float(np.linalg.norm(sizes[kept])), _NEGLIGIBLE)
        at_low = cls(low, high, knots, coefficients)(np.array([low]))[0]
        signs = np.where(at_low < 0, -1, 1)  # the same in any library
        return cls(low, high, knots, coefficients * signs)

    def __call__(self, values: Floats) -> Floats:
        """(value, bend)."""
        x = np.clip((values - self.low) / (self.high - self.low), 0, 1)
        # einsum, unlike BLAS, sums a row in the same way whatever other rows come with it.
        return np.asarray(
            np.einsum("ik,kb->ib", np.hstack([_radial(x, self.knots), _lines(x)]), self.coefficients)
        )


@dataclass(frozen=True)
class Harmonics:
    """The same for a periodic curve, beyond its first harmonic."""

    period: float

    def __call__(self, values: Floats) -> Floats:
        frequencies = np.arange(2, 2 + RANK // 2)
        sds = frequencies**-2.0 / np.linalg.norm(frequencies**-2.0)
        angles = np.outer(2 * np.pi * values / self.period, frequencies)
        return np.hstack([np.cos(angles) * sds, np.sin(angles) * sds])
