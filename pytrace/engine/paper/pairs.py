"""The second stage of the paper's recipe: each pair's correlation sigma, on the scale zeta = atanh(sigma)."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from pytrace.engine.model.rows import Rows
from pytrace.engine.paper.margins import Margins
from pytrace.engine.paper.pair_kernel import MAX_FACTORS, pair_log_likelihoods
from pytrace.engine.paper.pair_terms import Singles
from pytrace.engine.paper.replicates import Replicates, replicates
from pytrace.numerics.arrays import Floats, span_length, spans
from pytrace.numerics.simd import WIDTH
from pytrace.numerics.workers import Tick, Workers, quiet

Result = TypeVar("Result")

MAX_ZETA = 3.0
"""Correlations are held to tanh(3) = 0.995."""
NODES = 2 * np.sinh(np.linspace(-1, 1, 33) * np.arcsinh(MAX_ZETA / 2))
"""Where the likelihood is computed. They lie closer together near zero, where most posteriors are. Steps of 0.2
would move the interval of two species that share a very unlikely presence by 0.01."""
_STENCIL = 6
"""Nodes in each interpolating polynomial. A spline would carry far errors inwards."""
_TILE_CELLS = 2**14
"""Left species times samples: a few tens of milliseconds of work."""
_NEGLIGIBLE_LOG_DENSITY = 14.0
"""A millionth of the peak."""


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


class Tile(NamedTuple):
    rows: slice
    columns: slice
    log_likelihood: Singles
    """(node, pair)."""


def _run_tile(
    left: Margins,
    right: Margins,
    groups: Replicates,
    log_prior: Floats,
    use: Callable[[Tile], Result],
    rows: slice,
    columns: slice,
) -> tuple[Result, int]:
    # Copies of the last species fill the vector, as they need no further nodes.
    padded = right[groups.order].take(np.arange(WIDTH), axis=2, mode="clip")
    by_species = np.ascontiguousarray(left[groups.order].transpose(2, 0, 1))
    logs = pair_log_likelihoods(by_species, padded, groups.bounds, NODES, log_prior)
    by_node = logs[:, :, : span_length(columns)].transpose(1, 0, 2)
    by_pair = by_node.astype(np.float32, order="C").reshape(len(NODES), -1)
    return use(Tile(rows, columns, by_pair)), by_pair.shape[1]


def tiles(
    margins: Margins,
    samples: Rows,
    prior: PairPrior,
    use: Callable[[Tile], Result],
    team: Workers,
    tick: Tick = quiet,
) -> Iterator[Result]:
    """What `use` makes of each tile on or below the diagonal. Likelihoods are rough where `prior` rules them out."""
    count, _, species = margins.shape
    units = np.zeros(count) if samples.unit is None else samples.unit
    groups = replicates(np.column_stack([samples.x, samples.offset, samples.noise, units]), MAX_FACTORS)
    log_prior = prior.log_density(NODES)
    height = int(np.clip(_TILE_CELLS // count, 1, WIDTH))

    def jobs() -> Iterator[Callable[[], tuple[Result, int]]]:
        for columns in spans(species, WIDTH):
            for below in spans(species - columns.start, height):
                rows = slice(columns.start + below.start, columns.start + below.stop)
                yield partial(
                    _run_tile,
                    margins[:, :, rows],
                    margins[:, :, columns],
                    groups,
                    log_prior,
                    use,
                    rows,
                    columns,
                )

    for result, pairs in team.distribute(jobs()):
        tick(pairs)
        yield result


def pair_count(species: int) -> int:
    """The total that `tiles` ticks."""
    return sum(span_length(columns) * (species - columns.start) for columns in spans(species, WIDTH))


def interpolation(zeta: Floats) -> Floats:
    """(zeta, node): Lagrange's polynomials through the nearest nodes."""
    first = np.clip(np.searchsorted(NODES, zeta) - _STENCIL // 2, 0, len(NODES) - _STENCIL)
    nearest = first[:, None] + np.arange(_STENCIL)
    nodes = NODES[nearest]
    is_other = ~np.eye(_STENCIL, dtype=bool)
    numerators = np.where(is_other, (zeta[:, None] - nodes)[:, None, :], 1).prod(axis=2)
    denominators = np.where(is_other, nodes[:, :, None] - nodes[:, None, :], 1).prod(axis=2)
    matrix = np.zeros((len(zeta), len(NODES)))
    np.put_along_axis(matrix, nearest, numerators / denominators, axis=1)
    return matrix


def exp_from_peak(logs: NDArray[Any], floor: float) -> NDArray[Any]:
    """Each column relative to its largest, in place. The floor avoids denormal numbers, which are slow."""
    logs -= logs.max(axis=0)
    return np.asarray(np.exp(np.maximum(logs, floor, out=logs), out=logs))


def least_sd(samples: int, prior_precision: float = 0) -> float:
    """Of zeta. A sample tells at most (2 / pi)^2 = 1 / 2.4 of it, and the 20 is a margin for few samples."""
    return float((prior_precision + samples / 2.4 + 20) ** -0.5)


def _fine_grid(logs: Singles, prior: PairPrior, samples: int) -> tuple[Floats, float]:
    """The middles of bins that cover every pair's posterior, and their width. Zero is an edge."""
    coarse = logs + prior.log_density(NODES).astype(np.float32)[:, None]
    is_plausible = coarse > coarse.max(axis=0) - _NEGLIGIBLE_LOG_DENSITY
    plausible = np.flatnonzero(is_plausible.any(axis=1))
    limits = np.abs(NODES[np.clip([plausible[0] - 1, plausible[-1] + 1], 0, len(NODES) - 1)])
    if len(plausible) == 1:  # a prior far narrower than the nodes' spacing
        spacing = NODES[len(NODES) // 2 + 1]
        steepest = np.abs(np.diff(logs[plausible[0] - 1 : plausible[0] + 2], axis=0)).max() / spacing
        limits = np.minimum(limits, 8 / np.sqrt(prior.precision) + steepest / prior.precision)
    width = MAX_ZETA / np.ceil(3 * MAX_ZETA / least_sd(samples, prior.precision))
    below, above = np.ceil(limits / width - 1e-9).astype(int)
    return width * (np.arange(-below, above) + 0.5), width


def summarise(logs: Singles, prior: PairPrior, samples: int, level: float) -> Floats:
    """(5, pair): the posterior mean, standard deviation, interval and support of sigma."""
    zeta, width = _fine_grid(logs, prior, samples)
    log_posterior = interpolation(zeta).astype(np.float32) @ logs
    log_posterior += prior.log_density(zeta).astype(np.float32)[:, None]
    mass = exp_from_peak(log_posterior, -60)
    sigma = np.tanh(zeta)
    summands = np.array([np.ones(len(zeta)), sigma, sigma**2, zeta > 0], np.float32)
    total, first, second, positive = (summands @ mass).astype(float)
    mean = first / total
    sd = np.sqrt(np.maximum(second / total - mean**2, 0))
    cumulative = mass.copy()
    for k in range(1, len(zeta)):  # several times as fast as cumsum along this axis
        cumulative[k] += cumulative[k - 1]
    pairs = np.arange(len(total))

    def quantile(share: float) -> Floats:
        wanted = np.float32(share) * cumulative[-1]
        bins = (cumulative < wanted).sum(axis=0, dtype=np.int32)
        within = 1 - (cumulative[bins, pairs] - wanted) / mass[bins, pairs]
        return np.asarray(np.tanh(zeta[bins] + width * (within - 0.5)))

    return np.array([mean, sd, quantile((1 - level) / 2), quantile((1 + level) / 2), positive / total])
