"""Signs that rare species were removed from a table before it came here."""

import numpy as np
from scipy.sparse import csc_array, csr_array

from pytrace.numerics.arrays import Ints
from pytrace.record.record import Record

MAX_MIN_PREVALENCE = 50
"""Beyond it nothing of the rare end is left to forecast from."""
MIN_MISSING = 5.0
"""Expected species in a class that is empty. Chance leaves it empty under one time in a hundred."""
MAX_FALL = 10.0
"""From one class to the next. Replicates that always agree leave classes empty too, but on both sides."""


def prevalence_in_units(present: csc_array, unit: Ints | None) -> Ints:
    """Replicates of one unit find the same species, so it is units that a rare species occurs in once."""
    if unit is not None:
        members = csr_array((np.ones(len(unit)), (unit, np.arange(len(unit)))))
        present = csc_array(members @ present)
    return np.asarray((present > 0).sum(axis=0))


def detected_min_prevalence(prevalence: Ints, in_units: Ints) -> int:
    """The least prevalence, if the class below it cannot be empty by chance; otherwise 1. Eq. 5.19.

    A species confined to one unit is no sign of rarer ones, since replicates may have found it all together.
    """
    least = int(prevalence.min())
    if not 1 < least <= MAX_MIN_PREVALENCE:
        return 1
    first, second = np.bincount(prevalence[in_units > 1], minlength=least + 2)[least : least + 2]
    expected_below = min(least * first**2 / ((least + 1) * (second + 1)), first)
    return least if expected_below >= MIN_MISSING and first <= MAX_FALL * second else 1


def filtering_advice(record: Record) -> str | None:
    """Advice if singletons are under a quarter of another rare class. In whole surveys they are usually the largest."""
    in_units = prevalence_in_units(record.occurrences.present, record.model.predictor.unit)
    spectrum = np.bincount(in_units, minlength=7)
    species = len(record.species)
    is_too_small = record.survey.n_samples < 10 or species < 20 or spectrum[2:7].max() < MIN_MISSING
    if is_too_small or record.model.min_prevalence > 1 or spectrum[1] > spectrum[2:7].max() / 4:
        return None
    singletons = np.sum(record.occurrences.prevalence == 1)
    return (
        f"Only {singletons:,} of the {species:,} species were found in exactly one sample. If rare species "
        "were filtered out, forecasts of new species will be far too low: fit the unfiltered table. If they were "
        "removed by their number of samples, give that number as min_prevalence."
    )
