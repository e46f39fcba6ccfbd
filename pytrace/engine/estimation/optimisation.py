"""Finding the posterior mode: steps of L-BFGS, between which the laws of the latent values are learned afresh."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from pytrace.engine.estimation.lessons import Progress
from pytrace.engine.estimation.likelihood import Evaluation
from pytrace.engine.estimation.log_posterior import LogPosterior
from pytrace.numerics.arrays import Floats
from pytrace.numerics.lbfgs import LBFGS, Point

STEP_TOLERANCE = 0.1
"""The aim, in standard errors (eq. 5.11). An error of this size adds 1% to an estimate's variance."""
CONVERGENCE_TOLERANCE = 0.3
"""A fit that a further step would move by more has not converged."""
ROUGH_TOLERANCE = 1.0
"""Before the first exact pass, which will move the mode about as far."""
MAX_STEPS_BETWEEN_REVISIONS = 8
SHRINKAGE_BETWEEN_REVISIONS = 8
"""It is no use going much closer to the peak of an objective that is about to be revised."""
MAX_EXACT_PASSES = 12
MIN_CONTRACTION = 3.0
"""If a pass moves the mode by over a third of what the last one did, exact steps are cheaper than more passes."""
MAX_CONTRACTION = 50.0
"""No correction is so good that the next pass moves the mode this many times less, so the steps can stop there."""
MAX_CORRECTED_VARIANCE = 3.0
"""Of the grouped level. Beyond it a unit's effect is so skewed that a fixed correction can lead away from the mode."""
WEIGHINGS = 2
"""Passes after which the covariates are weighed. The evidence for one hardly depends on its present prior."""

Observer = Callable[[Progress], None]
"""Told of each step."""


class Mode(NamedTuple):
    point: Point[Evaluation]
    iterations: int
    remaining: float
    """How many standard errors a further step would move the estimates."""


class _Optimiser:
    def __init__(self, log_posterior: LogPosterior, max_iterations: int, observer: Observer) -> None:
        self._log_posterior = log_posterior
        self._max_iterations = max_iterations
        self._observer = observer
        self._lbfgs = LBFGS()
        self._iterations = 0

    @property
    def is_exhausted(self) -> bool:
        return self._iterations >= self._max_iterations

    def describe(self, point: Point[Evaluation], exact: Evaluation | None = None) -> Mode:
        remaining = self._log_posterior.standard_errors(point, self._lbfgs.direction(point), exact)
        return Mode(point, self._iterations, remaining)

    def carry_on(self, mode: Mode, progress: Progress) -> Mode:
        """Finish the round that an earlier fit was stopped in."""
        self._lbfgs.remember(progress.secants)
        return self._round(self.describe(mode.point), progress.goal, progress.steps) or mode

    def _round(self, mode: Mode, goal: float, steps: int = 0) -> Mode | None:
        """A few steps, and then a revision of the laws. None if not even one step can be taken."""
        while mode.remaining >= goal and steps < MAX_STEPS_BETWEEN_REVISIONS and not self.is_exhausted:
            higher = self._lbfgs.step(self._log_posterior, mode.point)
            if higher is None:
                if steps == 0:
                    return None
                break
            steps += 1
            self._iterations += 1
            progress = self._log_posterior.progress(higher.position)
            self._observer(progress._replace(secants=self._lbfgs.secants, goal=goal, steps=steps))
            mode = self.describe(higher)
        if not self._log_posterior.has_laws_to_learn:
            return mode
        position = self._log_posterior.revise(mode.point.position, mode.point.detail)
        return self.describe(self._log_posterior(position))

    def run(self, mode: Mode, tolerance: float) -> Mode:
        while mode.remaining > tolerance and not self.is_exhausted:
            better = self._round(mode, max(mode.remaining / SHRINKAGE_BETWEEN_REVISIONS, tolerance / 2))
            if better is None:
                return self.describe(mode.point)
            mode = better
        return mode

    def run_exactly(self, position: Floats) -> Mode:
        """With the exact likelihood in every step, and a fresh memory of the curvature."""
        self._lbfgs = LBFGS()
        self._log_posterior.likelihood.is_always_exact = True
        mode = self.run(self.describe(self._log_posterior(position)), STEP_TOLERANCE)
        self._log_posterior.likelihood.is_always_exact = False
        return self.describe(mode.point, mode.point.detail)


def _first_mode(optimiser: _Optimiser, log_posterior: LogPosterior, start: Progress) -> Mode:
    """Where the first exact pass is due, or the next one of a fit that carries on."""
    position = log_posterior.position_of(start.parameters)
    for lesson in start.lessons:
        log_posterior.learn(lesson)
    if not start.lessons:
        position = log_posterior.revise(position, log_posterior.log_likelihood(position))
    tolerance = ROUGH_TOLERANCE + log_posterior.likelihood.subset_error
    if any(lesson.is_exact for lesson in start.lessons):
        log_posterior.log_likelihood(position, exactly=True)  # for its correction
        tolerance = STEP_TOLERANCE
    mode = optimiser.describe(log_posterior(position))
    if start.steps:
        mode = optimiser.carry_on(mode, start)
    return optimiser.run(mode, tolerance)


def find_rough_mode(log_posterior: LogPosterior, start: Progress, max_iterations: int) -> Mode:
    """Of the approximate likelihood alone: a start for another fit."""
    return _first_mode(_Optimiser(log_posterior, max_iterations, lambda progress: None), log_posterior, start)


def find_mode(log_posterior: LogPosterior, start: Progress, max_iterations: int, observer: Observer) -> Mode:
    """The mode of an approximate likelihood is corrected by exact passes, until it stays where it is (eq. 5.10)."""
    optimiser = _Optimiser(log_posterior, max_iterations, observer)
    mode = _first_mode(optimiser, log_posterior, start)
    last_move = math.inf
    has_stepped_exactly = False
    for passes in range(1 + sum(lesson.is_exact for lesson in start.lessons), MAX_EXACT_PASSES + 1):
        position = mode.point.position
        exact = log_posterior.log_likelihood(position, exactly=True)
        if passes <= WEIGHINGS:
            log_posterior.weigh_covariates(position, exact)
            log_posterior.revise(position, exact, is_exact=True)
        mode = optimiser.describe(log_posterior(position), exact)
        tolerance = STEP_TOLERANCE if passes == 1 else CONVERGENCE_TOLERANCE
        if mode.remaining <= tolerance or optimiser.is_exhausted or passes == MAX_EXACT_PASSES:
            break
        is_slow = mode.remaining > max(last_move / MIN_CONTRACTION, ROUGH_TOLERANCE)
        is_very_skewed = exact.intensity.unit_variance > MAX_CORRECTED_VARIANCE
        last_move = mode.remaining
        if is_slow or (is_very_skewed and not has_stepped_exactly):
            mode = optimiser.run_exactly(position)
            has_stepped_exactly = True
            # The exact gradient is not quite that of the exact value, so the steps can stall just short of the mode.
            if not CONVERGENCE_TOLERANCE < mode.remaining < ROUGH_TOLERANCE:
                return mode
        else:
            mode = optimiser.run(mode, max(STEP_TOLERANCE, mode.remaining / MAX_CONTRACTION))
    return mode._replace(point=replace(mode.point, detail=exact))
