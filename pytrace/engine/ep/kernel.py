"""Expectation propagation (EP) for probit regression, on `WIDTH` presence patterns at once (eq. 4.1 to 4.6).

Every value is a SIMD vector with one number for each pattern. Every table has a column for each pattern, and is worked
on in blocks of `WIDTH` columns. The sites' precision, single or double, is that of the arithmetic; sums over samples
are double. `tests/engine/ep/twin.py` holds the same algorithm in plain NumPy.
"""

from typing import NamedTuple

from pytrace.numerics.arrays import Floats, Ints, Signs
from pytrace.numerics.compiling import in_place_kernel, inlined
from pytrace.numerics.elementary import log
from pytrace.numerics.probit import probit
from pytrace.numerics.simd import (
    PARTS,
    WIDTH,
    Vector,
    add_to,
    load,
    load_part,
    maximum,
    minimum,
    sqrt,
    store,
    where_negative,
)
from pytrace.numerics.simd_matrices import packed

_SAMPLES_IN_CACHE = 32
"""Their sites stay in the fastest cache while every entry is summed. So short a sum also rounds little."""

# The rows of a report, which has a column for each pattern.
LOG_CONSTANTS = 0
"""The first term of eq. 4.6."""
CHANGE = 1
"""How far the last sweep moved the posterior, in standard deviations."""
AMPLIFICATION = 2
"""The most that the last sweep magnified a rounding error (eq. 4.16)."""


class Data(NamedTuple):
    """(sample), or (sample, coefficient)."""

    x: Floats
    offset: Floats
    noise: Floats
    copies: Floats
    """How many alike a sample stands for. Its site holds all of them (eq. 4.9)."""


class Sites(NamedTuple):
    """(sample, pattern): a likelihood is replaced by exp(shift eta - precision eta^2 / 2), where eta = x'b."""

    precision: Floats
    shift: Floats


class Cells(NamedTuple):
    """(sample, pattern)."""

    signs: Signs
    precision: Floats
    """Of the sites."""
    shift: Floats
    slope: Floats
    """The log evidence's derivative by the sample's offset (eq. 5.3)."""
    curvature: Floats
    """Minus its second derivative."""


class Gaussian(NamedTuple):
    """The approximate posterior q(b)."""

    mean: Floats
    """(coefficient, pattern)."""
    covariance: Floats
    """(packed entry, pattern)."""


class Room(NamedTuple):
    """(coefficient, pattern of one block): working space, which starts with that block's q."""

    mean: Floats
    covariance: Floats
    gain: Floats
    last_gain: Floats
    scaled_gain: Floats
    last_mean: Floats
    last_variance: Floats


@inlined
def block_of(cells: Cells, start: int) -> Cells:
    """From this pattern on."""
    signs, precision, shift, slope, curvature = cells
    return Cells(
        signs[:, start:], precision[:, start:], shift[:, start:], slope[:, start:], curvature[:, start:]
    )


@inlined
def copy_block(q: Gaussian, start: int, mean: Floats, covariance: Floats) -> None:
    """Into the working precision."""
    for a in range(len(q.mean)):
        store(mean, a, load(q.mean[:, start:], a))
    for place in range(len(q.covariance)):
        store(covariance, place, load(q.covariance[:, start:], place))


@in_place_kernel
def start_sites(signs: Signs, offset: Floats, copies: Floats, guess: Floats, sites: Sites) -> None:
    """Each log likelihood, expanded about a linear predictor that is the same in every sample.

    `guess` is (row, pattern): that predictor, and the size of the slope at it for an absence and for a presence.
    """
    for start in range(0, signs.shape[1], WIDTH):
        eta, if_absent, if_present = guess[:1, start:], guess[1:, start:], guess[2:, start:]
        for i in range(len(signs)):
            sign = load(signs[:, start:], i)
            slope = sign * where_negative(sign, load(if_absent, 0), load(if_present, 0))
            curvature = slope * (load(eta, 0) + slope)
            store(sites.precision[:, start:], i, copies[i] * curvature)
            store(sites.shift[:, start:], i, copies[i] * (slope + curvature * (load(eta, 0) - offset[i])))


@inlined
def quadratic_form(x: Floats, i: int, covariance: Floats) -> Vector:
    """x_i'V x_i."""
    total = 0.0 * load(covariance, 0)
    for a in range(x.shape[1]):
        half_row = 0.5 * x[i, a] * load(covariance, packed(a, a))
        for b in range(a):
            half_row = half_row + x[i, b] * load(covariance, packed(a, b))
        total = total + x[i, a] * half_row
    return 2.0 * total


