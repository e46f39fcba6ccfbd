"""The real surveys that the benchmarks use. They live in ../shared, beside the repository."""

import re
import statistics
import sys
import time
import warnings
from pathlib import Path

import numpy as np
from scipy.special import log_ndtr

import pytrace as pt

SHARED = Path(__file__).resolve().parents[2] / "shared"
STUDIES = [
    "fungi",
    "biowide_fungi",
    "hja_malaise",
    "hawaii_endophytes",
    "iba_sweden_lepidoptera",
    "bci",
    "midas_sludge",
    "gllvm_fungi",
]
REFERENCE_NANOSECONDS = 23
"""One log_ndtr on the machine for which the targets were set."""

warnings.simplefilter("ignore", pt.TraceWarning)


def load(name):
    """A study's survey, and the formula that its SOURCE.md gives."""
    folder = SHARED / "studies" / name
    if not folder.is_dir():
        sys.exit(f"This benchmark needs the survey in {folder}.")
    files = {"taxonomy": "taxonomy.csv.gz", "traits": "traits.csv", "tree": "tree.nwk"}
    given = {part: folder / file for part, file in files.items() if (folder / file).exists()}
    survey = pt.read_survey(folder / "occurrences.csv.gz", folder / "samples.csv", **given)
    return survey, re.search(r"Formula: `(.*?)`", (folder / "SOURCE.md").read_text())[1]


def timed(work, repeats=3):
    """The last result, and the median of the seconds taken."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - start)
    return result, statistics.median(seconds)


def print_machine():
    """Prints how fast this machine is, and returns the factor by which a target in seconds is to be multiplied."""
    values = np.random.default_rng(0).normal(2, 1, 10**6)
    nanoseconds = 1e9 * timed(lambda: log_ndtr(values))[1] / len(values)
    scale = nanoseconds / REFERENCE_NANOSECONDS
    print(
        f"One scipy.special.log_ndtr takes {nanoseconds:.1f} ns here, "
        f"{scale:.2f} times the reference {REFERENCE_NANOSECONDS} ns.\n",
        flush=True,
    )
    return scale


def peak_megabytes():
    """Of this process so far."""
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
