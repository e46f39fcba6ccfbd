"""The surveys that the benchmarks use, and the means to time work on them.

Real surveys are looked for in ../shared/studies, beside the repository, or in the folder that PYTRACE_SURVEYS names.
Each is a folder with occurrences.csv.gz, samples.csv, and a SOURCE.md that holds a line such as: Formula: `~ ph`.
A simulated survey stands in for one that is not there.
"""

import atexit
import os
import re
import shutil
import statistics
import sys
import tempfile
import time
import warnings
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import simulated_surveys
from scipy.special import log_ndtr

import pytrace as pt

SHARED = Path(__file__).resolve().parents[2] / "shared"
SURVEYS = Path(os.environ.get("PYTRACE_SURVEYS") or SHARED / "studies").resolve()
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


def is_real(name):
    return (SURVEYS / name).is_dir()


def label(name):
    """For a row of results, which may be read apart from the notice that `folder_of` prints."""
    return name if is_real(name) else f"{name} (simulated)"


def all_names():
    """Of every survey in the folder, or else of every simulated one."""
    return sorted(path.parent.name for path in SURVEYS.glob("*/SOURCE.md")) or list(simulated_surveys.PLANS)


@cache
def scratch():
    """A temporary folder that child processes share, so that each survey is simulated and announced once."""
    if "PYTRACE_SIMULATED_SURVEYS" not in os.environ:
        folder = os.environ["PYTRACE_SIMULATED_SURVEYS"] = tempfile.mkdtemp(prefix="pytrace-surveys-")
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(os.environ["PYTRACE_SIMULATED_SURVEYS"])


def folder_of(name):
    """The folder with a study's files, which are simulated if the real ones are absent."""
    if is_real(name):
        return SURVEYS / name
    if name not in simulated_surveys.PLANS:
        sys.exit(f"There is no survey {name!r} in {SURVEYS}, and no simulated one of that name.")
    folder = scratch() / name
    if not folder.is_dir():
        draft = Path(tempfile.mkdtemp(dir=scratch()))
        simulated_surveys.write(simulated_surveys.PLANS[name], draft)
        with suppress(OSError):  # another process was first
            draft.rename(folder)
            print(
                f"{name} is SIMULATED here, since the real survey is not in {SURVEYS}. "
                "Its figures cannot be compared with the manual's.",
                flush=True,
            )
    return folder


def read(folder):
    """The survey in a folder, and the formula that its SOURCE.md gives."""
    files = {"taxonomy": "taxonomy.csv.gz", "traits": "traits.csv", "tree": "tree.nwk"}
    given = {part: folder / file for part, file in files.items() if (folder / file).exists()}
    survey = pt.read_survey(folder / "occurrences.csv.gz", folder / "samples.csv", **given)
    return survey, re.search(r"Formula: `(.*?)`", (folder / "SOURCE.md").read_text())[1]


def load(name):
    """A study's survey and its formula."""
    return read(folder_of(name))


def has_fixed_folds(name):
    return is_real(name) and (SURVEYS.parent / "reference" / f"{name}_folds.csv").is_file()


def folds_of(name, survey):
    """Each sample's fold, from 1 to 4: the fixed folds that other programs were run on, or else random ones."""
    if has_fixed_folds(name):
        table = pd.read_csv(SURVEYS.parent / "reference" / f"{name}_folds.csv", index_col="sample")
        return table["fold"].loc[survey.samples.index]
    return pd.Series(1 + np.random.default_rng(0).permutation(survey.n_samples) % 4, survey.samples.index)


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


scratch()  # before any child process starts

if __name__ == "__main__":
    # For r_overhead.R: prints the machine's speed, and copies the surveys that are named to a folder.
    print_machine()
    for name in sys.argv[2:]:
        target = Path(sys.argv[1]) / name
        target.mkdir(parents=True)
        for file in ("occurrences.csv.gz", "samples.csv"):
            shutil.copyfile(folder_of(name) / file, target / file)
