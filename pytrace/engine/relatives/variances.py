"""The variances of a tree regression: their mode, and the posterior of the phylogenetic signal (eq. 9.10)."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import expit, softmax

from pytrace.engine.relatives.messages import Messages
from pytrace.engine.relatives.regression import Effects, Layout, TreeRegression
from pytrace.numerics.arrays import Floats, normalised_exp
from pytrace.numerics.lbfgs import LBFGS, Point

COMMON_LOG_SCALE_SD = 1.0
"""A deep split makes the variance along the tree up to a few times that among its tips."""
OWN_LOG_SCALE_SD = 0.3
"""Of one direction. The community's law has already given their proportions, with all the same species."""
MIN_UNEXPLAINED = 0.1
"""Of a direction's variance, as the centre of its prior."""
MAX_STEPS = 40
RISE_TOLERANCE = 0.02
"""Twice the rise that a further step promises. That step is 0.14 standard errors."""
NEGLIGIBLE_LOG_DENSITY = 6.0
MAX_SIGNAL_POINTS = 10
"""On each side of the mode."""


class Variances(NamedTuple):
    shares: Floats
    """Of each part of the relatedness, and last the species' own."""
    scales: Floats
    """(direction): the whole variance that the regressors leave."""
    of_traits: Floats
    """(direction): the variance that the traits explain. It is added for a species whose traits are unknown."""

    def of_branches(self, layout: Layout) -> Floats:
        return np.outer(layout.relatedness.lengths @ self.shares[:-1], self.scales)

    def of_species(self, layout: Layout, lacks_traits: Floats) -> Floats:
        """(species, direction): what each shares with no other."""
        unshared = layout.relatedness.tip_lengths @ self.shares[:-1] + self.shares[-1]
        return np.outer(unshared, self.scales) + np.outer(lacks_traits, self.of_traits)


class Solved(NamedTuple):
    """The regression at some variances."""

    variances: Variances
    records: Messages
    """About each species' mean."""
    selection: Messages
    regression: TreeRegression
    effects: Effects
    log_evidence: float


class SignalPosterior(NamedTuple):
    logits: Floats
    """An even grid."""
    mass: Floats

    def quantiles(self, shares: Floats) -> Floats:
        return np.asarray(expit(np.interp(shares, np.cumsum(self.mass) - self.mass / 2, self.logits)))


