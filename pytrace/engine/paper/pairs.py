"""The second stage of the paper's recipe: each pair's correlation sigma, on the scale zeta = atanh(sigma)."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from pytrace.engine.paper.margins import Margins
from pytrace.engine.paper.pair_kernel import pair_log_likelihoods
from pytrace.numerics.arrays import Floats, span_length, spans
from pytrace.numerics.simd import WIDTH
from pytrace.numerics.workers import Tick, Workers, quiet

Result = TypeVar("Result")

MAX_ZETA = 3.0
"""Correlations are held to tanh(3) = 0.995."""
NODES = 2 * np.sinh(np.linspace(-1, 1, 33) * np.arcsinh(MAX_ZETA / 2))
"""Where the likelihood is computed. They lie closer together near zero, where most posteriors are."""
_STENCIL = 6
"""Nodes in each interpolating polynomial. A spline would carry far errors inwards."""
_TILE_CELLS = 2**14
"""Left species times samples: a few tens of milliseconds of work."""
_NEGLIGIBLE_LOG_DENSITY = 14.0
"""A millionth of the peak."""


class Tile(NamedTuple):
    rows: slice
    columns: slice
    log_likelihood: Floats
    """(pair, node)."""


def _run_tile(
    left: Margins, right: Margins, use: Callable[[Tile], Result], rows: slice, columns: slice
) -> tuple[Result, int]:
    padded = np.zeros((len(right), 3, WIDTH), np.float32)
    padded[:, :, : span_length(columns)] = right
    by_species = np.ascontiguousarray(left.transpose(2, 0, 1))
    logs = pair_log_likelihoods(by_species, padded, np.tanh(NODES).astype(np.float32))
    by_pair = logs[:, :, : span_length(columns)].transpose(0, 2, 1).reshape(-1, len(NODES))
    return use(Tile(rows, columns, by_pair)), len(by_pair)


def tiles(
    margins: Margins, use: Callable[[Tile], Result], team: Workers, tick: Tick = quiet
) -> Iterator[Result]:
    """What `use` makes of each tile on or below the diagonal."""
    count, _, species = margins.shape
    height = int(np.clip(_TILE_CELLS // count, 1, WIDTH))

    def jobs() -> Iterator[Callable[[], tuple[Result, int]]]:
        for columns in spans(species, WIDTH):
            for below in spans(species - columns.start, height):
                rows = slice(columns.start + below.start, columns.start + below.stop)
                yield partial(_run_tile, margins[:, :, rows], margins[:, :, columns], use, rows, columns)

    for result, pairs in team.distribute(jobs()):
        tick(pairs)
        yield result


def pair_count(species: int) -> int:
    """The total that `tiles` ticks."""
    return sum(span_length(columns) * (species - columns.start) for columns in spans(species, WIDTH))


def interpolation(zeta: Floats) -> Floats:
    """(node, zeta): Lagrange's polynomials through the nearest nodes."""
    first = np.clip(np.searchsorted(NODES, zeta) - _STENCIL // 2, 0, len(NODES) - _STENCIL)
    nearest = first[:, None] + np.arange(_STENCIL)
    nodes = NODES[nearest]
    is_other = ~np.eye(_STENCIL, dtype=bool)
    numerators = np.where(is_other, (zeta[:, None] - nodes)[:, None, :], 1).prod(axis=2)
    denominators = np.where(is_other, nodes[:, :, None] - nodes[:, None, :], 1).prod(axis=2)
    matrix = np.zeros((len(zeta), len(NODES)))
    np.put_along_axis(matrix, nearest, numerators / denominators, axis=1)
    return matrix.T


def exp_from_peak(logs: Floats) -> Floats:
    """Each row relative to its largest, in place. The floor avoids denormal numbers, which are slow."""
    logs -= logs.max(axis=1, keepdims=True)
    return np.exp(np.maximum(logs, -300, out=logs), out=logs)


@dataclass(frozen=True)
class PairPrior:
    log_density: Callable[[Floats], Floats]
    """Of zeta; zero at zero."""
    precision: float

    @classmethod
    def normal(cls, omega: float) -> "PairPrior":
        """The paper's equation 6."""
        return cls(lambda zeta: -((zeta / omega) ** 2) / 2, omega**-2)

    @classmethod
    def lkj(cls, p: int) -> "PairPrior":
        """The margin of the uniform prior on p x p correlation matrices: (sigma + 1) / 2 ~ Beta(p/2, p/2)."""
        return cls(lambda zeta: -p * np.log(np.cosh(zeta)), p)


def _fine_grid(logs: Floats, prior: PairPrior, samples: int) -> tuple[Floats, float]:
    """The middles of bins that cover every pair's posterior, and their width. Zero is an edge."""
    coarse = logs + prior.log_density(NODES)
    is_plausible = coarse > coarse.max(axis=1, keepdims=True) - _NEGLIGIBLE_LOG_DENSITY
    plausible = np.flatnonzero(is_plausible.any(axis=0))
    limits = np.abs(NODES[np.clip([plausible[0] - 1, plausible[-1] + 1], 0, len(NODES) - 1)])
    if len(plausible) == 1:  # a prior far narrower than the nodes' spacing
        spacing = NODES[len(NODES) // 2 + 1]
        steepest = np.abs(np.diff(logs[:, plausible[0] - 1 : plausible[0] + 2])).max() / spacing
        limits = np.minimum(limits, 8 / np.sqrt(prior.precision) + steepest / prior.precision)
    # A sample tells at most (2 / pi)^2 = 1 / 2.4 of zeta. A bin is a third of the least sd that this allows.
    max_precision = prior.precision + samples / 2.4 + 20
    width = MAX_ZETA / np.ceil(3 * MAX_ZETA * np.sqrt(max_precision))
    below, above = np.ceil(limits / width - 1e-9).astype(int)
    return width * (np.arange(-below, above) + 0.5), width


def summarise(logs: Floats, prior: PairPrior, samples: int, level: float) -> Floats:
    """(5, pair): the posterior mean, standard deviation, interval and support of sigma."""
    zeta, width = _fine_grid(logs, prior, samples)
    mass = exp_from_peak(logs @ interpolation(zeta) + prior.log_density(zeta))
    sigma = np.tanh(zeta)
    total, first, second, positive = (
        mass @ np.column_stack([np.ones(len(zeta)), sigma, sigma**2, zeta > 0])
    ).T
    mean = first / total
    sd = np.sqrt(np.maximum(second / total - mean**2, 0))
    cumulative = np.cumsum(mass, axis=1)
    pairs = np.arange(len(mass))

    def quantile(share: float) -> Floats:
        bins = np.minimum((cumulative < share * total[:, None]).sum(axis=1), len(zeta) - 1)
        within = 1 - (cumulative[pairs, bins] - share * total) / mass[pairs, bins]
        return np.asarray(np.tanh(zeta[bins] + width * (within - 0.5)))

    return np.array([mean, sd, quantile((1 - level) / 2), quantile((1 + level) / 2), positive / total])
