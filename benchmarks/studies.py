"""The real surveys that the benchmarks use. They live in ../shared, beside the repository."""

import re
import statistics
import sys
import time
import warnings
from pathlib import Path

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


def peak_megabytes():
    """Of this process so far."""
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