@in_place_kernel
def sites_from(data: Data, signs: Signs, q: Gaussian, posterior: Gaussian, sites: Sites) -> None:
    """Sites that nearly give the posterior q. `posterior` is room for one block of it.

    That matters for rare species. Their absences are so weak that q serves as the cavity, and their presences so nearly
    normal that an expansion at q's mean does.
    """
    x, offset, noise, _ = data
    for start in range(0, signs.shape[1], WIDTH):
        copy_block(q, start, posterior.mean, posterior.covariance)
        for i in range(len(x)):
            sign = load(signs[:, start:], i)
            eta_mean = x[i, 0] * load(posterior.mean, 0)
            for a in range(1, x.shape[1]):
                eta_mean = eta_mean + x[i, a] * load(posterior.mean, a)
            eta_variance = where_negative(sign, quadratic_form(x, i, posterior.covariance), 0.0)
            inverse_sd = 1.0 / sqrt(noise[i] + eta_variance)
            z = sign * (eta_mean + offset[i]) * inverse_sd
            ratio = probit(z)[0]
            slope = sign * ratio * inverse_sd
            curvature = slope * sign * (z + ratio) * inverse_sd
            store(sites.precision[:, start:], i, curvature)
            store(sites.shift[:, start:], i, slope + curvature * eta_mean)


@in_place_kernel
def add_sites(x: Floats, sites: Sites, naturals: Floats) -> None:
    """Eq. 4.1. `naturals` is (entry, pattern): the packed [[-precision, shift], [shift', .]] of each posterior."""
    count, size = x.shape
    for start in range(0, naturals.shape[1], WIDTH):
        natural = naturals[:, start:]
        precision = sites.precision[:, start:]
        shift = sites.shift[:, start:]
        for first in range(0, count, _SAMPLES_IN_CACHE):
            stop = first + _SAMPLES_IN_CACHE if first + _SAMPLES_IN_CACHE < count else count
            for a in range(size):
                total = x[first, a] * load(shift, first)
                for i in range(first + 1, stop):
                    total = total + x[i, a] * load(shift, i)
                add_to(natural, packed(size, a), total)
                for b in range(a + 1):
                    total = x[first, a] * x[first, b] * load(precision, first)
                    for i in range(first + 1, stop):
                        total = total + x[i, a] * x[i, b] * load(precision, i)
                    store(natural, packed(a, b), load(natural, packed(a, b)) - total)


@inlined
def _new_site(
    data: Data, cells: Cells, i: int, eta_mean: Vector, eta_variance: Vector, report: Floats
) -> tuple[Vector, Vector]:
    """Replace sample i's site. Returns the multiples of k and k k' that change m and V (eq. 4.5)."""
    sign = load(cells.signs, i)
    copies = data.copies[i]

    # The cavity: the posterior of eta without this sample (eq. 4.2).
    old_precision = load(cells.precision, i)
    old_shift = load(cells.shift, i)
    inflation = 1.0 / (1.0 - old_precision * eta_variance * (1 / copies))
    cavity_mean = (eta_mean - old_shift * eta_variance * (1 / copies)) * inflation
    cavity_variance = eta_variance * inflation

    # The cavity times the true likelihood, by the derivatives of its log integral (eq. 4.3).
    inverse_sd = 1.0 / sqrt(data.noise[i] + cavity_variance)
    z = sign * (cavity_mean + data.offset[i]) * inverse_sd
    ratio, factor, exponent = probit(z)
    slope = sign * ratio * inverse_sd
    curvature = slope * sign * (z + ratio) * inverse_sd
    store(cells.slope, i, slope)
    store(cells.curvature, i, curvature)

    # The site that gives the same mean and variance (eq. 4.4).
    variance_ratio = 1.0 - curvature * cavity_variance
    precision_ratio = 1.0 / variance_ratio
    precision = curvature * precision_ratio
    shift = (slope + curvature * cavity_mean) * precision_ratio
    store(cells.precision, i, copies * precision)
    store(cells.shift, i, copies * shift)

    # Its constant (eq. 4.6). A sample that was not assessed has the constant 1.
    square = shift * (2.0 * cavity_mean + shift * cavity_variance) - precision * cavity_mean * cavity_mean
    squared_factor = where_negative(0.0 - sign * sign, factor * factor * precision_ratio, 1.0)
    add_to(report, LOG_CONSTANTS, copies * (exponent + 0.5 * (log(squared_factor) - variance_ratio * square)))

    # Eq. 4.16.
    amplification = inflation * inflation + (1.0 + cavity_variance) * (1.0 - 2.0 * exponent) * sign * sign
    store(report, AMPLIFICATION, maximum(load(report, AMPLIFICATION), amplification))

    # The posterior with the new site in place of the old one (eq. 4.5). For one copy, no division is needed.
    added = copies * precision - old_precision
    d = variance_ratio * inflation if copies == 1.0 else 1.0 / (1.0 + added * eta_variance)
    return d * (copies * shift - old_shift - added * eta_mean), d * added


