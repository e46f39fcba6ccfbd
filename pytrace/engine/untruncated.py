"""Fit the untruncated model: climb the EP marginal likelihood in the hyperparameters and sample effects."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg import solve_triangular
from scipy.sparse import csc_array

from pytrace.engine.arrays import Floats, Rows
from pytrace.engine.ascent import Ascent, Point
from pytrace.engine.incidence import Incidence, neutral_order
from pytrace.engine.intensity import Family
from pytrace.engine.likelihood import Evaluation, Likelihood
from pytrace.engine.model import Loadings, Model
from pytrace.engine.patterns import TOLERANCE
from pytrace.engine.sample_effects import EffectLaw, EffectSpace
from pytrace.engine.workers import Tick, Workers, quiet

MOST_ITERATIONS = 300
CLOSE_ENOUGH = 0.03
"""The fit has converged when a further step would move no estimate by more standard errors than this."""


@dataclass(frozen=True)
class Estimate:
    model: Model
    phi: Floats
    phi_loadings: Floats
    """(score, phi)."""
    iterations: int
    remaining: float
    """How many standard errors a further step would move the estimates."""
    converged: bool


class _Posterior:
    """The log posterior of (phi, sample effects), given the effects' law and their posterior variances."""

    def __init__(self, likelihood: Likelihood, family: Family, rows: Rows, space: EffectSpace | None) -> None:
        self.likelihood, self.family, self.rows, self.space = likelihood, family, rows, space
        self.law, self.variance = EffectLaw.none(rows.x.shape[1]), np.zeros(len(rows))

    def split(self, position: Floats) -> tuple[Floats, Floats]:
        return position[: -len(self.rows)], position[-len(self.rows) :]

    def information(self, phi: Floats, evaluation: Evaluation) -> Floats:
        return evaluation.information + np.diag(self.family.prior_information(phi))

    def evaluate(self, position: Floats) -> Evaluation:
        phi, effects = self.split(position)
        rows = Rows(self.rows.x, self.rows.offset + effects, 1 + self.variance)
        centre = self.law.new_rows(np.eye(1, rows.x.shape[1]), np.zeros(1))
        with np.errstate(all="ignore"):  # a step too far gives NaN, and is taken back
            return self.likelihood(phi, rows, centre)

    def __call__(self, position: Floats) -> Point[Evaluation]:
        phi, effects = self.split(position)
        evaluation = self.evaluate(position)
        value, gradient = self.family.log_prior(phi)
        slope = np.zeros(len(effects))
        if self.space is not None:
            basis = self.law.basis(self.rows.x)
            pull = (
                effects - basis * (basis @ effects) / (basis @ basis + self.law.variance)
            ) / self.law.variance
            value, slope = value - float(effects @ pull) / 2, self.space.project(evaluation.slope - pull)
        gradient = np.concatenate([gradient + evaluation.gradient, slope])
        solve = partial(self._solve, self.information(phi, evaluation), evaluation.curvature)
        return Point(position, value + evaluation.value, gradient, solve, evaluation)

    def _solve(self, information: Floats, curvature: Floats, gradient: Floats) -> Floats:
        by_phi, by_effects = self.split(gradient)
        if self.space is not None:
            by_effects = self.space.solve(curvature + 1 / self.law.variance, by_effects)
        return np.concatenate([np.linalg.solve(information, by_phi), by_effects])

    def revise(self, position: Floats, evaluation: Evaluation) -> None:
        """Learn the effects' law and variances afresh."""
        if self.space is not None:
            estimates = self.split(position)[1] + evaluation.slope / evaluation.curvature
            psi = np.linalg.inv(evaluation.intensity.precision[1:, 1:])
            self.law = self.space.learn(estimates, evaluation.curvature, psi)
            self.variance = 1 / (evaluation.curvature + 1 / self.law.variance)

    def remaining(self, point: Point[Evaluation], step: Floats) -> float:
        """The size of a step, in standard errors."""
        by_phi, by_effects = self.split(step)
        squared = by_phi @ self.information(self.split(point.position)[0], point.detail) @ by_phi
        return float(np.sqrt(np.append(by_effects**2 / np.maximum(self.variance, 1e-12), squared).max()))


def _climb(
    posterior: _Posterior, start: Floats, most: int, tick: Tick
) -> tuple[Point[Evaluation], int, float]:
    ascent, iterations = Ascent(), 0
    posterior.revise(start, posterior.evaluate(start))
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
            tick(1)
            if posterior.remaining(point, ascent.direction(point)) < max(goal, CLOSE_ENOUGH / 2):
                break
        if posterior.space is not None:
            posterior.revise(point.position, point.detail)
            point = posterior(point.position)


def fit_untruncated(
    present: csc_array,
    missing: csc_array,
    x: Floats,
    offset: Floats,
    family: Family,
    *,
    gamma: float | None,
    sample_effects: bool,
    most_iterations: int,
    team: Workers,
    tick: Tick = quiet,
) -> Estimate:
    """`present` and `missing` are (sample, species), and every species is present somewhere."""
    order = neutral_order(present, np.column_stack([x, offset]))
    incidence = Incidence.merge(csc_array(present[order]), csc_array(missing[order]))
    rows = Rows(x, offset, np.ones(len(x)))[order]
    space = EffectSpace(rows.x, x.shape[1] if family.beta_variance is None else 1) if sample_effects else None
    if space is not None and space.freedom == 0:
        space = None
    effects = np.zeros(len(x))
    if space is not None:
        half = 0.5 / present.shape[1]
        share = (incidence.occupied + half) / (incidence.assessed + half / incidence.occupied.mean())
        effects = space.project(np.log(share) / 2 - rows.offset)
    posterior = _Posterior(Likelihood(incidence, family, team, gamma), family, rows, space)
    point, iterations, remaining = _climb(
        posterior, np.append(family.start(x), effects), most_iterations, tick
    )

    (phi, effects), result, back = posterior.split(point.position), point.detail, np.argsort(order)
    root = np.linalg.cholesky(posterior.information(phi, result))
    # A last score stands for the scale's own Poisson noise, and moves no other hyperparameter.
    phi_loadings = np.vstack([solve_triangular(root, np.eye(len(phi)), lower=True), np.zeros(len(phi))])
    log_scale = phi_loadings @ result.scale_gradient
    log_scale[-1] = present.shape[1] ** -0.5 if gamma is None else 0.0
    model = Model(
        x=x,
        offset=offset,
        effect=effects[back],
        effect_variance=posterior.variance[back],
        law=posterior.law,
        mean=result.seen.mean[incidence.pattern],
        covariance=result.seen.covariance[incidence.pattern],
        intensity=result.intensity,
        loadings=Loadings(log_scale, *family.unpack(phi_loadings @ family.jacobian(phi))),
        searched=incidence.assessed[back],
        order=order,
    )
    converged = remaining <= 10 * CLOSE_ENOUGH and result.moved <= 10 * TOLERANCE
    return Estimate(model, phi, phi_loadings, iterations, remaining, converged)
