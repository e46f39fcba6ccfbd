"""Seconds and memory to read midas_sludge, copies of it with up to ten times the samples, and a wide table.

python benchmarks/read_speed.py
"""

import gzip
import tempfile
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
from studies import folder_of, peak_megabytes, print_machine, timed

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


def simulated_otu_table(target, n_species=30_000, n_samples=300):
    rng = np.random.default_rng(0)
    shape = (n_species, n_samples)
    counts = (rng.random(shape) < rng.beta(0.3, 8, (n_species, 1))) * rng.integers(1, 900, shape)
    table = pd.DataFrame(counts, [f"ASV{k}" for k in range(n_species)], [f"S{k}" for k in range(n_samples)])
    table["taxonomy"] = [f"k__Fungi;p__P{k % 9};g__G{k % 900}" for k in range(n_species)]
    table.to_csv(target / "otus.tsv", sep="\t", index_label="#OTU ID")
    return (target / "otus.tsv",)


if __name__ == "__main__":
    print_machine()
    folder = folder_of("midas_sludge")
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
        with get_context("spawn").Pool(1) as pool:
            files = pool.apply(simulated_otu_table, (Path(scratch),))
        with get_context("spawn").Pool(1) as pool:
            print(pool.apply(measure, files), flush=True)
