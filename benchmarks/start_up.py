"""Seconds for whole commands, each in a new process.

python benchmarks/start_up.py
"""

import compileall
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

from studies import folder_of, print_machine, read

import pytrace

BARE_IMPORTS = "import numpy, scipy, pandas, xarray, netCDF4, numba, formulaic"
MAX_RATIO = 1.7
MAX_FIRST_SECONDS = 5
REPEATS = 5


def seconds(*arguments, **environment):
    start = time.perf_counter()
    subprocess.run(
        [sys.executable, *arguments], check=True, capture_output=True, env=os.environ | environment
    )
    return time.perf_counter() - start


def fit_command(folder):
    source = folder_of("fungi")
    _, formula = read(source)
    files = [source / "occurrences.csv.gz", "--samples", source / "samples.csv", "-o", folder / "fit.nc"]
    return ["-m", "pytrace", "fit", *files, "--formula", formula]


if __name__ == "__main__":
    scale = print_machine()
    compileall.compile_dir(Path(pytrace.__file__).parent, quiet=1)  # as pip does, and did for the libraries
    with tempfile.TemporaryDirectory() as folder:
        fit = fit_command(Path(folder))
        print(f"import pytrace: {seconds('-c', 'import pytrace'):.2f}")
        print(f"pytrace --help: {seconds('-m', 'pytrace', '--help'):.2f}")
        first = seconds(*fit, NUMBA_CACHE_DIR=folder)
        print(f"pytrace fit, compiling: {first:.1f} (target {MAX_FIRST_SECONDS * scale:.1f})")
        # In turns, so that other work on the machine slows both alike.
        runs = [(seconds("-c", BARE_IMPORTS), seconds(*fit, NUMBA_CACHE_DIR=folder)) for _ in range(REPEATS)]
        bare, whole = map(median, zip(*runs, strict=True))
        print(f"only importing the libraries: {bare:.2f}")
        print(f"pytrace fit: {whole:.2f}, which is {whole / bare:.2f} times that (target {MAX_RATIO})")
