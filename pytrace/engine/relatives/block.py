"""One tree regression, as it is learned: of commonness, of the responses, or of the loadings."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pytrace.engine.relatives.messages import Messages, Normals
from pytrace.engine.relatives.regression import Effects, Layout, TreeRegression
from pytrace.engine.relatives.variances import SignalPosterior, Solved, VarianceProblem, Variances
from pytrace.numerics.arrays import TINY, Floats, diagonals
from pytrace.numerics.lbfgs import LBFGS, Point

GAMMA_SD = 2.0
"""Of a standardised trait's effect, in the species' standard deviations. An effect that explained all would be 1."""
SHRINKAGE_STEPS = 30
"""Of EM, for the variance of the traits' effects. They leave a needless one at about 1/30 of an effect's error."""


class Traits(NamedTuple):
    values: Floats
    """(species, column): standardised among the seen species, and zero where unknown."""
    lacking: Floats
    """(species): 1 where they are unknown, and otherwise 0."""

    def design(self, seen: int) -> Floats:
        """With an intercept. If any of the first `seen` species lack traits, they have a mean of their own.

        They are often the rare ones.
        """
        columns = [np.ones(len(self.values)), self.values]
        return np.column_stack([*columns, self.lacking] if self.lacking[:seen].any() else columns)


@dataclass(frozen=True)
class Learned:
    """All that is needed to give any further species its prior. Vectors are v, where w = axes v."""

    axes: Floats
    shift: Floats
    """(species, direction): of the message about a seen species' mean."""
    precision: Floats
    shares: Floats
    scales: Floats
    explained: Floats
    gamma_precision: Floats

    def priors(self, layout: Layout, lacking: Floats) -> Normals:
        """Of w, for the species that come after the seen ones in the layout."""
        seen = len(self.shift)
        further = Messages.flat(len(lacking) - seen, len(self.axes))
        messages = Messages(
            np.vstack([self.shift, further.shift]), np.vstack([self.precision, further.precision])
        )
        variances = Variances(self.shares, self.scales, self.explained)
        regression = TreeRegression(layout, messages, variances.of_branches(layout))
        means = regression.species_means(regression.effects(self.gamma_precision))
        return _unrotated(means.plus(variances.of_species(layout, lacking)).of(slice(seen, None)), self.axes)


def _unrotated(normals: Normals, axes: Floats) -> Normals:
    return Normals(normals.mean @ axes.T, axes @ normals.covariance @ axes.T)


class Block:
    """`root` turns its standardised vector into coefficients. `least_sds` keep the prior of Gamma open for a
    coefficient in which the species were not found to differ: a trait can show a difference that was missed.
    """

    def __init__(self, layout: Layout, traits: Traits, root: Floats, least_sds: Floats) -> None:
        self._layout = layout
        self._traits = traits
        self._root = root
        self._gamma_variances = GAMMA_SD**2 * (np.sum(root**2, axis=1) + least_sds**2)
        self._axes = np.eye(len(root))
        self._explained = np.zeros(len(root))
        self._optimiser = LBFGS()
        self._problem: VarianceProblem
        self._mode: Point[Solved]
        self._is_started = False

    @property
    def _to_coefficients(self) -> Floats:
        return self._root @ self._axes

    def _gamma_precision(self, variances: Floats) -> Floats:
        return (self._to_coefficients.T / variances) @ self._to_coefficients

    def _problem_of(self, records: Messages, selection: Messages) -> VarianceProblem:
        return VarianceProblem(
            self._layout,
            self._traits.lacking,
            records.rotated(self._axes),
            selection.rotated(self._axes),
            self._gamma_precision(self._gamma_variances),
            self._explained,
        )

    def _shrunk_precision(self, regression: TreeRegression) -> Floats:
        """Of Gamma, for prediction. Each coefficient's variance is learned, so useless traits cost little."""
        variances = self._gamma_variances
        columns = self._layout.traits.shape[1]
        for _ in range(SHRINKAGE_STEPS if columns > 1 else 0):
            mean, covariance = self.in_coefficients(regression.effects(self._gamma_precision(variances)))
            variances = np.mean(mean**2 + np.diag(covariance).reshape(mean.shape), axis=0)
        return self._gamma_precision(variances)

    def _find_axes(self, records: Messages, selection: Messages) -> None:
        """Turn to the directions that the traits explain best, since less variance is left along them."""
        problem = self._problem_of(records, selection)
        regression = problem(problem.start()).detail.regression
        effects = regression.effects(self._shrunk_precision(regression))
        gamma = effects.mean.reshape(-1, len(self._root))[1 : 1 + self._traits.values.shape[1]]
        fitted = self._traits.values[self._traits.lacking == 0] @ gamma
        tie_breaker = 1e-6 * np.diag(np.arange(len(self._root)))
        explained, self._axes = np.linalg.eigh(fitted.T @ fitted / len(fitted) + tie_breaker)
        self._explained = np.maximum(explained, 0)

    def update(self, records: Messages, selection: Messages) -> Normals:
        """From each species' likelihoods to its prior, given all the other species."""
        if not self._is_started and self._traits.values.shape[1]:
            self._find_axes(records, selection)
        self._problem = self._problem_of(records, selection)
        start = self._mode.position if self._is_started else self._problem.start()
        self._mode = self._problem.mode(start, self._optimiser)
        self._is_started = True

        solved = self._mode.detail
        means = solved.means
        if self._traits.values.shape[1]:
            means = solved.regression.species_means(self.shrunk_effects())
        own = solved.variances.of_species(self._layout, self._traits.lacking)
        return _unrotated(means.times(solved.records.inverse()).plus(own), self._axes)

    @property
    def variances(self) -> Variances:
        return self._mode.detail.variances

    def effects(self) -> Effects:
        return self._mode.detail.effects

    def shrunk_effects(self) -> Effects:
        regression = self._mode.detail.regression
        return regression.effects(self._shrunk_precision(regression))

    def in_coefficients(self, effects: Effects) -> tuple[Floats, Floats]:
        """Gamma's mean (column, coefficient), and the covariance of its entries."""
        columns = self._layout.traits.shape[1]
        convert = np.kron(np.eye(columns), self._to_coefficients)
        return (convert @ effects.mean).reshape(columns, -1), convert @ effects.covariance @ convert.T

    def residual_variances(self, mixtures: Floats) -> tuple[Floats, Floats]:
        """Of these mixtures of the coefficients: the variance that the traits leave, and its standard error."""
        convert = mixtures @ self._to_coefficients
        solved = self._mode.detail
        inverse = np.linalg.pinv(convert, rtol=1e-14)
        information = diagonals(inverse.T @ solved.records.over(solved.selection).precision @ inverse)
        variance = convert**2 @ solved.variances.scales
        return variance, np.sqrt(2 / (np.sum(information**2, axis=0) + TINY))

    def signal(self) -> SignalPosterior:
        return self._problem.signal(self._mode)

    def learned(self) -> Learned:
        solved = self._mode.detail
        gamma_precision = self._shrunk_precision(solved.regression)
        return Learned(self._axes, *solved.records.over(solved.selection), *solved.variances, gamma_precision)
