"""The distinct factors of eq. 10.3, for one left species and `WIDTH` right ones.

Among replicates a species has one margin where it is present, and one where it is absent. So however many they
are, a pair has at most four distinct factors there, each raised to the count in its cell of the 2 x 2 table.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pytrace.numerics.arrays import Ints
from pytrace.numerics.compiling import inlined, kernel
from pytrace.numerics.simd import add_to, load, store, where_negative

Singles = NDArray[np.float32]
"""Single precision doubles the speed. Its error is below that of the integration; products stay double."""


class Terms(NamedTuple):
    samples: Ints
    """(term): one where the left species has this term's margin."""
    right: Singles
    """(3 * term, species): the right species' margins."""
    powers: Singles
    """(term, species)."""
    max_powers: Ints
    """(term)."""


@inlined
def _copy(right: Singles, i: int, terms: Terms, term: int) -> None:
    """Let sample i be a term of its own."""
    terms.samples[term] = i
    terms.max_powers[term] = 1
    store(terms.powers, term, 1.0)
    for part in range(3):
        store(terms.right, 3 * term + part, load(right, 3 * i + part))


@kernel
def collect_terms(left: Singles, right: Singles, bounds: Ints, terms: Terms) -> int:
    """Fill `terms`, and return their number. `left` is (sample, 3), and `right` is (sample, 3, species).

    A margin's third part has the sign of the cell, and is 0 where the species was not assessed.
    """
    count = 0
    alike = np.empty(len(left), np.intp)
    for group in range(len(bounds) - 1):
        for left_sign in (-1, 1):
            size = 0
            for i in range(bounds[group], bounds[group + 1]):
                alike[size] = i
                size += left[i, 2] * left_sign > 0
            if size <= 2:  # nothing to save
                for k in range(size):
                    _copy(right, alike[k], terms, count)
                    count += 1
                continue
            for right_sign in (-1, 1):
                _copy(right, alike[0], terms, count)
                store(terms.powers, count, 0.0)
                for k in range(size):
                    mismatch = -right_sign * load(right, 3 * alike[k] + 2)
                    add_to(terms.powers, count, where_negative(mismatch, 1.0, 0.0))
                    for part in range(3):
                        so_far = load(terms.right, 3 * count + part)
                        store(
                            terms.right,
                            3 * count + part,
                            where_negative(mismatch, load(right, 3 * alike[k] + part), so_far),
                        )
                terms.max_powers[count] = int(terms.powers[count].max())
                count += terms.max_powers[count] > 0
    return count
