"""The second stage of the paper's recipe: each pair's correlation sigma, on the scale zeta = atanh(sigma)."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import numpy as np

from pytrace.engine.ep.patterns import pick
from pytrace.engine.model.intensity import Intensity
from pytrace.engine.paper.margins import Margins, left_out_margins
from pytrace.engine.paper.pair_kernel import pair_log_likelihoods
from pytrace.numerics.arrays import Floats, Ints, Rows, Signs, spans
from pytrace.numerics.simd import LANES
from pytrace.numerics.workers import Tick, Workers, quiet

Result = TypeVar("Result")

WIDEST = 3.0
"""Correlations are held to tanh(3) = 0.995."""
NODES = 2 * np.sinh(np.linspace(-1, 1, 33) * np.arcsinh(WIDEST / 2))
OMEGAS = np.geomspace(0.005, 3, 48)
OMEGA_PRIOR = 0.01
"""The shape and the scale of the inverse gamma prior of omega^2, as in the paper."""
MOST_OMEGA_CELLS = 60e6
"""With more pairs times samples than this, omega is learned from a weighted subset of the species."""


def _tile(
    left: Margins, right: Margins, use: Callable[[slice, slice, Floats], Result], rows: slice, columns: slice
) -> tuple[Result, int]:
    left, lanes = np.ascontiguousarray(left.transpose(2, 0, 1)), np.zeros((len(right), 3, LANES), np.float32)
    lanes[:, :, : right.shape[2]] = right
    logs = pair_log_likelihoods(left, lanes, np.tanh(NODES).astype(np.float32))[:, :, : right.shape[2]]
    return use(rows, columns, logs.transpose(0, 2, 1).reshape(-1, len(NODES))), logs[:, 0].size


def tiles(
    margins: Margins, use: Callable[[slice, slice, Floats], Result], team: Workers, tick: Tick = quiet
) -> Iterator[Result]:
    """What `use` makes of the log likelihoods (pair, node) of each tile on or below the diagonal."""
    count, _, species = margins.shape
    places = (
        (slice(columns.start + rows.start, columns.start + rows.stop), columns)
        for columns in spans(species, LANES)
        for rows in spans(species - columns.start, int(np.clip(2**14 // count, 1, LANES)))
    )
    jobs = (
        partial(_tile, margins[:, :, rows], margins[:, :, columns], use, rows, columns)
        for rows, columns in places
    )
    for result, done in team.distribute(jobs):
        tick(done)
        yield result


def pair_count(species: int) -> int:
    """The total that `tiles` ticks."""
    return sum((span.stop - span.start) * (species - span.start) for span in spans(species, LANES))


def _interpolation(zeta: Floats) -> Floats:
    """(node, zeta): polynomials through the six nearest nodes. A spline would carry far errors inwards."""
    near = np.clip(np.searchsorted(NODES, zeta) - 3, 0, len(NODES) - 6)[:, None] + np.arange(6)
    others = ~np.eye(6, dtype=bool)
    above = np.where(others, (zeta[:, None] - NODES[near])[:, None, :], 1).prod(axis=2)
    below = np.where(others, NODES[near][:, :, None] - NODES[near][:, None, :], 1).prod(axis=2)
    matrix = np.zeros((len(zeta), len(NODES)))
    np.put_along_axis(matrix, near, above / below, axis=1)
    return matrix.T


def _exp_from_peak(logs: Floats) -> Floats:
    logs -= logs.max(axis=1, keepdims=True)
    return np.exp(np.maximum(logs, -300, out=logs), out=logs)


@dataclass(frozen=True)
class PairPrior:
    log_density: Callable[[Floats], Floats]
    """Of zeta; zero at zero."""
    precision: float

    @classmethod
    def normal(cls, omega: float) -> "PairPrior":
        return cls(lambda zeta: -((zeta / omega) ** 2) / 2, omega**-2)

    @classmethod
    def lkj(cls, p: int) -> "PairPrior":
        """The margin of the uniform prior on p x p correlation matrices: (sigma + 1) / 2 ~ Beta(p/2, p/2)."""
        return cls(lambda zeta: -p * np.log(np.cosh(zeta)), p)


def summarise(logs: Floats, prior: PairPrior, samples: int, level: float) -> Floats:
    """(5, pair): the posterior mean, standard deviation, interval and support of sigma."""
    coarse = logs + prior.log_density(NODES)
    plausible = np.flatnonzero((coarse > coarse.max(axis=1, keepdims=True) - 14).any(axis=0))
    reach = np.abs(NODES[np.clip([plausible[0] - 1, plausible[-1] + 1], 0, len(NODES) - 1)])
    if len(plausible) == 1:  # a prior far narrower than the nodes' spacing
        pull = (
            np.abs(np.diff(logs[:, plausible[0] - 1 : plausible[0] + 2])).max() / NODES[len(NODES) // 2 + 1]
        )
        reach = np.minimum(reach, 8 / np.sqrt(prior.precision) + pull / prior.precision)
    # A third of the least standard deviation that the samples and the prior could give. Zero is an edge.
    step = WIDEST / np.ceil(3 * WIDEST * np.sqrt(prior.precision + samples / 2.4 + 20))
    below, above = np.ceil(reach / step - 1e-9).astype(int)
    zeta = step * (np.arange(-below, above) + 0.5)
    mass = _exp_from_peak(logs @ _interpolation(zeta) + prior.log_density(zeta))
    total, first, second, positive = (
        mass @ np.column_stack([zeta**0, np.tanh(zeta), np.tanh(zeta) ** 2, zeta > 0])
    ).T
    cumulative, pairs, ends = np.cumsum(mass, axis=1), np.arange(len(mass)), []
    for share in ((1 - level) / 2, (1 + level) / 2):
        bins = np.minimum((cumulative < share * total[:, None]).sum(axis=1), len(zeta) - 1)
        part = 1 - (cumulative[pairs, bins] - share * total) / mass[pairs, bins]
        ends.append(np.tanh(zeta[bins] + step * (part - 0.5)))
    mean = first / total
    return np.array([mean, np.sqrt(np.maximum(second / total - mean**2, 0)), *ends, positive / total])


def _subset(signs: Signs, counts: Floats) -> tuple[Ints, Floats]:
    """Species picked in proportion to what they can tell of omega, and the chance that each had."""
    wanted = max(np.sqrt(2 * MOST_OMEGA_CELLS / len(signs)), 100)
    worth = counts * np.sqrt(np.minimum((signs > 0).sum(axis=0), (signs < 0).sum(axis=0)) + 0.01)
    return pick(worth, wanted)


def omega_posterior(
    signs: Signs, counts: Floats, rows: Rows, intensity: Intensity, team: Workers, tick: Tick = quiet
) -> tuple[Floats, Floats]:
    """A grid of omega, and the posterior mass at each point. `counts` says how many species each stands for.

    This is where steps 4 to 6 of Algorithm 1 settle, with each zeta integrated out. Drawing the zetas
    would take thousands of iterations to get there, since most pairs say almost nothing.
    """
    from scipy.interpolate import CubicSpline

    picked, chances = _subset(signs, counts)
    weights, within = counts[picked] / chances, counts[picked] * (counts[picked] - 1) / 2 / chances
    zeta = 0.08 * np.sinh(np.linspace(-1, 1, 181) * np.arcsinh(WIDEST / 0.08))
    kernels = np.gradient(zeta)[:, None] * np.exp(-((zeta[:, None] / OMEGAS) ** 2) / 2)
    kernels, interpolation = kernels / kernels.sum(axis=0), _interpolation(zeta)

    def use(down: slice, across: slice, logs: Floats) -> Floats:
        j, k = np.ogrid[down, across]
        pairs = np.where(j > k, weights[j] * weights[k], (j == k) * within[k])
        return np.asarray(pairs.ravel() @ np.log(_exp_from_peak(logs @ interpolation) @ kernels))

    margins = left_out_margins(signs[:, picked], rows, intensity, team)
    evidence = np.sum(list(tiles(margins, use, team, tick)), axis=0)
    curve = CubicSpline(np.log(OMEGAS), evidence - evidence.max())
    grid = np.geomspace(OMEGAS[0], OMEGAS[-1], 20_000)
    logs = curve(np.log(grid)) - 2 * OMEGA_PRIOR * np.log(grid) - OMEGA_PRIOR / grid**2
    mass = np.exp(logs - logs.max())
    return grid, mass / mass.sum()
