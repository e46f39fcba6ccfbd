"""The posterior of omega, the spread of the pairs' correlations (eq. 10.4).

This is where steps 4 to 6 of the paper's Algorithm 1 settle, with each zeta integrated out. Drawing the zetas
would take thousands of iterations to get there, since most pairs say almost nothing.
"""

import math
from typing import NamedTuple

import numpy as np

from pytrace.engine.model.intensity import Intensity
from pytrace.engine.model.rows import Rows
from pytrace.engine.paper.margins import Margins, left_out_margins
from pytrace.engine.paper.pairs import (
    MAX_ZETA,
    PairPrior,
    Tile,
    exp_from_peak,
    interpolation,
    least_sd,
    tiles,
)
from pytrace.numerics.arrays import Floats, Signs, normalised_exp
from pytrace.numerics.sampling import systematic_sample
from pytrace.numerics.workers import Tick, Workers, quiet

MIN_OMEGA = 0.005
MAX_OMEGA = 3.0
OMEGA_STEP = 0.136
"""On the log scale, between the omegas whose likelihood is computed. A spline joins them."""
OMEGA_PRIOR = 0.01
"""The shape and the scale of the inverse gamma prior of omega^2, as in the paper."""
MAX_CELLS = 60e6
"""With more pairs times samples than this, a weighted subset of the species is used."""
MIN_SPECIES = 100
"""So many tell omega to within a tenth or so."""
ZETA_STEP = 0.048
"""Far from zero, the relative distance between the points of the integral over zeta."""


class OmegaPosterior(NamedTuple):
    grid: Floats
    mass: Floats

    @property
    def mean(self) -> float:
        return float(self.grid @ self.mass)


class _Subset(NamedTuple):
    margins: Margins
    rows: Rows
    species: Floats
    """(pattern): how many it stands for."""
    pairs_within: Floats
    """(pattern): how many pairs of equal species it stands for."""


def _zetas(least_omega: float, samples: int) -> Floats:
    """Near zero they lie three quarters of an sd apart, for the narrowest prior or likelihood."""
    scale = 0.75 * min(least_omega, least_sd(samples)) / ZETA_STEP
    reach = np.arcsinh(MAX_ZETA / scale)
    return np.asarray(scale * np.sinh(np.linspace(-reach, reach, 2 * math.ceil(reach / ZETA_STEP) + 1)))


def _posterior(
    subset: _Subset, low: float, high: float, widest: float, team: Workers, tick: Tick
) -> OmegaPosterior:
    """Given that omega is between `low` and `high`. It is rough well above `widest`."""
    from scipy.interpolate import CubicSpline

    omegas = np.geomspace(low, high, math.ceil(math.log(high / low) / OMEGA_STEP) + 1)
    zetas = _zetas(low, len(subset.margins))
    prior_mass = np.gradient(zetas) * np.exp(-((zetas / omegas[:, None]) ** 2) / 2)
    prior_mass /= prior_mass.sum(axis=1, keepdims=True)
    to_zetas = interpolation(zetas)
    margins, rows, species, pairs_within = subset

    def log_evidence(tile: Tile) -> Floats:
        j, k = np.ogrid[tile.rows, tile.columns]
        pairs = np.where(j > k, species[j] * species[k], (j == k) * pairs_within[k])
        likelihood = exp_from_peak(to_zetas @ tile.log_likelihood, -300)
        return np.asarray(np.log(prior_mass @ likelihood) @ pairs.ravel())

    total = np.sum(list(tiles(margins, rows, PairPrior.normal(widest), log_evidence, team, tick)), axis=0)
    curve = CubicSpline(np.log(omegas), total - total.max())
    grid = np.geomspace(low, high, 20_000)
    log_prior = -2 * OMEGA_PRIOR * np.log(grid) - OMEGA_PRIOR / grid**2
    return OmegaPosterior(grid, normalised_exp(curve(np.log(grid)) + log_prior))


def _first_guess(few: _Subset, team: Workers, tick: Tick) -> float:
    """It says over what range of omega, and so of zeta, the likelihoods of all the other pairs are needed."""
    return _posterior(few, MIN_OMEGA, MAX_OMEGA, MAX_OMEGA, team, tick).mean


def omega_posterior(
    signs: Signs, counts: Floats, rows: Rows, intensity: Intensity, team: Workers, tick: Tick = quiet
) -> OmegaPosterior:
    """`counts` says how many species each pattern stands for."""
    rarer_outcome = np.minimum((signs > 0).sum(axis=0), (signs < 0).sum(axis=0))

    def subset(wanted: float) -> _Subset:
        """Species picked in proportion to what they can tell of omega."""
        picked, chances = systematic_sample(counts * np.sqrt(rarer_outcome + 0.01), wanted)
        margins = left_out_margins(signs[:, picked], rows, intensity, team)
        return _Subset(
            margins, rows, counts[picked] / chances, counts[picked] * (counts[picked] - 1) / 2 / chances
        )

    whole = subset(max(np.sqrt(2 * MAX_CELLS / len(signs)), MIN_SPECIES))
    if len(whole.species) > 2 * MIN_SPECIES:  # with fewer, the guess costs more than it saves
        guess = _first_guess(subset(MIN_SPECIES), team, tick)
        near = _posterior(whole, guess / 3, min(2 * guess, MAX_OMEGA), guess, team, tick)
        is_close = (near.grid > 0.4 * guess) & (near.grid < 1.25 * guess)
        if near.mass @ is_close > 0.999:
            return near
    return _posterior(whole, MIN_OMEGA, MAX_OMEGA, MAX_OMEGA, team, tick)
