"""The variances of a tree regression and its slope on commonness, and the signal's posterior (eq. 9.10)."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.special import expit, softmax

from pytrace.engine.relatives.own_part import Likelihoods, OwnParts
from pytrace.engine.relatives.regression import Effects, Layout, TreeRegression
from pytrace.numerics.arrays import Floats, normalised_exp, with_eigenvalues
from pytrace.numerics.lbfgs import LBFGS, Point

COMMON_LOG_SCALE_SD = 1.0
"""A deep split makes the variance along the tree up to a few times that among its tips."""
OWN_LOG_SCALE_SD = 0.3
"""Of one direction. The community's law has already given their proportions, with all the same species."""
MIN_UNEXPLAINED = 0.1
"""Of a direction's variance, as the centre of its prior."""
CORRELATION_SD = 0.5
"""Of commonness with the mixture of responses that goes with it best."""
MAX_STEPS = 40
RISE_TOLERANCE = 0.05
"""Twice the rise that a further step promises. That step is 0.2 standard errors."""
STEP = 1e-4
"""For a derivative."""
MIN_CURVATURE = 0.1
"""Of the log posterior. The priors alone give more."""
NEGLIGIBLE_LOG_DENSITY = 5.0
MAX_SIGNAL_POINTS = 10
"""On each side of the mode."""


class Variances(NamedTuple):
    shares: Floats
    """Of each part of the relatedness, and last the species' own."""
    scales: Floats
    """(direction): the whole variance that the traits and commonness leave."""
    explained: Floats
    """(direction): the variance that the traits explain. It is added for a species whose traits are unknown."""

    def of_branches(self, layout: Layout) -> Floats:
        return np.outer(layout.relatedness.lengths @ self.shares[:-1], self.scales)

    def of_species(self, layout: Layout, lacks_traits: Floats) -> Floats:
        """(species, direction): what each shares with no other."""
        unshared = layout.relatedness.tip_lengths @ self.shares[:-1] + self.shares[-1]
        return np.outer(unshared, self.scales) + np.outer(lacks_traits, self.explained)


class Solved(NamedTuple):
    """The regression at one position."""

    variances: Variances
    slope: Floats
    own_parts: OwnParts
    regression: TreeRegression
    effects: Effects


class SignalPosterior(NamedTuple):
    logits: Floats
    """An even grid."""
    mass: Floats

    def quantiles(self, shares: Floats) -> Floats:
        return np.asarray(expit(np.interp(shares, np.cumsum(self.mass) - self.mass / 2, self.logits)))


