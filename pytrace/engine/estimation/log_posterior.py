"""The log posterior of the untruncated model, and the climb to its mode."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from pytrace.engine.estimation.factor_scores import Scores
from pytrace.engine.estimation.likelihood import Evaluation, Likelihood
from pytrace.engine.model.intensity import Family
from pytrace.engine.model.sample_effects import EffectLaw, EffectSpace
from pytrace.numerics.arrays import Floats, Rows
from pytrace.numerics.lbfgs import Ascent, Point

MOST_PASSES = 8
CLOSE_ENOUGH = 0.1
"""The fit has converged when a further step would move no estimate by more standard errors than this."""


class Posterior:
    """The log posterior of (phi, sample effects, factor scores), given their laws and posterior variances."""

    def __init__(
        self, likelihood: Likelihood, family: Family, rows: Rows, space: EffectSpace | None, scores: Scores
    ) -> None:
        self.likelihood, self.family, self.rows, self.space, self.scores = (
            likelihood,
            family,
            rows,
            space,
            scores,
        )
        self.law, self.variance = EffectLaw.none(rows.x.shape[1]), np.zeros(len(rows))

    def split(self, position: Floats) -> list[Floats]:
        return np.split(
            position, [len(position) - len(self.scores) - len(self.rows), len(position) - len(self.scores)]
        )

    def information(self, phi: Floats, evaluation: Evaluation) -> Floats:
        return evaluation.information + np.diag(self.family.prior_information(phi))

    def rows_at(self, position: Floats) -> Rows:
        (_, effects, scores), index, x = self.split(position), self.scores.index, self.rows.x.copy()
        x[:, x.shape[1] - index.shape[1] :] = scores[index]
        return Rows(
            x,
            self.rows.offset + effects,
            1 + self.variance + self.scores.variance[index].sum(axis=1),
            self.rows.unit,
        )

    def evaluate(self, position: Floats, *, anchors: bool = False) -> Evaluation:
        phi, x = self.split(position)[0], np.eye(1, self.rows.x.shape[1])
        hidden = (
            self.law.variance
            + self.scores.prior_variance.sum()
            + np.exp(self.family.log_variances(phi)).sum()
        )
        centre = Rows(x, self.law.trend * self.law.basis(x), np.array([1 + hidden]))
        with np.errstate(all="ignore"):  # a step too far gives NaN, and is taken back
            return (self.likelihood.anchor if anchors else self.likelihood)(
                phi, self.rows_at(position), centre
            )

    def __call__(self, position: Floats) -> Point[Evaluation]:
        (phi, effects, scores), evaluation = self.split(position), self.evaluate(position)
        (value, gradient), slope = self.family.log_prior(phi), np.zeros(len(effects))
        if self.space is not None:
            basis, variance = self.law.basis(self.rows.x), self.law.variance
            pull = (effects - basis * (basis @ effects) / (basis @ basis + variance)) / variance
            value, slope = value - float(effects @ pull) / 2, self.space.project(evaluation.slope[0] - pull)
        shrink = scores / self.scores.prior_variance[self.scores.factor]
        gradient = np.concatenate(
            [
                gradient + evaluation.gradient,
                slope,
                self.scores.project(self.scores.gather(evaluation.slope[1:].T) - shrink),
            ]
        )
        solve = partial(self._solve, self.information(phi, evaluation), evaluation.curvature)
        return Point(
            position, value + evaluation.value - float(scores @ shrink) / 2, gradient, solve, evaluation
        )

    def _solve(self, information: Floats, curvature: Floats, gradient: Floats) -> Floats:
        by_phi, by_effects, by_scores = self.split(gradient)
        if self.space is not None:
            by_effects = self.space.solve(curvature[0] + 1 / self.law.variance, by_effects)
        return np.concatenate(
            [
                np.linalg.solve(information, by_phi),
                by_effects,
                self.scores.project(by_scores, self.scores.information(curvature[1:].T)),
            ]
        )

    def revise(self, position: Floats, evaluation: Evaluation) -> None:
        """Learn the laws and the variances afresh."""
        (_, effects, scores), curvature = self.split(position), evaluation.curvature
        self.scores.revise(scores, curvature[1:].T)
        if self.space is not None:
            design = slice(1, 1 + self.family.covariates)
            psi = np.linalg.inv(evaluation.intensity.precision[design, design])
            self.law = self.space.learn(effects + evaluation.slope[0] / curvature[0], curvature[0], psi)
            self.variance = 1 / (curvature[0] + 1 / self.law.variance)

    def remaining(self, point: Point[Evaluation], step: Floats) -> float:
        """The size of a step, in standard errors."""
        by_phi, by_effects, by_scores = self.split(step)
        squared = by_phi @ self.information(self.split(point.position)[0], point.detail) @ by_phi
        sizes = [float(squared), float(np.max(by_effects**2 / np.maximum(self.variance, 1e-12)))]
        if len(by_scores):  # factors can turn into one another at almost no cost, so less is asked of them
            return float(np.sqrt(max(*sizes, float(np.mean(by_scores**2 / self.scores.variance)))) / 3)
        return float(np.sqrt(max(sizes)))


def _ascend(
    posterior: Posterior, ascent: Ascent, start: Floats, most: int, moved: Callable[[Floats], None]
) -> tuple[Point[Evaluation], int, float]:
    iterations = 0
    point = posterior(start)
    while True:
        remaining = posterior.remaining(point, ascent.direction(point))
        if not remaining > CLOSE_ENOUGH or iterations >= most:
            return point, iterations, remaining
        # No use in climbing far on an objective that is about to be revised.
        goal = remaining / 8
        for _ in range(min(8, most - iterations)):
            higher = ascent.step(posterior, point)
            if higher is None:
                return point, iterations, posterior.remaining(point, ascent.direction(point))
            point, iterations = higher, iterations + 1
            moved(point.position)
            if posterior.remaining(point, ascent.direction(point)) < max(goal, CLOSE_ENOUGH / 2):
                break
        if posterior.space is not None or len(posterior.scores):
            posterior.revise(point.position, point.detail)
            point = posterior(point.position)


def climb(
    posterior: Posterior, start: Floats, most: int, moved: Callable[[Floats], None]
) -> tuple[Point[Evaluation], int, float]:
    """The mode, the number of steps, and how many standard errors a further step would move.

    A climb on a subset of the species is corrected by passes over all of them, until it stays where it is.
    """
    ascent = Ascent()
    posterior.revise(start, posterior.evaluate(start))
    point, iterations, remaining = _ascend(posterior, ascent, start, most, moved)
    for passes_left in reversed(range(MOST_PASSES * posterior.likelihood.is_approximate)):
        whole = posterior.evaluate(point.position, anchors=True)
        point = posterior(point.position)
        remaining = posterior.remaining(point, ascent.direction(point))
        if remaining <= 3 * CLOSE_ENOUGH or iterations >= most or not passes_left:
            return replace(point, detail=whole), iterations, remaining
        point, more, _ = _ascend(posterior, ascent, point.position, most - iterations, moved)
        iterations += more
    return point, iterations, remaining
