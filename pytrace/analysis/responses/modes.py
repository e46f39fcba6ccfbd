"""From a mixture's components to communities: components are joined unless a gap lies between them.

Enough species make BIC split any cloud that is not normal, and normal laws fitted to a flat cloud have valleys between
them. So a gap must be shown against the best of all laws with one mode, along the line on which two groups have their
centres at 0 and 1.
"""

from collections.abc import Callable
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from pytrace.analysis.responses.mixture import Mixture
from pytrace.engine.relatives.messages import Normals
from pytrace.numerics.arrays import TINY, Floats

INNER_KNOTS = np.arange(-6, 19) / 12
OUTER_KNOTS = 10
"""On each side, in growing steps out to the farthest species."""
MODES = np.arange(-1, 6) / 4
"""Where a single mode may be, apart from at a component."""
VARIANCE_RATIOS = 2.0 ** np.arange(-1, 7)
"""To a component's. Mixed, they let each component have its own spread, and heavy tails."""
MAX_ITERATIONS = 500
TOLERANCE = 1e-3
"""EM stops when an iteration gains less log likelihood."""

Groups = list[list[int]]
"""The components of each."""
Chance = Callable[[Floats], Floats]
"""From responses (point, direction) to the chance of being a guide."""


class Line(NamedTuple):
    position: Floats
    """(species): as estimated."""
    error: Floats
    """(species): its standard error."""
    counts: Floats
    """(species): the probability of being in either group."""
    centres: Floats
    """(component): the mean position in each component of the two groups."""
    variance: float
    """Of the true positions in one component."""
    chance: Floats
    """(inner knot): of being a guide."""


class _StepLaws:
    """Laws of position that are level between knots. Each is given as the guides' likelihoods, (species, law)."""

    def __init__(self, line: Line) -> None:
        reaches = np.geomspace(1, np.abs(line.position - 0.5).max() + 2, 1 + OUTER_KNOTS)[1:]
        self._knots = np.concatenate([0.5 - reaches[::-1], INNER_KNOTS, 0.5 + reaches])
        self._widths = np.diff(self._knots)
        self._chance = np.interp(
            self._knots[:-1] + self._widths / 2, INNER_KNOTS, line.chance / line.chance.max()
        )
        self._in_step = np.diff(ndtr((self._knots - line.position[:, None]) / line.error[:, None]))

    def _likelihoods(self, heights: Floats) -> Floats:
        """`heights` (law, step) are densities among all species, up to a factor."""
        among_guides = heights * self._chance
        return np.asarray(self._in_step @ among_guides.T / (among_guides @ self._widths) + TINY)

    def nearest_knots(self, positions: Floats) -> Floats:
        return np.asarray(self._knots[np.abs(self._knots - positions[:, None]).argmin(axis=1)])

    def uniform_from(self, mode: float) -> Floats:
        """To each other knot. By Khinchine's theorem their mixtures are the laws with that mode."""
        ends = self._knots[self._knots != mode, None]
        is_within = (np.minimum(ends, mode) <= self._knots[:-1]) & (self._knots[1:] <= np.maximum(ends, mode))
        return self._likelihoods(is_within.astype(float))

    def normal_about(self, centre: float, variances: Floats) -> Floats:
        masses = np.diff(ndtr((self._knots - centre) / np.sqrt(variances)[:, None]))
        return self._likelihoods(masses / self._widths)


def _best_log_likelihood(likelihoods: Floats, counts: Floats) -> float:
    """Over all mixtures of the columns. It is concave in their weights, so EM finds the best."""
    weights = np.full(likelihoods.shape[1], 1 / likelihoods.shape[1])
    value = -np.inf
    for _ in range(MAX_ITERATIONS):
        densities = likelihoods @ weights
        previous = value
        value = counts @ np.log(densities)
        if value - previous < TOLERANCE:
            break
        weights = weights * ((counts / densities) @ likelihoods) / counts.sum()
    return float(value)


def two_mode_gain(line: Line) -> float:
    """The log likelihood of a bell at each component, less that of the best law with one mode. Eq. 16.9."""
    laws = _StepLaws(line)
    bells = np.hstack([laws.normal_about(centre, line.variance * VARIANCE_RATIOS) for centre in line.centres])
    modes = np.union1d(MODES, laws.nearest_knots(line.centres))
    one_mode = max(_best_log_likelihood(laws.uniform_from(mode), line.counts) for mode in modes)
    return _best_log_likelihood(bells, line.counts) - one_mode


class _Cloud:
    def __init__(self, mixture: Mixture, estimates: Normals, chance: Chance) -> None:
        self._mixture = mixture
        self._estimates = estimates
        self._chance = chance
        self._expected = mixture.expectation(estimates)
        self._mean_precision = self._expected.precision.mean(axis=0)

    def _centre(self, group: list[int]) -> Floats:
        return np.asarray(
            np.average(self._mixture.means[group], axis=0, weights=self._mixture.weights[group])
        )

    def distance(self, first: list[int], second: list[int]) -> float:
        """The squared Mahalanobis distance between their nearest components."""
        steps = self._mixture.means[first][:, None] - self._mixture.means[second]
        return float(np.sum(steps @ self._mean_precision * steps, axis=2).min())

    def line(self, first: list[int], second: list[int]) -> Line:
        """Through the two groups' centres, with each species' position by generalised least squares."""
        origin = self._centre(first)
        step = self._centre(second) - origin
        direction = self._expected.precision @ step
        information = direction @ step
        discriminant = np.linalg.solve(self._mixture.covariance, step)
        variance = 1 / (discriminant @ step)
        return Line(
            position=np.sum(direction * (self._estimates.mean - origin), axis=1) / information,
            error=np.sqrt(1 / information - variance),
            counts=self._expected.membership[:, first + second].sum(axis=1),
            centres=(self._mixture.means[first + second] - origin) @ discriminant * variance,
            variance=float(variance),
            chance=self._chance(origin + np.outer(INNER_KNOTS, step)),
        )

    def are_apart(self, first: list[int], second: list[int]) -> bool:
        """Whether there is a gap between the two groups as wholes, or between each of their components and the other's.

        The first sees past a component with few species, and the second past a group that is itself lumpy. Eq. 16.10.
        """
        further = len(first + second) - 2
        # Akaike's, for the step from one centre to the other. Even on a line, a gap has a place and a depth.
        price = max(self._estimates.mean.shape[1], 2)
        line = self.line(first, second)
        price_of_component = np.log1p(line.counts.sum())  # BIC's, for a place and a weight
        if two_mode_gain(line) > price + further * price_of_component:
            return True
        lines = (self.line([one], [other]) for one, other in product(first, second))
        return further > 0 and all(two_mode_gain(line) > price + further for line in lines)


def separate_groups(mixture: Mixture, estimates: Normals, chance: Chance) -> Groups:
    """The nearest two groups that have no gap between them are joined, until there are no such two."""
    cloud = _Cloud(mixture, estimates, chance)
    groups = [[component] for component in range(len(mixture))]
    known_apart = []
    while pairs := [pair for pair in combinations(groups, 2) if pair not in known_apart]:
        first, second = min(pairs, key=lambda pair: cloud.distance(*pair))
        if cloud.are_apart(first, second):
            known_apart.append((first, second))
        else:
            groups = [group for group in groups if group not in (first, second)] + [first + second]
    return groups
