"""One tree regression, as it is learned: of commonness, of the responses, or of the loadings."""

import numpy as np
from scipy.linalg import block_diag

from pytrace.engine.relatives.learned import Learned, Traits
from pytrace.engine.relatives.messages import Messages, Normals
from pytrace.engine.relatives.own_part import Likelihoods, OwnParts
from pytrace.engine.relatives.regression import Layout, TreeRegression
from pytrace.engine.relatives.relatedness import Relatedness
from pytrace.engine.relatives.variances import SignalPosterior, Solved, VarianceProblem, Variances
from pytrace.numerics.arrays import TINY, Floats, diagonals
from pytrace.numerics.lbfgs import LBFGS, Point

GAMMA_SD = 2.0
"""Of a standardised trait's effect, in the species' standard deviations. An effect that explained all would be 1."""
MEAN_SD = 0.3
"""Of their mean about the community's, in the same units. The same species gave that, so it is near."""
ROOT_VAGUENESS = 10.0
"""A deep split puts the root far from the species' mean. A prior this much wider leaves the signal alone."""
MAX_EXPLAINED = 0.5
"""The largest share of the species' variance that the prior for prediction expects the traits to explain."""
SHRINKAGE_STEPS = 30
"""Of EM, for the variance of the effects. They leave a needless one at about 1/30 of an effect's error variance."""


