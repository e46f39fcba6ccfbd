"""The law of commonness: a smooth factor by which the intensity departs from its two-parameter form (eq. 1.9)."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pytrace.numerics.arrays import Floats

PROFILES_IN_BLOCK = 1024
"""Their work arrays stay in the processor's cache, which halves the time for many species."""


class Profiles(NamedTuple):
    """Each pattern's posterior of alpha under the two-parameter law, as weighted points."""

    alphas: Floats
    """(pattern, point)."""
    weights: Floats

    def on(self, knots: Floats) -> Floats:
        """(pattern, knot): the weights, shared between the two nearest knots. Those are evenly spaced."""
        places = np.clip((self.alphas - knots[0]) / (knots[1] - knots[0]), 0, len(knots) - 1)
        below = np.minimum(np.nan_to_num(places).astype(np.intp), len(knots) - 2)
        upper_share = places - below
        cells = (below + len(knots) * np.arange(len(places))[:, None]).ravel()
        size = len(places) * len(knots)
        totals = np.bincount(cells, (self.weights * (1 - upper_share)).ravel(), size)
        totals += np.bincount(cells + 1, (self.weights * upper_share).ravel(), size)
        return totals.reshape(len(places), len(knots))


@dataclass(frozen=True)
class Shape:
    """The factor is linear between the knots, and constant beyond them."""

    knots: Floats
    estimate: Floats
    draws: Floats
    """(knot, draw): from the factor's posterior."""

    @classmethod
    def none(cls) -> "Shape":
        return cls(np.zeros(0), np.zeros(0), np.zeros((0, 0)))

    @property
    def is_learned(self) -> bool:
        return len(self.knots) > 0

    def at(self, alphas: Floats) -> Floats:
        if not self.is_learned:
            return np.ones_like(alphas)
        return np.asarray(np.interp(alphas, self.knots, self.estimate))

    def relative_evidences(self, profiles: Profiles) -> Floats:
        """(pattern, draw): each evidence under each draw, over the estimate. Without a shape there is one draw."""
        if not self.is_learned:
            return np.ones((len(profiles.alphas), 1))
        on_knots = profiles.on(self.knots)
        return np.asarray(on_knots @ self.draws / (on_knots @ self.estimate)[:, None])
