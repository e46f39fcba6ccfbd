"""A linear mixed model with known variances: y = H w + a[group] + e, with independent normal w, a and e.

The groups' effects are eliminated one by one, so that their number costs nothing.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pytrace.numerics.arrays import Floats


class Solution(NamedTuple):
    """Posterior means, for one y or for each column of several."""

    weights: Floats
    effects: Floats
    """Of the groups."""
    scaled_residuals: Floats
    """The residuals over their variances, which is Cov(y)^-1 y."""


class MixedModel:
    def __init__(
        self,
        regressors: Floats,
        weight_variances: Floats,
        groups: csr_array | Floats,
        effect_variance: float,
        residual_variances: Floats,
    ) -> None:
        """`groups` is (observation, group), with at most one 1 in a row. It may have no columns."""
        self._regressors = regressors
        if groups.shape[1] == 0:  # a sparse product would take longer to set up than all the rest
            groups = np.zeros(groups.shape)
        self._groups = groups
        self._precisions = 1 / residual_variances
        self._weighted = regressors * self._precisions[:, None]
        # Given w, a group's effect has this variance, and its mean falls by slope'w.
        self.effect_variances = 1 / (1 / effect_variance + self._precisions @ groups)
        self.effect_slopes = self.effect_variances[:, None] * (groups.T @ self._weighted)
        through_groups = (self.effect_slopes.T / self.effect_variances) @ self.effect_slopes
        precision = regressors.T @ self._weighted - through_groups + np.diag(1 / weight_variances)
        self.covariance: Floats = np.linalg.inv(precision)
        """Of w."""

    def solve(self, y: Floats) -> Solution:
        """`y` is (observation), or (observation, column)."""
        group_totals = self._groups.T @ (y.T * self._precisions).T
        weights = self.covariance @ (self._weighted.T @ y - self.effect_slopes.T @ group_totals)
        effects = (group_totals.T * self.effect_variances).T - self.effect_slopes @ weights
        residuals = y - self._regressors @ weights - self._groups @ effects
        return Solution(weights, effects, (residuals.T * self._precisions).T)

    @cached_property
    def effect_roots(self) -> Floats:
        """The effects' covariance is diag(effect_variances) + roots roots'."""
        return np.asarray(self.effect_slopes @ np.linalg.cholesky(self.covariance))

    @cached_property
    def fitted_roots(self) -> Floats:
        """The same for H w + a[group], apart from the `effect_variances`."""
        return np.asarray(
            (self._regressors - self._groups @ self.effect_slopes) @ np.linalg.cholesky(self.covariance)
        )

    def fitted_variances(self) -> Floats:
        """(observation): the posterior variance of H w + a[group]."""
        return np.asarray(np.sum(self.fitted_roots**2, axis=1) + self._groups @ self.effect_variances)