@dataclass(frozen=True)
class VarianceProblem:
    """A position holds the log of each part's share over the own share, then the log scales, and then the slope."""

    layout: Layout
    lacks_traits: Floats
    likelihoods: Likelihoods
    gamma_precision: Floats
    explained: Floats
    """(direction): a first estimate of the variance that the traits explain."""

    @property
    def _parts(self) -> int:
        return self.layout.relatedness.parts

    @property
    def _scales(self) -> slice:
        return slice(self._parts, self._parts + len(self.explained))

    @property
    def _prior_centre(self) -> Floats:
        """Of the log scales and the slope."""
        return np.append(
            np.log(np.maximum(1 - self.explained, MIN_UNEXPLAINED)), np.zeros_like(self.explained)
        )

    @cached_property
    def _slope_precision(self) -> float:
        _, _, commonness, error = self.likelihoods
        variance = float(np.mean(commonness**2 + error**2)) or 1.0  # it is 0 where the slope has no part
        return len(self.explained) * variance / CORRELATION_SD**2

    def start(self) -> Floats:
        return np.append(np.full(self._parts, -np.log(2 * max(self._parts, 1))), self._prior_centre)

    def _prior(self, position: Floats, shares: Floats) -> tuple[float, Floats, Floats]:
        """Its log, gradient and information. The related share is uniform, and split among the parts at random."""
        parts = self._parts
        size = len(self.explained)
        concentration = np.append(np.full(parts, 1 / max(parts, 1)), 1)
        of_shares = concentration.sum() * (np.diag(shares) - np.outer(shares, shares))
        own_sds = OWN_LOG_SCALE_SD - self._prior_centre[:size] / 2  # wider where the traits explain more
        of_scales = np.linalg.inv(COMMON_LOG_SCALE_SD**2 + np.diag(own_sds**2))
        precision = block_diag(of_scales, np.eye(size) * self._slope_precision)
        deviation = position[parts:] - self._prior_centre
        value = concentration @ np.log(shares) - deviation @ precision @ deviation / 2
        gradient = np.append((concentration - concentration.sum() * shares)[:-1], -precision @ deviation)
        return float(value), gradient, np.asarray(block_diag(of_shares[:-1, :-1], precision))

    def _scores(self, solved: Solved) -> Floats:
        """(branch or species, position): each one's part in the gradient."""
        tree = self.layout.relatedness
        shares, scales, _ = solved.variances
        of_species, by_slope = solved.own_parts.gradients(solved.regression.species_means(solved.effects))
        by_variances = np.vstack([solved.regression.by_variances(solved.effects), of_species]) * scales
        has_own_part = np.append(np.zeros(len(tree.parent)), np.ones(len(tree.node)))
        lengths = np.column_stack([np.vstack([tree.lengths, tree.tip_lengths]), has_own_part])
        total = (lengths @ shares)[:, None]
        by_shares = by_variances.sum(axis=1, keepdims=True) * (lengths - total) * shares
        return np.hstack(
            [by_shares[:, :-1], by_variances * total, np.pad(by_slope, ((len(tree.parent), 0), (0, 0)))]
        )

    def __call__(self, position: Floats) -> Point[Solved]:
        shares = softmax(np.append(position[: self._parts], 0))
        variances = Variances(shares, np.exp(position[self._scales]), self.explained)
        slope = position[self._scales.stop :]
        with np.errstate(invalid="ignore"):  # a step too far gives NaN, and is taken back
            own_parts = OwnParts(
                self.likelihoods, variances.of_species(self.layout, self.lacks_traits), slope
            )
            regression = TreeRegression(self.layout, own_parts.messages, variances.of_branches(self.layout))
            solved = Solved(variances, slope, own_parts, regression, regression.effects(self.gamma_precision))
        log_prior, gradient, information = self._prior(position, shares)
        value = solved.effects.log_evidence + own_parts.log_constant + log_prior
        scores = self._scores(solved)
        solve = partial(np.linalg.solve, information + scores.T @ scores)
        return Point(position, value, gradient + scores.sum(axis=0), solve, solved)

    def feasible(self, position: Floats) -> Point[Solved]:
        """With scales no wider than the normal form of the selection allows: it curves upwards without end."""
        point = self(position)
        for _ in range(MAX_STEPS):
            if np.isfinite(point.value):
                break
            position = position.copy()
            position[self._scales] -= 0.25
            point = self(position)
        return point

    def mode(self, start: Floats, optimiser: LBFGS) -> Point[Solved]:
        return optimiser.maximum(self, self.feasible(start), RISE_TOLERANCE, MAX_STEPS)

    def covariance(self, mode: Point[Solved]) -> Floats:
        """Of Gamma and then the slope, with the errors of the variances to first order."""
        effects = mode.detail.effects
        by_position = []
        hessian = []
        for step in STEP * np.eye(len(mode.position)):
            point = self(mode.position - step)  # narrower laws stay proper
            by_position.append(
                np.append(effects.mean - point.detail.effects.mean, step[self._scales.stop :]) / STEP
            )
            hessian.append((mode.gradient - point.gradient) / STEP)
        curvatures, axes = np.linalg.eigh(-(np.array(hessian) + np.transpose(hessian)) / 2)
        of_position = with_eigenvalues(axes, 1 / np.maximum(curvatures, MIN_CURVATURE))
        given = np.pad(effects.covariance, (0, len(self.explained)))
        return np.asarray(given + np.transpose(by_position) @ of_position @ by_position)

    def signal(self, mode: Point[Solved]) -> SignalPosterior:
        """Of a phylogeny's share. Its density is followed outwards, with all else at its best for each value."""
        from scipy.interpolate import CubicSpline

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
