"""Normal messages along a tree: the compiled loops (eq. 9.6 and 9.7).

A message about a vector u is exp(shift'u - u'precision u / 2). It may carry several shifts, as columns, and each is
passed in the same way. Nodes are in preorder, so a parent comes before its children, and node 0 is the root.
"""

import numpy as np

from pytrace.numerics.arrays import Floats, Ints
from pytrace.numerics.compiling import inlined, kernel


@inlined
def _widen(precision: Floats, shift: Floats, variances: Floats, work: Floats) -> float:
    """In place, from a message about u + e to one about u, where e is N(0, D) with this diagonal. Eq. 9.6.

    Each entry of e is integrated out in turn. Returns log |I + D precision|, or NaN if the integral diverges.
    """
    size, columns = shift.shape
    determinant = 1.0
    for k in range(size):
        widening = 1 + variances[k] * precision[k, k]
        if not widening > 0:
            widening = np.nan
        determinant *= widening
        gain = variances[k] / widening
        for b in range(size):
            work[b] = precision[k, b]
        for c in range(columns):
            work[size + c] = shift[k, c]
        for a in range(size):
            factor = gain * work[a]
            for b in range(size):
                precision[a, b] -= factor * work[b]
            for c in range(columns):
                shift[a, c] -= factor * work[size + c]
    return float(np.log(determinant))


@kernel
def upwards(parent: Ints, variances: Floats, precision: Floats, shift: Floats) -> Floats:
    """In place, each message is passed to the top of its branch, and multiplies its parent's, unless that is -1.

    Returns each branch's log determinant.
    """
    count, size, columns = shift.shape
    work = np.empty(size + columns)
    log_determinants = np.empty(count)
    for node in range(count - 1, -1, -1):
        log_determinants[node] = _widen(precision[node], shift[node], variances[node], work)
        above = parent[node]
        if above < 0:
            continue
        for a in range(size):
            for b in range(size):
                precision[above, a, b] += precision[node, a, b]
            for c in range(columns):
                shift[above, a, c] += shift[node, a, c]
    return log_determinants


@kernel
def downwards(parent: Ints, variances: Floats, precision: Floats, shift: Floats) -> tuple[Floats, Floats]:
    """Each node's posterior mean and covariance, from the messages that `upwards` left. The root is 0. Eq. 9.7."""
    count, size, columns = shift.shape
    mean = np.zeros((count, size, columns))
    covariance = np.zeros((count, size, size))
    slope = np.empty((size, size))
    product = np.empty(size)
    for node in range(1, count):
        above = parent[node]
        for a in range(size):
            for b in range(size):
                slope[a, b] = (a == b) - variances[node, a] * precision[node, a, b]  # on the parent
        for a in range(size):
            for c in range(columns):
                mean[node, a, c] = variances[node, a] * shift[node, a, c]
            product[:] = 0.0
            for k in range(size):
                for c in range(columns):
                    mean[node, a, c] += slope[a, k] * mean[above, k, c]
                for b in range(size):
                    product[b] += slope[a, k] * covariance[above, k, b]
            for b in range(size):
                total = slope[a, b] * variances[node, b]
                for k in range(size):
                    total += product[k] * slope[b, k]
                covariance[node, a, b] = total
    return mean, covariance
