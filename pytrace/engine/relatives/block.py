"""One tree regression, as it is learned: of commonness, of the responses, or of the loadings."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from pytrace.engine.relatives.messages import Messages, Normals
from pytrace.engine.relatives.regression import Effects, Layout, TreeRegression
from pytrace.engine.relatives.relatedness import Relatedness
from pytrace.engine.relatives.variances import SignalPosterior, Solved, VarianceProblem, Variances
from pytrace.numerics.arrays import TINY, Floats, diagonals
from pytrace.numerics.lbfgs import LBFGS, Point

GAMMA_SD = 2.0
"""Of a standardised trait's effect, in the species' standard deviations. An effect that explained all would be 1."""
STEP = 1e-4
"""Of a log variance, for a derivative."""
SHRINKAGE_STEPS = 30
"""Of EM, for the variance of the effects. They leave a needless one at about 1/30 of an effect's error variance."""


class Traits(NamedTuple):
    values: Floats
    """(species, column): standardised among the seen species, and zero where unknown."""
    lacking: Floats
    """(species): 1 where they are unknown, and otherwise 0."""

    def design(self, seen: int, commonness: Floats) -> Floats:
        """An intercept, the traits, and last the columns of `commonness`, which is 0 beyond the `seen` species.

        If any of those lack traits, they have a mean of their own. They are often the rare ones.
        """
        lacking = [self.lacking] if self.lacking[:seen].any() else []
        padded = np.pad(commonness, ((0, len(self.values) - seen), (0, 0)))
        return np.column_stack([np.ones(len(self.values)), self.values, *lacking, padded])


class Commonness(NamedTuple):
    """Standardised alpha, as a regressor that is known only roughly. The regression of alpha itself has none."""

    mean: Floats
    """(species, one column or none)."""
    pull: Floats
    """(one row or none, direction): what the errors of those means add to the gradient by its effect (eq. 9.12)."""

    @classmethod
    def none(cls, count: int) -> "Commonness":
        return cls(np.zeros((count, 0)), np.zeros((0, 1)))


@dataclass(frozen=True)
class Learned:
    """All that is needed to give any further species its prior. Vectors are v, where w = axes v."""

    axes: Floats
    records_shift: Floats
    """(species, direction): of the likelihood of a seen species' own vector."""
    records_precision: Floats
    selection_shift: Floats
    """Of the likelihood of its being seen."""
    selection_precision: Floats
    shares: Floats
    scales: Floats
    of_traits: Floats
    commonness: Floats
    pull: Floats
    gamma_precision: Floats

    def priors(self, relatedness: Relatedness, traits: Traits) -> tuple[Normals, Floats]:
        """Of w at average commonness, for the species that come after the seen ones; and its slope on that."""
        seen = len(self.records_shift)
        count = len(traits.values)
        # A further tip can split a seen species' branch. Its selection stays where it was in the fit.
        again = np.append(np.arange(count), np.arange(seen))
        layout = Layout(relatedness.with_anchors(seen), traits.design(seen, self.commonness)[again])
        variances = Variances(self.shares, self.scales, self.of_traits)
        own = variances.of_species(layout, traits.lacking[again])
        records, _ = Messages(self.records_shift, self.records_precision).widened(own[:seen])
        selection, _ = Messages(self.selection_shift, self.selection_precision).widened(own[count:])
        parts = zip(records, Messages.flat(count - seen, len(self.axes)), selection.inverse(), strict=True)
        messages = Messages(*map(np.concatenate, parts))
        regression = TreeRegression(layout, messages, variances.of_branches(layout), self.pull)
        effects = regression.effects(self.gamma_precision)
        priors = regression.species_means(effects).plus(own).of(slice(seen, count))
        return _unrotated(priors, self.axes), self.axes @ effects.mean[-len(self.axes) :]


def _unrotated(normals: Normals, axes: Floats) -> Normals:
    return Normals(normals.mean @ axes.T, axes @ normals.covariance @ axes.T)


