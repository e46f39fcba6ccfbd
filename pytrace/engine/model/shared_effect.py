"""The shared effect xi: what a sample adds to the linear predictor of every species (eq. 1.7).

The part of xi that is linear in x cannot be told from a shift of every species' coefficients, so the fitted xi is
orthogonal to x. The shift that this hands to the coefficients is uncertain, and is part of the law (eq. 6.4).
"""

from dataclasses import dataclass

import numpy as np

from pytrace.numerics.arrays import Floats, quadratic_forms


@dataclass(frozen=True)
class EffectLaw:
    """A new sample's effect is N(regressors(x)' w, sample_variance), where w = mean + root @ errors."""

    sample_variance: float
    """lambda."""
    log_variance_sd: float
    """The posterior standard deviation of log(lambda)."""
    shape: Floats
    """The last regressor is x' shape x, which lets log richness be less convex than a normal beta makes it."""
    mean: Floats
    root: Floats
    """(regressor, error), for standard normal errors."""

    @classmethod
    def none(cls, design_size: int, errors: int) -> "EffectLaw":
        shape = np.zeros((design_size, design_size))
        return cls(0.0, 0.0, shape, np.zeros(design_size + 1), np.zeros((design_size + 1, errors)))

    def quadratic(self, x: Floats) -> Floats:
        return quadratic_forms(x, self.shape[None])[:, 0]

    def regressors(self, x: Floats) -> Floats:
        return np.column_stack([x, self.quadratic(x)])

    def expected(self, x: Floats) -> Floats:
        """m(x)."""
        return self.regressors(x) @ self.mean

    @property
    def shift_root(self) -> Floats:
        """(design column, error): of the shift that all species' coefficients have in common."""
        return self.root[: len(self.shape)]


@dataclass(frozen=True)
class SharedEffect:
    mean: Floats
    """(sample): the posterior mean in each fitted sample."""
    variance: Floats
    law: EffectLaw
