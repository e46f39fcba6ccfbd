"""EP with a grouped term: each unit, such as a trap, adds its own N(0, variance) effect u for each species.

Given b the units are independent, so a unit's effect joins the posterior only while its own samples are visited
(eq. 4.7 and 4.8). That is exact, and its cost does not grow with the number of units.
In this file the last column of x is that of the unit's effect, and holds ones.
"""

from typing import NamedTuple

from pytrace.engine.ep.kernel import (
    Cells,
    Data,
    Gaussian,
    Room,
    Sites,
    begin_sweep,
    block_of,
    copy_block,
    has_settled,
    sweep,
)
from pytrace.numerics.arrays import Floats, Ints
from pytrace.numerics.compiling import in_place_kernel, inlined
from pytrace.numerics.elementary import log
from pytrace.numerics.simd import WIDTH, add_to, load, multiply_into, store
from pytrace.numerics.simd_matrices import either_way, packed


class Units(NamedTuple):
    """Unit g has the samples members[starts[g]:starts[g + 1]]."""

    members: Ints
    starts: Ints
    prior_variance: float


@inlined
def condition(x: Floats, sites: Sites, units: Units, g: int, conditional: Floats) -> None:
    """Given b, unit g's effect is N(A - B'b, S). Fill `conditional` with B, then S, then A (eq. 4.7)."""
    size = x.shape[1] - 1
    for a in range(size + 2):
        store(conditional, a, 0.0)
    for i in units.members[units.starts[g] : units.starts[g + 1]]:
        for a in range(size + 1):
            add_to(conditional, a, x[i, a] * load(sites.precision, i))
        add_to(conditional, size + 1, load(sites.shift, i))
    variance = 1.0 / (load(conditional, size) + 1.0 / units.prior_variance)
    for a in range(size + 2):
        multiply_into(conditional, a, variance)
    store(conditional, size, variance)


@inlined
def append_effect(size: int, conditional: Floats, q: Gaussian) -> None:
    """Make q the joint posterior of b and a unit's effect (eq. 4.8)."""
    variance = load(conditional, size)
    mean = load(conditional, size + 1)
    for a in range(size):
        total = load(conditional, 0) * load(q.covariance, packed(a, 0))
        for b in range(1, size):
            total = total + load(conditional, b) * load(q.covariance, either_way(a, b))
        store(q.covariance, packed(size, a), 0.0 - total)
        mean = mean - load(conditional, a) * load(q.mean, a)
        variance = variance + total * load(conditional, a)
    store(q.mean, size, mean)
    store(q.covariance, packed(size, size), variance)


@in_place_kernel
def eliminate_units(x: Floats, sites: Sites, units: Units, naturals: Floats, conditionals: Floats) -> None:
    """Integrate the units' effects out of `naturals`, as `add_sites` left them. The last entry gains twice the log
    of those integrals. `conditionals` is (unit, row, pattern), and is filled in.
    """
    size = x.shape[1] - 1
    for start in range(0, naturals.shape[1], WIDTH):
        natural = naturals[:, start:]
        block = Sites(sites.precision[:, start:], sites.shift[:, start:])
        for g in range(len(conditionals)):
            conditional = conditionals[g, :, start:]
            condition(x, block, units, g, conditional)
            variance = load(conditional, size)
            intercept = load(conditional, size + 1)
            precision = 1.0 / variance
            for a in range(size):
                scaled = load(conditional, a) * precision
                for b in range(a + 1):
                    add_to(natural, packed(a, b), scaled * load(conditional, b))
                add_to(natural, packed(size, a), 0.0 - scaled * intercept)
            log_ratio = log(variance * (1 / units.prior_variance))
            add_to(natural, packed(size, size), intercept * intercept * precision + log_ratio)


@in_place_kernel
def propagate_units(
    data: Data,
    cells: Cells,
    q: Gaussian,
    room: Room,
    reports: Floats,
    tolerance: float,
    max_sweeps: int,
    units: Units,
    conditional: Floats,
) -> None:
    """As `propagate`. `room` holds one unit's effect too, and `conditional` is room for its conditional."""
    size = data.x.shape[1] - 1
    for start in range(0, reports.shape[1], WIDTH):
        block = block_of(cells, start)
        copy_block(q, start, room.mean, room.covariance)
        report = reports[:, start:]
        for _ in range(max_sweeps):
            begin_sweep(size, room, report)
            for g in range(len(units.starts) - 1):
                condition(data.x, Sites(block.precision, block.shift), units, g, conditional)
                append_effect(size, conditional, Gaussian(room.mean, room.covariance))
                members = units.members[units.starts[g] : units.starts[g + 1]]
                sweep(data, block, members, room, report)
            if has_settled(size, room, report, tolerance):
                break