class Block:
    """`root` turns its standardised vector into coefficients.

    `least_sds` keep the prior of Gamma open for a coefficient in which the species were not found to differ: a trait
    can show a difference that was missed.
    """

    def __init__(self, relatedness: Relatedness, traits: Traits, root: Floats, least_sds: Floats) -> None:
        self._relatedness = relatedness
        self._traits = traits
        self._root = root
        self._gamma_variances = GAMMA_SD**2 * (np.sum(root**2, axis=1) + least_sds**2)
        self._axes = np.eye(len(root))
        self._explained = np.zeros(len(root))
        self._of_traits = np.zeros(len(root))
        self._optimiser = LBFGS()
        self._is_started = False
        self._problem: VarianceProblem
        self._mode: Point[Solved]
        self._commonness: Commonness
        self._shrunk_precision: Floats
        self.slope = np.zeros(len(root))
        """Of the prior mean of w, on standardised alpha."""
        self.change = np.inf
        """How far the last update moved an effect, in standard errors."""

    @property
    def _to_coefficients(self) -> Floats:
        return self._root @ self._axes

    @property
    def _trait_rows(self) -> slice:
        return slice(1, 1 + self._traits.values.shape[1])

    def _gamma_precision(self, variances: Floats) -> Floats:
        """From the (column, coefficient) variances of its entries."""
        convert = self._to_coefficients
        return np.asarray(block_diag(*((convert.T / row) @ convert for row in variances)))

    def _problem_of(self, records: Messages, selection: Messages) -> VarianceProblem:
        design = self._traits.design(len(records.shift), self._commonness.mean)
        return VarianceProblem(
            layout=Layout(self._relatedness, design),
            lacks_traits=self._traits.lacking,
            records=records.rotated(self._axes),
            selection=selection.rotated(self._axes),
            pull=self._commonness.pull @ self._axes,
            gamma_precision=self._gamma_precision(np.tile(self._gamma_variances, (design.shape[1], 1))),
            explained=self._explained,
            of_traits=self._of_traits,
        )

    def _shrunk(self, regression: TreeRegression) -> Floats:
        """Gamma's precision for prediction. Each coefficient's variance is learned, so useless traits cost little."""
        columns = regression.columns
        variances = np.tile(self._gamma_variances, (columns, 1))
        last_trait = columns - len(self._commonness.pull)
        groups = [
            rows for rows in (slice(1, last_trait), slice(last_trait, columns)) if rows.stop > rows.start
        ]
        for _ in range(SHRINKAGE_STEPS if groups else 0):
            mean, covariance = self._in_coefficients(regression.effects(self._gamma_precision(variances)))
            second_moments = mean**2 + np.diag(covariance).reshape(mean.shape)
            for rows in groups:
                variances[rows] = second_moments[rows].mean(axis=0)
        return self._gamma_precision(variances)

    def _find_axes(self, problem: VarianceProblem) -> None:
        """Turn to the directions that the regressors explain best, since less variance is left along them."""
        regression = problem.solved(problem.feasible(problem.start())).regression
        gamma = regression.effects(self._shrunk(regression)).mean.reshape(-1, len(self._root))
        has_traits = self._traits.lacking == 0
        fitted = problem.layout.traits[has_traits] @ gamma
        tie_breaker = 1e-6 * np.diag(np.arange(len(self._root)))
        explained, self._axes = np.linalg.eigh(np.atleast_2d(np.cov(fitted.T, ddof=0)) + tie_breaker)
        self._explained = np.maximum(explained, 0)
        self._of_traits = np.var(
            self._traits.values[has_traits] @ gamma[self._trait_rows] @ self._axes, axis=0
        )

    def update(self, records: Messages, selection: Messages, commonness: Commonness) -> Normals:
        """From each species' likelihoods to its prior at its mean commonness, given all the other species."""
        self._commonness = commonness
        if not self._is_started:
            self._find_axes(self._problem_of(records, selection))
        self._problem = self._problem_of(records, selection)
        mode = self._problem.mode(
            self._mode.position if self._is_started else self._problem.start(), self._optimiser
        )
        solved = mode.detail
        if self._is_started:
            moved = solved.effects.mean - self._mode.detail.effects.mean
            errors = np.sqrt(np.diag(solved.effects.covariance))
            self.change = float(
                np.abs(moved / errors).reshape(-1, len(self._root))[self._trait_rows].max(initial=0)
            )
        self._mode = mode
        self._is_started = True

        self._shrunk_precision = self._shrunk(solved.regression)
        effects = solved.regression.effects(self._shrunk_precision)
        self.slope = self._axes @ effects.mean[-len(self._root) :]
        cavities = solved.regression.species_means(effects).times(solved.records.inverse())
        own = solved.variances.of_species(self._problem.layout, self._traits.lacking)
        return _unrotated(cavities.plus(own), self._axes)

    @property
    def variances(self) -> Variances:
        return self._mode.detail.variances

    def _in_coefficients(self, effects: Effects) -> tuple[Floats, Floats]:
        columns = len(effects.mean) // len(self._root)
        convert = np.kron(np.eye(columns), self._to_coefficients)
        return (convert @ effects.mean).reshape(columns, -1), convert @ effects.covariance @ convert.T

    def gamma(self) -> tuple[Floats, Floats]:
        """Its mean (column, coefficient), and the covariance of its entries, with the errors of the variances."""
        effects = self._mode.detail.effects
        position = self._mode.position
        steps = -STEP * np.eye(len(position))  # narrower laws stay proper
        slopes = (
            np.array([self._problem.solved(position + step).effects.mean - effects.mean for step in steps])
            / STEP
        )
        covariance = effects.covariance + slopes.T @ self._mode.solve(slopes)
        return self._in_coefficients(effects._replace(covariance=covariance))

    def unrelated(self) -> "Block":
        """The same regression, had the species no relatives."""
        problem = self._problem
        block = Block(
            Relatedness.none(len(problem.lacks_traits)), self._traits, self._root, np.zeros(len(self._root))
        )
        back = self._axes.T
        block.update(problem.records.rotated(back), problem.selection.rotated(back), self._commonness)
        return block

    def residual_variances(self, mixtures: Floats) -> tuple[Floats, Floats]:
        """Of these mixtures of the coefficients: the variance that the regressors leave, and its standard error."""
        convert = mixtures @ self._to_coefficients
        solved = self._mode.detail
        inverse = np.linalg.inv(convert)
        information = diagonals(inverse.T @ solved.records.over(solved.selection).precision @ inverse)
        variance = convert**2 @ solved.variances.scales
        return variance, np.sqrt(2 / (np.sum(information**2, axis=0) + TINY))

    def signal(self) -> SignalPosterior:
        return self._problem.signal(self._mode)

    def learned(self) -> Learned:
        return Learned(
            self._axes,
            *self._problem.records,
            *self._problem.selection,
            *self.variances,
            commonness=self._commonness.mean,
            pull=self._problem.pull,
            gamma_precision=self._shrunk_precision,
        )