@inlined
def _advance(x: Floats, i: int, room: Room) -> None:
    """Take the last site's change from V (eq. 4.5), and in the same pass find sample i's gain k = V x."""
    gain, last_gain, covariance = room.gain, room.last_gain, room.covariance
    for part in range(PARTS):
        place = part  # of entry (a, b)
        for a in range(x.shape[1]):
            scaled = load_part(room.scaled_gain, PARTS * a + part)
            total = 0.0 * scaled
            for b in range(a):
                entry = load_part(covariance, place) - scaled * load_part(last_gain, PARTS * b + part)
                store(covariance, place, entry)
                store(gain, PARTS * b + part, load_part(gain, PARTS * b + part) + x[i, a] * entry)
                total = total + x[i, b] * entry
                place += PARTS
            entry = load_part(covariance, place) - scaled * load_part(last_gain, PARTS * a + part)
            store(covariance, place, entry)
            store(gain, PARTS * a + part, total + x[i, a] * entry)
            place += PARTS


@inlined
def sweep(data: Data, cells: Cells, visits: Ints, room: Room, report: Floats) -> None:
    """Update the sites of these samples in turn."""
    x = data.x
    size = x.shape[1]
    for a in range(size):
        store(room.last_gain, a, 0.0)
        store(room.scaled_gain, a, 0.0)
    for turn in range(len(visits) + 1):
        i = visits[turn if turn < len(visits) else 0]
        _advance(x, i, room)
        if turn == len(visits):  # that turn was only for the last site's change
            break
        eta_mean = x[i, 0] * load(room.mean, 0)
        eta_variance = x[i, 0] * load(room.gain, 0)
        for a in range(1, size):
            eta_mean = eta_mean + x[i, a] * load(room.mean, a)
            eta_variance = eta_variance + x[i, a] * load(room.gain, a)
        mean_step, covariance_step = _new_site(data, cells, i, eta_mean, eta_variance, report)
        for a in range(size):
            add_to(room.mean, a, mean_step * load(room.gain, a))
            store(room.last_gain, a, load(room.gain, a))
            store(room.scaled_gain, a, covariance_step * load(room.gain, a))


@inlined
def begin_sweep(size: int, room: Room, report: Floats) -> None:
    for row in range(len(report)):
        store(report, row, 0.0)
    for a in range(size):
        store(room.last_mean, a, load(room.mean, a))
        store(room.last_variance, a, load(room.covariance, packed(a, a)))


@inlined
def has_settled(size: int, room: Room, report: Floats, tolerance: float) -> bool:
    """Whether the sweep moved no posterior by more standard deviations than this. NaN stops the sweeps too."""
    for a in range(size):
        variance = load(room.covariance, packed(a, a))
        in_mean = (load(room.mean, a) - load(room.last_mean, a)) / sqrt(variance)
        in_variance = load(room.last_variance, a) / variance - 1.0
        largest = maximum(maximum(in_mean, in_variance), 0.0 - minimum(in_mean, in_variance))
        store(report, CHANGE, maximum(load(report, CHANGE), largest))
    unsettled = 0
    for j in range(WIDTH):
        unsettled += report[CHANGE, j] > tolerance
    return unsettled == 0


@in_place_kernel
def propagate(
    data: Data,
    cells: Cells,
    q: Gaussian,
    room: Room,
    reports: Floats,
    tolerance: float,
    max_sweeps: int,
    samples: Ints,
) -> None:
    """Sweep until the sites settle. `q` is the posterior that they give at first."""
    size = data.x.shape[1]
    for start in range(0, reports.shape[1], WIDTH):
        block = block_of(cells, start)
        copy_block(q, start, room.mean, room.covariance)
        report = reports[:, start:]
        for _ in range(max_sweeps):
            begin_sweep(size, room, report)
            sweep(data, block, samples, room, report)
            if has_settled(size, room, report, tolerance):
                break
