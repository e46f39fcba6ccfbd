"""Seconds for whole commands, each in a new process.

python benchmarks/start_up.py
"""

import os
import subprocess
import sys
import tempfile

from studies import SHARED, timed


def seconds(*arguments, repeats=3, **environment):
    command = [sys.executable, *arguments]
    return timed(
        lambda: subprocess.run(command, check=True, capture_output=True, env=os.environ | environment),
        repeats,
    )[1]


if __name__ == "__main__":
    fungi = SHARED / "studies" / "fungi"
    with tempfile.TemporaryDirectory() as folder:
        fit = ["-m", "pytrace", "fit", fungi / "occurrences.csv.gz", "--samples", fungi / "samples.csv"]
        fit += ["--formula", '~ relevel(site, ref = "Site2") + week', "-o", f"{folder}/fit.nc"]
        print(f"import pytrace: {seconds('-c', 'import pytrace'):.2f}")
        print(f"pytrace --help: {seconds('-m', 'pytrace', '--help'):.2f}")
        print(f"pytrace fit, compiling: {seconds(*fit, repeats=1, NUMBA_CACHE_DIR=folder):.1f}")
        print(f"pytrace fit: {seconds(*fit, NUMBA_CACHE_DIR=folder):.1f}")
