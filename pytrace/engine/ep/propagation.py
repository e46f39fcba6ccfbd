"""EP's kernels on a batch of patterns: in what precision they work, and the arrays that they are handed."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike
from scipy.special import ndtri

from pytrace.engine.ep import kernel
from pytrace.engine.ep.kernel import (
    Cells,
    Data,
    Gaussian,
    Room,
    Sites,
    add_sites,
    propagate,
    sites_from,
    start_sites,
)
from pytrace.engine.ep.profile_kernel import MAX_NODES, Quadrature, UnitProfiles, profile, unit_profile
from pytrace.engine.ep.unit_kernel import Units, eliminate_units, propagate_units
from pytrace.engine.model.posterior import Posteriors
from pytrace.numerics import simd
from pytrace.numerics.arrays import Floats, Ints, Signs
from pytrace.numerics.simd_matrices import places, sweep_operator, triangle

MAX_SWEEPS = 60
"""A sweep gains about a digit, so only a failure gets this far."""
MAX_SINGLE_SWEEPS = 12
SINGLE_ROUNDING = 2.0**-24
MIN_SINGLE_TOLERANCE = 1e-4
"""Below it, rounding alone could keep the sweeps from settling."""
MAX_ERROR = 3e-4
"""Of a site in single precision, relative to its size (eq. 4.16), however loose the tolerance."""


class Prior(NamedTuple):
    """exp(shift'b - b'precision b / 2)."""

    precision: Floats
    shift: Floats
    penalty: Floats | None = None
    """(factor, pattern): added to the end of the precision's diagonal (eq. 12.8)."""


class Problem(NamedTuple):
    signs: Signs
    """(sample, pattern), in whole blocks."""
    data: Data
    prior: Prior
    units: Units | None


class _Normal(NamedTuple):
    """The posterior that the sites give, in double precision."""

    q: Gaussian
    conditionals: Floats
    """(unit, row, pattern): see `unit_kernel.condition`."""
    log_integral: Floats
    """(pattern): the last two terms of eq. 4.6."""
    collinearity: float
    """The largest sum of a pattern's variance inflation factors."""


def _copy(values: Floats, dtype: DTypeLike) -> Floats:
    copy = simd.empty(len(values), columns=values.shape[1], dtype=dtype)
    copy[:] = values
    return copy


def _in_precision(data: Data, dtype: DTypeLike) -> Data:
    return Data(*(np.array(part, dtype, order="C") for part in data))


def _room_for_block(size: int, dtype: DTypeLike) -> Gaussian:
    """With a unit's effect."""
    return Gaussian(simd.empty(size + 1, dtype=dtype), simd.empty(triangle(size + 1), dtype=dtype))


def _sites_from(q: Gaussian, problem: Problem) -> Sites:
    count, patterns = problem.signs.shape
    sites = Sites(*simd.empty(2, count, columns=patterns, dtype=np.float32))
    room = _room_for_block(len(q.mean), np.float32)
    sites_from(_in_precision(problem.data, np.float32), problem.signs, q, room, sites)
    return sites


def _cold_start(problem: Problem, dtype: DTypeLike) -> Sites:
    """For a species whose linear predictor is the probit of its prevalence in every sample."""
    signs, data = problem.signs, problem.data
    assessed = np.abs(signs).sum(axis=0, dtype=np.int32)
    presences = (assessed + signs.sum(axis=0, dtype=np.int32)) / 2
    prevalence = (presences + 0.5) / (assessed + np.sum(data.copies - 1) + 1)
    eta = ndtri(prevalence)
    density = np.exp(-(eta**2) / 2) / math.sqrt(2 * math.pi)
    guess = np.array([eta, density / (1 - prevalence), density / prevalence], dtype)
    sites = Sites(*simd.empty(2, len(signs), columns=signs.shape[1], dtype=dtype))
    start_sites(signs, data.offset.astype(dtype), data.copies.astype(dtype), guess, sites)
    return sites


@cache
def _lower_triangle(size: int) -> tuple[Ints, Ints]:
    return np.tril_indices(size)