@dataclass(frozen=True)
class VarianceProblem:
    """A position holds the log of each part's share over the own share, and then the log scales."""

    layout: Layout
    lacks_traits: Floats
    records: Messages
    """The likelihood of each species' own vector."""
    selection: Messages
    """That of its having been seen."""
    pull: Floats
    gamma_precision: Floats
    explained: Floats
    """(direction): a first estimate of the variance that the regressors explain."""
    of_traits: Floats

    @property
    def _parts(self) -> int:
        return self.layout.relatedness.parts

    @property
    def _scale_centre(self) -> Floats:
        """An estimate above 1 is mostly noise, in a direction that the community's law all but shut."""
        return np.log(np.maximum(1 - self.explained, MIN_UNEXPLAINED))

    def start(self) -> Floats:
        return np.append(np.full(self._parts, -np.log(2 * max(self._parts, 1))), self._scale_centre)

    def _prior(self, position: Floats, shares: Floats) -> tuple[float, Floats, Floats]:
        """Its log, gradient and information. The related share is uniform, and split among the parts at random."""
        parts = self._parts
        concentration = np.append(np.full(parts, 1 / max(parts, 1)), 1)
        of_shares = concentration.sum() * (np.diag(shares) - np.outer(shares, shares))
        own_sds = OWN_LOG_SCALE_SD - self._scale_centre / 2
        of_scales = np.linalg.inv(COMMON_LOG_SCALE_SD**2 + np.diag(own_sds**2))
        deviation = position[parts:] - self._scale_centre
        value = concentration @ np.log(shares) - deviation @ of_scales @ deviation / 2
        gradient = np.append((concentration - concentration.sum() * shares)[:-1], -of_scales @ deviation)
        information = np.zeros((len(position), len(position)))
        information[:parts, :parts] = of_shares[:-1, :-1]
        information[parts:, parts:] = of_scales
        return float(value), gradient, information

    def _scores(self, solved: Solved) -> Floats:
        """(branch or species, position): each one's part in the gradient."""
        tree = self.layout.relatedness
        shares, scales, _ = solved.variances
        means = solved.regression.species_means(solved.effects)
        of_species = solved.records.by_variances(means) - solved.selection.by_variances(means)
        by_variances = np.vstack([solved.regression.by_variances(solved.effects), of_species]) * scales
        lengths = np.block(
            [
                [tree.lengths, np.zeros((len(tree.parent), 1))],
                [tree.tip_lengths, np.ones((len(tree.node), 1))],
            ]
        )
        total = (lengths @ shares)[:, None]
        by_shares = by_variances.sum(axis=1, keepdims=True) * (lengths - total) * shares
        return np.hstack([by_shares[:, :-1], by_variances * total])

    def solved(self, position: Floats) -> Solved:
        shares = softmax(np.append(position[: self._parts], 0))
        variances = Variances(shares, np.exp(position[self._parts :]), self.of_traits)
        own = variances.of_species(self.layout, self.lacks_traits)
        records, of_records = self.records.widened(own)
        selection, of_selection = self.selection.widened(own)
        regression = TreeRegression(
            self.layout, records.over(selection), variances.of_branches(self.layout), self.pull
        )
        with np.errstate(invalid="ignore"):  # a step too far gives NaN, and is taken back
            effects = regression.effects(self.gamma_precision)
        log_evidence = effects.log_evidence + float(np.sum(of_records - of_selection))  # eq. 9.5
        return Solved(variances, records, selection, regression, effects, log_evidence)

    def __call__(self, position: Floats) -> Point[Solved]:
        solved = self.solved(position)
        log_prior, gradient, information = self._prior(position, solved.variances.shares)
        scores = self._scores(solved)
        solve = partial(np.linalg.solve, information + scores.T @ scores)
        return Point(position, solved.log_evidence + log_prior, gradient + scores.sum(axis=0), solve, solved)

    def feasible(self, position: Floats) -> Floats:
        """With scales no wider than the normal form of the selection allows: it curves upwards without end."""
        shares = softmax(np.append(position[: self._parts], 0))
        position = position.copy()
        for _ in range(MAX_STEPS):
            variances = Variances(shares, np.exp(position[self._parts :]), self.of_traits)
            _, log_constants = self.selection.widened(variances.of_species(self.layout, self.lacks_traits))
            if np.isfinite(log_constants).all():
                break
            position[self._parts :] -= 0.25
        return position

    def mode(self, start: Floats, optimiser: LBFGS) -> Point[Solved]:
        point = self(self.feasible(start))
        for _ in range(MAX_STEPS):
            if point.gradient @ optimiser.direction(point) < RISE_TOLERANCE:
                break
            higher = optimiser.step(self, point)
            if higher is None:
                break
            point = higher
        return point

    def signal(self, mode: Point[Solved]) -> SignalPosterior:
        """Of a phylogeny's share. Its density is followed outwards, with the scales at their best for each value."""
        covariance = mode.solve(np.eye(len(mode.position)))
        spacing = min(2 * np.sqrt(covariance[0, 0]), 1.2)
        log_densities = {float(mode.position[0]): mode.value}
        for side in (-spacing, spacing):
            best = mode.position
            step = side * covariance[0] / covariance[0, 0]
            for _ in range(MAX_SIGNAL_POINTS):
                point = self(best + step)
                if not np.isfinite(point.value):
                    break
                inverse = point.solve(np.eye(len(best)))
                given_signal = inverse - np.outer(inverse[0], inverse[0]) / inverse[0, 0]
                newton = given_signal @ point.gradient
                step = step + newton
                best = point.position + newton
                log_densities[float(best[0])] = point.value + float(point.gradient @ newton) / 2
                if log_densities[float(best[0])] < mode.value - NEGLIGIBLE_LOG_DENSITY:
                    break
        logits = sorted(log_densities)
        if len(logits) == 1:
            return SignalPosterior(np.array(logits), np.ones(1))
        grid = np.linspace(logits[0], logits[-1], 200)
        spline = CubicSpline(logits, [log_densities[logit] for logit in logits])
        return SignalPosterior(grid, normalised_exp(spline(grid)))
