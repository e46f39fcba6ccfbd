"""Seconds and memory to read midas_sludge, and copies of it with up to ten times the samples.

python benchmarks/read_speed.py
"""

import gzip
import tempfile
from multiprocessing import get_context
from pathlib import Path

from studies import SHARED, peak_megabytes, timed

import pytrace as pt


def measure(*files):
    survey, seconds = timed(lambda: pt.read_survey(*files))
    return f"| {survey.n_presences:,} | {seconds:.1f} | {peak_megabytes():.0f} |"


def enlarged(folder, times, target):
    for name, opener in (("occurrences.csv.gz", gzip.open), ("samples.csv", open)):
        with opener(folder / name, "rt") as original, open(target / name.removesuffix(".gz"), "w") as copy:
            copy.write(next(original))
            for line in original:
                copy.writelines(f"{k}_{line}" for k in range(times))
    return target / "occurrences.csv", target / "samples.csv"


if __name__ == "__main__":
    folder = SHARED / "studies" / "midas_sludge"
    print("| presences | seconds | peak MB |\n|---|---|---|")
    with tempfile.TemporaryDirectory() as scratch:
        for times in (1, 3, 10):
            files = (
                enlarged(folder, times, Path(scratch))
                if times > 1
                else (folder / "occurrences.csv.gz", folder / "samples.csv")
            )
            with get_context("spawn").Pool(1) as pool:
                print(pool.apply(measure, files), flush=True)