class Propagation:
    """Sweeps the sites, in their own precision, until they settle. The posterior is then found afresh from them."""

    def __init__(self, problem: Problem, sites: Sites, tolerance: float, max_sweeps: int) -> None:
        self._problem = problem
        self._dtype = dtype = sites.precision.dtype
        count, self._size = problem.data.x.shape
        self._patterns = problem.signs.shape[1]
        self._data = _in_precision(problem.data, dtype)
        self._x = self._data.x
        if problem.units is not None:
            self._data = self._data._replace(x=np.column_stack([self._x, np.ones(count, dtype)]))
        self.sites = sites
        self.cells = Cells(problem.signs, *sites, *self._table(2, count, dtype=dtype))

        report = self._table(3)
        room = Room(*_room_for_block(self._size, self._dtype), *simd.empty(5, self._size + 1, dtype=dtype))
        arguments = (self._data, self.cells, self._normal().q, room, report, tolerance, max_sweeps)
        if problem.units is None:
            propagate(*arguments, np.arange(count))
        else:
            propagate_units(*arguments, problem.units, simd.empty(self._size + 2, dtype=dtype))
        self._result = self._normal()
        self.q = self._result.q
        self.log_constants: Floats = report[kernel.LOG_CONSTANTS]
        self.log_normal_integral = self._result.log_integral
        self.change: Floats = report[kernel.CHANGE]
        amplification = report[kernel.AMPLIFICATION].max() + self._result.collinearity
        self.single_error = float(SINGLE_ROUNDING * (amplification + np.max(problem.data.offset**2)))
        """Eq. 4.16."""

    def _table(self, *shape: int, dtype: DTypeLike = float) -> Floats:
        return simd.empty(*shape, columns=self._patterns, dtype=dtype)

    def _normal(self) -> _Normal:
        """Eq. 4.1."""
        size, prior, units = self._size, self._problem.prior, self._problem.units
        diagonal = places(size).diagonal()
        naturals = self._table(triangle(size + 1))
        naturals[:] = np.concatenate([-prior.precision[_lower_triangle(size)], prior.shift, [0]])[:, None]
        if prior.penalty is not None:
            naturals[diagonal[-len(prior.penalty) :]] -= prior.penalty
        add_sites(self._x, self.sites, naturals)
        precisions = -naturals[diagonal]
        conditionals = np.zeros((0, size + 2, self._patterns))
        if units is not None:
            conditionals = self._table(len(units.starts) - 1, size + 2)
            eliminate_units(self._data.x, self.sites, units, naturals, conditionals)
        log_determinant = np.zeros((1, self._patterns))
        sweep_operator(naturals, log_determinant, simd.empty(size + 1))
        return _Normal(
            q=Gaussian(naturals[triangle(size) : -1], naturals[: triangle(size)]),
            conditionals=conditionals,
            log_integral=(log_determinant[0] + size * math.log(2 * math.pi) + naturals[-1]) / 2,
            collinearity=float(np.einsum("aj,aj->j", precisions, naturals[diagonal]).max()),
        )

    def posteriors(self) -> Posteriors:
        """The patterns lie along the first axis, but not next to one another in memory."""
        size = self._size
        mean, covariance = self.q
        conditionals = self._result.conditionals.transpose(2, 0, 1)
        return Posteriors(
            mean=mean.T,
            covariance=covariance[places(size)].transpose(2, 0, 1),
            unit_intercept=conditionals[:, :, size + 1],
            unit_slope=conditionals[:, :, :size],
            unit_variance=conditionals[:, :, size],
        )

    def unit_second_moments(self) -> Floats:
        """(pattern, unit): of the effects, under plain EP (eq. 4.8)."""
        if self._problem.units is None:
            return np.zeros((self._patterns, 0))
        size = self._size
        mean, covariance = self.q
        conditionals = self._result.conditionals
        slope = conditionals[:, :size]
        effect = conditionals[:, size + 1] - np.einsum("gaj,aj->gj", slope, mean)
        through_b = np.einsum(
            "gaj,gaj->gj", np.einsum("abj,gbj->gaj", covariance[places(size)], slope), slope
        )
        return np.asarray(effect**2 + conditionals[:, size] + through_b).T

    def profiles(self, nodes: Floats) -> tuple[Floats, UnitProfiles | None]:
        """(pattern, node): log A at these standardised values of alpha (eq. 4.10 and 4.11)."""
        size, units = self._size, self._problem.units
        arguments = (self._data, self.cells, self.q, _room_for_block(self._size, self._dtype))
        count = len(nodes) if units is None else MAX_NODES
        loadings = simd.empty(size + 1, dtype=self._dtype)
        points, factors, exponents = simd.empty(3, count, dtype=self._dtype)
        room = Quadrature(loadings, points, factors, exponents, simd.empty(count))
        log_ratios = np.zeros((len(nodes), self._patterns))
        if units is None:
            room.nodes[:] = nodes[:, None]
            profile(*arguments, room, log_ratios, np.arange(len(self._x)))
            return log_ratios.T, None
        unit_count = len(units.starts) - 1
        found = UnitProfiles(self._table(unit_count, size + 1), *self._table(2, unit_count, len(nodes)))
        conditional = simd.empty(size + 2, dtype=self._dtype)
        unit_profile(*arguments, room, log_ratios, nodes, units, conditional, found)
        return log_ratios.T, found


def propagated(problem: Problem, start: Sites | Gaussian | None, tolerance: float) -> Propagation:
    """In single precision, which takes half the time, wherever its error is well below the tolerance.

    Sites to start from are updated in place. They are double only if they had to be last time. A posterior is a
    rougher start, which takes far less memory to keep.
    """
    if isinstance(start, Gaussian):
        start = _sites_from(start, problem)
    allowed = min(tolerance / 4, MAX_ERROR)
    if tolerance >= MIN_SINGLE_TOLERANCE and (start is None or start.precision.dtype == np.float32):
        found = Propagation(problem, start or _cold_start(problem, np.float32), tolerance, MAX_SINGLE_SWEEPS)
        if found.single_error <= allowed and found.change.max() <= tolerance:
            return found
        start = None
    if start is not None and start.precision.dtype == np.float32:
        start = Sites(*(_copy(part, float) for part in start))
    found = Propagation(problem, start or _cold_start(problem, float), tolerance, MAX_SWEEPS)
    if found.single_error <= allowed / 2 and tolerance >= MIN_SINGLE_TOLERANCE:
        found.sites = Sites(*(_copy(part, np.float32) for part in found.sites))
    return found
