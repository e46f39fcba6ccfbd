"""What a missing cell (NaN, or R's NA) means: an absence, or a species that was not assessed."""

from typing import Literal, NamedTuple

import numpy as np
from scipy import sparse

from pytrace.errors import advise
from pytrace.numerics.arrays import Flags
from pytrace.support.arguments import one_of

Missing = Literal["absent", "unassessed"]


class Settled(NamedTuple):
    values: sparse.coo_array
    """(sample, species), with NaN only where a species was not assessed."""
    notes: list[str]
    """What the missing cells were taken to mean. Empty if there are none."""


def check_missing(missing: object) -> None:
    one_of("missing", missing, ("absent", "unassessed", None))


def _without_gaps(values: sparse.coo_array) -> sparse.coo_array:
    is_known = ~np.isnan(values.data)
    rows, columns = values.coords
    return sparse.coo_array((values.data[is_known], (rows[is_known], columns[is_known])), shape=values.shape)


def _cells_where(values: sparse.coo_array, chosen: Flags) -> sparse.csr_array:
    """As booleans, so that a cell which is listed twice counts once."""
    rows, columns = values.coords
    return sparse.csr_array((chosen[chosen], (rows[chosen], columns[chosen])), shape=values.shape)


def _advise_absent(cells: str, n_blank_samples: int) -> None:
    blank = (
        f" That leaves {n_blank_samples:,} sample(s) empty, which hold no value at all."
        if n_blank_samples
        else ""
    )
    advise(
        f"{cells} are missing (NaN or NA) and none is zero, so they were taken as absences.{blank} If those species "
        'were not assessed, richness comes out too low: pass missing="unassessed" (--missing unassessed). '
        'To confirm the absences, pass missing="absent".'
    )


def _advise_unassessed(cells: str, richness_ratio: float) -> None:
    amount = f", about {richness_ratio:.1f} times what was found" if round(richness_ratio, 1) > 1 else ""
    advise(
        f"{cells} are missing (NaN or NA), and were taken as not assessed. The model fills them in, so the richness "
        f"of those samples comes out higher{amount}. If they are absences, as after joining runs or pivoting, pass "
        'missing="absent" (--missing absent). To confirm that they were not assessed, pass missing="unassessed".'
    )


def _richness_ratio(present: sparse.csr_array, gaps: sparse.csr_array) -> float:
    """In the samples with gaps: their presences if each gap held its species' frequency, over those found."""
    n_samples, n_species = present.shape
    frequency = present.sum(axis=0) / np.maximum(n_samples - gaps.sum(axis=0), 1)
    gaps_in_sample = gaps.sum(axis=1)
    is_partly_assessed = (gaps_in_sample > 0) & (gaps_in_sample < n_species)
    found = present.sum(axis=1)[is_partly_assessed].sum()
    filled = (gaps @ frequency)[is_partly_assessed].sum()
    return float(1 + filled / found) if found else 1.0


def settle_missing(values: sparse.coo_array, missing: str | None) -> Settled:
    """Apply `missing`. Without it, a table that never writes an absence means absent, and any other not assessed.

    A cell that a sparse matrix or a long table leaves out is an absence that was written.
    """
    check_missing(missing)
    is_gap = np.isnan(values.data)
    if not is_gap.any():
        return Settled(values, [])
    present = _cells_where(values, values.data > 0)
    gaps = sparse.csr_array(_cells_where(values, is_gap) > present)  # a presence outranks a gap in its cell
    if gaps.nnz == 0:
        return Settled(_without_gaps(values), [])
    n_samples, n_species = values.shape
    n_cells = int(n_samples) * int(n_species)
    cells = f"{gaps.nnz:,} of the table's {n_cells:,} cells"

    if missing is not None:
        reason = f'as missing="{missing}" says'
    elif present.nnz + gaps.nnz == n_cells:
        missing = "absent"
        reason = "since it never writes an absence"
        _advise_absent(cells, int(np.sum(gaps.sum(axis=1) == n_species)))
    else:
        reason = "since it writes absences too"
        _advise_unassessed(cells, _richness_ratio(present, gaps))

    if missing == "absent":
        return Settled(_without_gaps(values), [f"{cells} were missing, and count as absences, {reason}."])
    return Settled(values, [f"{cells} were missing, and count as not assessed, {reason}."])
