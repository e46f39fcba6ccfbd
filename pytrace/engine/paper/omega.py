"""The posterior of omega, the spread of the pairs' correlations (eq. 10.4).

This is where steps 4 to 6 of the paper's Algorithm 1 settle, with each zeta integrated out. Drawing the zetas
would take thousands of iterations to get there, since most pairs say almost nothing.
"""

from typing import NamedTuple

import numpy as np

from pytrace.engine.model.intensity import Intensity
from pytrace.engine.model.rows import Rows
from pytrace.engine.paper.margins import left_out_margins
from pytrace.engine.paper.pairs import MAX_ZETA, Tile, exp_from_peak, interpolation, tiles
from pytrace.numerics.arrays import Floats, Ints, Signs, normalised_exp
from pytrace.numerics.sampling import systematic_sample
from pytrace.numerics.workers import Tick, Workers, quiet

OMEGAS = np.geomspace(0.005, 3, 48)
OMEGA_PRIOR = 0.01
"""The shape and the scale of the inverse gamma prior of omega^2, as in the paper."""
MAX_CELLS = 60e6
"""With more pairs times samples than this, which take about a second, a weighted subset of the species is used."""
MIN_SPECIES = 100
_ZETAS = 0.08 * np.sinh(np.linspace(-1, 1, 181) * np.arcsinh(MAX_ZETA / 0.08))
"""Near zero they lie close enough together for the least of the omegas."""


class OmegaPosterior(NamedTuple):
    grid: Floats
    mass: Floats


def _subset(signs: Signs, counts: Floats) -> tuple[Ints, Floats]:
    """Species picked in proportion to what they can tell of omega, and the chance that each had."""
    wanted = max(np.sqrt(2 * MAX_CELLS / len(signs)), MIN_SPECIES)
    rarer_outcome = np.minimum((signs > 0).sum(axis=0), (signs < 0).sum(axis=0))
    return systematic_sample(counts * np.sqrt(rarer_outcome + 0.01), wanted)


def omega_posterior(
    signs: Signs, counts: Floats, rows: Rows, intensity: Intensity, team: Workers, tick: Tick = quiet
) -> OmegaPosterior:
    """`counts` says how many species each pattern stands for."""
    from scipy.interpolate import CubicSpline

    picked, chances = _subset(signs, counts)
    species = counts[picked] / chances
    pairs_within = counts[picked] * (counts[picked] - 1) / 2 / chances
    prior_mass = np.gradient(_ZETAS)[:, None] * np.exp(-((_ZETAS[:, None] / OMEGAS) ** 2) / 2)
    prior_mass /= prior_mass.sum(axis=0)
    to_zetas = interpolation(_ZETAS)

    def log_evidence(tile: Tile) -> Floats:
        j, k = np.ogrid[tile.rows, tile.columns]
        pairs = np.where(j > k, species[j] * species[k], (j == k) * pairs_within[k])
        return np.asarray(pairs.ravel() @ np.log(exp_from_peak(tile.log_likelihood @ to_zetas) @ prior_mass))

    margins = left_out_margins(signs[:, picked], rows, intensity, team)
    total = np.sum(list(tiles(margins, log_evidence, team, tick)), axis=0)
    curve = CubicSpline(np.log(OMEGAS), total - total.max())
    grid = np.geomspace(OMEGAS[0], OMEGAS[-1], 20_000)
    log_prior = -2 * OMEGA_PRIOR * np.log(grid) - OMEGA_PRIOR / grid**2
    return OmegaPosterior(grid, normalised_exp(curve(np.log(grid)) + log_prior))
