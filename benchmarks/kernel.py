"""Nanoseconds for one EP update of one species in one sample, on one thread.

python benchmarks/kernel.py
"""

import sys
from functools import partial
from pathlib import Path

import numpy as np
from studies import print_machine, timed

from pytrace.engine.ep.kernel import Data
from pytrace.engine.ep.propagation import Prior, Problem, Propagation, propagated
from pytrace.engine.model.intensity import Intensity
from pytrace.engine.model.rows import Rows

SWEEPS = 60
COUNT = 1000

if __name__ == "__main__":
    sys.path.append(str(Path(__file__).parents[1]))
    from tests.engine.ep.twin import expectation_propagation

    print_machine()
    print("| coefficients | single | double | NumPy twin |\n|---|---|---|---|")
    rng = np.random.default_rng(0)
    signs = np.where(rng.random((COUNT, 64)) < 0.02, 1, -1).astype(np.int8)
    for size in (1, 6, 12, 22):
        x = np.column_stack([np.ones(COUNT), rng.normal(size=(COUNT, size - 1))])
        rows = Rows(x, np.zeros(COUNT), np.ones(COUNT))
        intensity = Intensity(0.0, -np.eye(size)[0], np.eye(size))
        data = Data(x, rows.offset, rows.noise, np.ones(COUNT))
        problem = Problem(signs, data, Prior(intensity.precision, intensity.shift), None)
        figures = []
        for tolerance in (1e-3, 1e-9):  # which decides the precision
            sites = propagated(problem, None, tolerance).sites
            seconds = timed(partial(Propagation, problem, sites, -1.0, SWEEPS), 7)[1]
            figures.append(f"{1e9 * seconds / signs.size / SWEEPS:.1f}")
        twin = timed(partial(expectation_propagation, signs[:, 0], rows, intensity, 1))[1]
        print(f"| {size} | {' | '.join(figures)} | {1e9 * twin / COUNT:,.0f} |")
