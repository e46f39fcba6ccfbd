"""Maximisation by L-BFGS, from a given approximation to the curvature (Nocedal and Wright, Algorithm 7.4).

SciPy's L-BFGS starts from the identity and needs an objective that never changes. Here an information matrix
comes free with each evaluation, which saves most of them, and the objective is revised on the way.
"""

from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from pytrace.numerics.arrays import Floats

Detail = TypeVar("Detail")

MEMORY = 20
"""Steps that are remembered. The textbook's range is 3 to 20, and evaluations cost far more than memory does."""
MAX_BACKTRACKS = 8
ARMIJO = 1e-4
"""The share of the promised rise that a step must achieve: the textbook's c1."""
MIN_CURVATURE = 1e-3
"""A step that shows less curvature than this share of its promised rise would make the update unstable."""
VALUE_NOISE = 0.05
"""An objective that is itself found by iteration is a little noisy. A smaller rise is judged by the gradients."""


@dataclass(frozen=True)
class Point(Generic[Detail]):
    position: Floats
    value: float
    gradient: Floats
    solve: Callable[[Floats], Floats]
    """Multiplies by the inverse of an approximate information matrix."""
    detail: Detail
    is_consistent: bool = True
    """Whether the gradient is that of the value. If not, it is the gradient that is to vanish."""


class Secant(NamedTuple):
    step: Floats
    fall: Floats
    """Of the gradient, over that step."""


def _backtrack(promised: float, rise: float) -> float:
    """The factor to shorten a step by: to the peak of the parabola through what is known, within limits."""
    if not np.isfinite(rise):
        return 0.2
    return float(np.clip(promised / (2 * (promised - rise)), 0.1, 0.5))


class LBFGS:
    """Takes steps, and remembers what they showed of the curvature."""

    def __init__(self) -> None:
        self._secants: deque[Secant] = deque(maxlen=MEMORY)

    @property
    def secants(self) -> tuple[Secant, ...]:
        return tuple(self._secants)

    def remember(self, secants: Iterable[Secant]) -> None:
        self._secants.extend(secants)

    def _scale(self, point: Point[Detail]) -> float:
        """The book's gamma: what the approximate inverse must be multiplied by to fit the last step.

        It is held below 1: steps that overshoot in many directions at once take far longer to mend than short ones.
        """
        if not self._secants:
            return 1.0
        step, fall = self._secants[-1]
        return min(float(step @ fall / (fall @ point.solve(fall))), 1.0)

    def direction(self, point: Point[Detail], scale: float = 1.0) -> Floats:
        """The quasi-Newton step, by the two-loop recursion."""
        rest = point.gradient.copy()
        shares = []
        for step, fall in reversed(self._secants):
            share = step @ rest / (step @ fall)
            rest -= share * fall
            shares.append(share)
        direction = scale * point.solve(rest)
        for (step, fall), share in zip(self._secants, reversed(shares), strict=True):
            direction += (share - fall @ direction / (step @ fall)) * step
        return direction

    def step(
        self, objective: Callable[[Floats], Point[Detail]], point: Point[Detail]
    ) -> Point[Detail] | None:
        """A higher point, or None if none can be found. No coordinate moves by more than 1."""
        direction = self.direction(point, self._scale(point))
        step = direction / max(1.0, np.abs(direction).max())
        for _ in range(MAX_BACKTRACKS):
            new = objective(point.position + step)
            promised = float(point.gradient @ step)
            rise = new.value - point.value
            if abs(rise) < VALUE_NOISE or (np.isfinite(rise) and not new.is_consistent):
                rise = float(promised + new.gradient @ step) / 2  # the trapezoid rule
            if np.isfinite(new.gradient).all() and rise > ARMIJO * promised:
                fall = point.gradient - new.gradient
                if step @ fall > MIN_CURVATURE * promised:
                    self._secants.append(Secant(step, fall))
                return new
            step = step * _backtrack(promised, rise)
        if not self._secants:
            return None
        self._secants.clear()  # they may describe an earlier objective
        return self.step(objective, point)

    def maximum(
        self,
        objective: Callable[[Floats], Point[Detail]],
        point: Point[Detail],
        tolerance: float,
        max_steps: int,
    ) -> Point[Detail]:
        """Steps on until twice the rise that the next one promises is below the tolerance."""
        for _ in range(max_steps):
            if point.gradient @ self.direction(point) < tolerance:
                break
            higher = self.step(objective, point)
            if higher is None:
                break
            point = higher
        return point