class Block:
    """`root` turns its standardised vector w into coefficients.

    `least_sds` keep the prior of Gamma open for a coefficient in which the species were not found to differ: a trait
    can show a difference that was missed.
    """

    def __init__(self, relatedness: Relatedness, traits: Traits, root: Floats, least_sds: Floats) -> None:
        self._layout = Layout(relatedness, traits.design(len(traits.values)))
        self._traits = traits
        self._root = root
        columns = self._layout.traits.shape[1]
        self._species_variances = np.sum(root**2, axis=1) + least_sds**2
        self._gamma_variances = np.tile(GAMMA_SD**2 * self._species_variances, (columns, 1))
        shared = np.max(relatedness.mean_correlations() - 1 / len(traits.values), initial=0)
        of_root = MEAN_SD**2 + ROOT_VAGUENESS * shared
        self._gamma_variances[0] = of_root * np.sum(root**2, axis=1)
        self._axes = np.eye(len(root))
        self._explained = np.zeros(len(root))
        self._optimiser = LBFGS()
        self._is_started = False
        self._problem: VarianceProblem
        self._mode: Point[Solved]
        self._shrunk_precision: Floats
        self.commonness: Floats = np.zeros(columns)
        """(design column): the regression of standardised commonness on the traits, among the seen species."""
        self.change = np.inf
        """How far the last update moved a trait's effect, in standard errors."""

    @property
    def trait_rows(self) -> slice:
        """Of Gamma."""
        return slice(1, 1 + self._traits.values.shape[1])

    @property
    def variances(self) -> Variances:
        return self._mode.detail.variances

    @property
    def slope(self) -> Floats:
        """Of the prior mean of w, on standardised commonness."""
        return self._axes @ self._mode.detail.slope

    @property
    def _to_coefficients(self) -> Floats:
        return self._root @ self._axes

    def _in_coefficients(self, mean: Floats, covariance: Floats) -> tuple[Floats, Floats]:
        rows = len(mean) // len(self._root)
        convert = np.kron(np.eye(rows), self._to_coefficients)
        return (convert @ mean).reshape(rows, -1), convert @ covariance @ convert.T

    def _gamma_precision(self, variances: Floats) -> Floats:
        """From the (column, coefficient) variances of its entries."""
        convert = self._to_coefficients
        return np.asarray(block_diag(*((convert.T / row) @ convert for row in variances)))

    def _problem_of(self, likelihoods: Likelihoods) -> VarianceProblem:
        gamma_precision = self._gamma_precision(self._gamma_variances)
        rotated = likelihoods.rotated(self._axes)
        return VarianceProblem(self._layout, self._traits.lacking, rotated, gamma_precision, self._explained)

    def _shrunk(self, regression: TreeRegression) -> Floats:
        """Gamma's precision for prediction. Each coefficient's variance is learned, so useless traits cost little."""
        variances = self._gamma_variances.copy()
        for _ in range(SHRINKAGE_STEPS if len(variances) > 1 else 0):
            effects = regression.effects(self._gamma_precision(variances))
            mean, covariance = self._in_coefficients(effects.mean, effects.covariance)
            learned = np.mean((mean**2 + np.diag(covariance).reshape(mean.shape))[1:], axis=0)
            variances[1:] = np.minimum(
                learned, MAX_EXPLAINED * self._species_variances / (len(variances) - 1)
            )
        return self._gamma_precision(variances)

    def _find_axes(self, problem: VarianceProblem) -> None:
        """Turn to the directions that the traits explain best, since less variance is left along them."""
        regression = problem.feasible(problem.start()).detail.regression
        gamma = regression.effects(self._shrunk(regression)).mean.reshape(-1, len(self._root))
        fitted = self._traits.values[self._traits.lacking == 0] @ gamma[self.trait_rows]
        tie_breaker = 1e-6 * np.diag(np.arange(len(self._root)))
        explained, self._axes = np.linalg.eigh(fitted.T @ fitted / len(fitted) + tie_breaker)
        self._explained = np.maximum(explained, 0)

    def update(self, likelihoods: Likelihoods) -> Normals:
        """Each species' prior of w given all the others, where standardised commonness is 0.

        It is no wider than the community's, since the normal forms of the likelihoods hold only within that.
        """
        design = self._layout.traits
        has_traits = self._traits.values.shape[1] > 0
        if not has_traits:  # the slope is there for the traits' sake, and nothing then moves it
            likelihoods = likelihoods._replace(commonness=np.zeros(len(design)), error=np.zeros(len(design)))
        self.commonness = np.linalg.lstsq(design, likelihoods.commonness)[0]
        suggested = design @ self.commonness  # eq. 9.3
        likelihoods = likelihoods._replace(commonness=likelihoods.commonness - suggested)
        if not self._is_started and has_traits:
            self._find_axes(self._problem_of(likelihoods))
        self._problem = self._problem_of(likelihoods)
        mode = self._problem.mode(
            self._mode.position if self._is_started else self._problem.start(), self._optimiser
        )
        solved = mode.detail
        if self._is_started:
            errors = np.sqrt(np.diag(solved.effects.covariance))
            moved = (solved.effects.mean - self._mode.detail.effects.mean) / errors
            self.change = float(np.abs(moved).reshape(-1, len(self._root))[self.trait_rows].max(initial=0))
        self._mode = mode
        self._is_started = True

        self._shrunk_precision = self._shrunk(solved.regression)
        means = solved.regression.species_means(solved.regression.effects(self._shrunk_precision))
        cavities = means.times(solved.own_parts.messages.inverse())
        cavities.mean[:] -= np.outer(suggested, solved.slope)
        own = solved.variances.of_species(self._layout, self._traits.lacking)
        return cavities.plus(own).rotated(self._axes).at_most_standard()

    def gamma(self) -> tuple[Floats, Floats]:
        """Its mean (design column, coefficient) with the slope as one more row, and the covariance of the entries."""
        solved = self._mode.detail
        return self._in_coefficients(
            np.append(solved.effects.mean, solved.slope), self._problem.covariance(self._mode)
        )

    def unrelated(self) -> "Block":
        """The same regression, had the species no relatives."""
        count = len(self._traits.values)
        block = Block(Relatedness.none(count), self._traits, self._root, np.zeros(len(self._root)))
        block.update(self._problem.likelihoods.rotated(self._axes.T))
        return block

    def residual_variances(self, mixtures: Floats) -> tuple[Floats, Floats]:
        """Of these mixtures of the coefficients: the variance left among the species, and its standard error."""
        convert = mixtures @ self._to_coefficients
        inverse = np.linalg.inv(convert)
        information = diagonals(inverse.T @ self._mode.detail.own_parts.messages.precision @ inverse)
        shown = 1 - self._layout.relatedness.mean_correlations() @ self.variances.shares[:-1]
        error = np.sqrt(2 / (np.sum(information**2, axis=0) + TINY))
        return shown * convert**2 @ self.variances.scales, error

    def signal(self) -> SignalPosterior:
        return self._problem.signal(self._mode)

    def learned(self) -> Learned:
        solved = self._mode.detail
        likelihoods = self._problem.likelihoods
        own = solved.variances.of_species(self._layout, self._traits.lacking)
        unselected = likelihoods._replace(selection=Messages.flat(*likelihoods.records.shift.shape))
        records = OwnParts(unselected, np.zeros_like(own), solved.slope).messages
        selection = records.widened(own)[0].over(solved.own_parts.messages)
        return Learned(
            self._axes,
            *records,
            *selection,
            *solved.variances,
            solved.slope,
            self.commonness,
            self._shrunk_precision,
        )
