"""Nanoseconds for one EP update of one species in one sample, on one thread.

python benchmarks/kernel.py
"""

import sys
from pathlib import Path

import numpy as np
from studies import print_machine, timed

from pytrace.engine.ep.integration import integrate
from pytrace.engine.ep.kernel import MAX_SWEEPS
from pytrace.engine.model.intensity import Intensity
from pytrace.engine.model.rows import Rows

if __name__ == "__main__":
    sys.path.append(str(Path(__file__).parents[1]))
    from tests.engine.ep.twin import expectation_propagation

    print_machine()
    rng = np.random.default_rng(0)
    count = 1000
    signs = np.where(rng.random((count, 64)) < 0.02, 1, -1).astype(np.int8)
    for size in (1, 6, 12):
        rows = Rows(
            np.column_stack([np.ones(count), rng.normal(size=(count, size - 1))]),
            np.zeros(count),
            np.ones(count),
        )
        intensity = Intensity(0.0, -np.eye(size)[0], np.eye(size))
        seconds = timed(lambda r=rows, i=intensity: integrate(signs, r, i, tolerance=-1.0), 7)[1]
        twin = timed(lambda r=rows, i=intensity: expectation_propagation(signs[:, 0], r, i, 1))[1]
        print(
            f"size {size}: kernel {1e9 * seconds / signs.size / MAX_SWEEPS:.1f}, twin {1e9 * twin / count:,.0f}"
        )
