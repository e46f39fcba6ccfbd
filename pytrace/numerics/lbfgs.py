"""L-BFGS ascent from a given approximation to the curvature.

SciPy's L-BFGS starts from the identity and needs an objective that never changes. Here the information
matrix comes free with each evaluation, which saves most of them, and the objective is revised on the way.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from pytrace.numerics.arrays import Floats

Detail = TypeVar("Detail")


@dataclass(frozen=True)
class Point(Generic[Detail]):
    position: Floats
    value: float
    gradient: Floats
    solve: Callable[[Floats], Floats]
    """Multiplies by the inverse of an approximate information matrix."""
    detail: Detail


class Ascent:
    """Takes steps, and remembers what they showed of the curvature."""

    def __init__(self) -> None:
        self._memory: deque[tuple[Floats, Floats]] = deque(maxlen=20)

    def direction(self, point: Point[Detail]) -> Floats:
        rest, shares = point.gradient.copy(), []
        for step, change in reversed(self._memory):
            shares.append(step @ rest / (step @ change))
            rest -= shares[-1] * change
        direction = point.solve(rest)
        for (step, change), share in zip(self._memory, reversed(shares), strict=True):
            direction += (share - change @ direction / (step @ change)) * step
        return direction

    def step(
        self, objective: Callable[[Floats], Point[Detail]], point: Point[Detail]
    ) -> Point[Detail] | None:
        """A higher point, or None if none can be found."""
        direction = self.direction(point)
        step = direction / max(1.0, np.abs(direction).max())
        for _ in range(8):
            new = objective(point.position + step)
            rise, promised = new.value - point.value, point.gradient @ step
            # EP leaves a little noise in the value. A rise too small to see is judged by the gradients.
            if abs(rise) < 0.05:
                rise = float(promised + new.gradient @ step) / 2
            if np.isfinite(new.gradient).all() and rise > 1e-4 * promised:
                change = point.gradient - new.gradient
                if step @ change > 1e-3 * promised:
                    self._memory.append((step, change))
                return new
            step = step * (
                np.clip(promised / (2 * (promised - rise)), 0.1, 0.5) if np.isfinite(rise) else 0.2
            )
        if not self._memory:
            return None
        self._memory.clear()
        return self.step(objective, point)
