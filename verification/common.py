"""What the rows share: how one is declared, and how a simulated table becomes a survey."""

import os
import re
import shutil
import subprocess
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import pytrace as pt

STUDIES = Path(__file__).resolve().parents[2] / "shared" / "studies"
NO_PACKAGE = 77
"""The exit status that by custom means a skipped test."""


class Target(NamedTuple):
    """The range in which a figure's mean over runs should lie."""

    low: float
    high: float
    is_share: bool = True


COVERS = Target(0.85, 1)
"""A 90% interval. One that is too wide shows as 100%."""
RARELY = Target(0, 0.15)
"""A false alarm at 90%."""
USUALLY = Target(0.8, 1)
REPORTED = Target(-np.inf, np.inf)
"""A share that is shown for comparison, with no target."""
UNBIASED = Target(0.9, 1.1, is_share=False)
"""An estimate over the truth."""


class Row(NamedTuple):
    run: Callable
    """Takes a generator and one of the settings. Returns each figure's value and target, by its name."""
    settings: tuple[dict, ...]
    runs: int | None
    """The most that are worth making, if the row is slow or has nothing random."""


ROWS: dict[str, Row] = {}


def row(*settings, runs=None):
    def register(run):
        if run.__name__ in ROWS:
            raise ValueError(f"Two rows are named {run.__name__}.")
        ROWS[run.__name__] = Row(run, settings, runs)
        return run

    return register


class UnavailableError(Exception):
    """What a row needs is not on this machine. The row is skipped, with this as the reason."""


@cache
def real_survey(name):
    """A survey of ../shared, and the formula that its SOURCE.md gives."""
    folder = STUDIES / name
    if not folder.is_dir():
        raise UnavailableError(f"there is no ../shared/studies/{name}")
    survey = pt.read_survey(folder / "occurrences.csv.gz", folder / "samples.csv")
    return survey, re.search(r"Formula: `(.*?)`", (folder / "SOURCE.md").read_text())[1]


def peer_r(script, packages, **tables):
    """The data frame that an R script ends with. It sees each table by name. PEER_RSCRIPT may name another Rscript."""
    rscript = shutil.which(os.environ.get("PEER_RSCRIPT", "Rscript"))
    if rscript is None:
        raise UnavailableError("there is no Rscript")
    lines = [
        f'if (!requireNamespace("{name}", quietly = TRUE)) quit(status = {NO_PACKAGE})' for name in packages
    ]
    lines += [f'{name} <- read.csv("{name}.csv", check.names = FALSE)' for name in tables]
    lines += [f'write.csv({{\n{script}\n}}, "result.csv", row.names = FALSE)']
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        for name, table in tables.items():
            pd.DataFrame(table).to_csv(folder / f"{name}.csv", index=False)
        (folder / "script.R").write_text("\n".join(lines))
        run = subprocess.run([rscript, "script.R"], cwd=folder, capture_output=True, text=True)
        if run.returncode == NO_PACKAGE:
            raise UnavailableError(f"R lacks {' or '.join(packages)}; see docs/verification.md")
        if run.returncode:
            raise RuntimeError(run.stderr)
        return pd.read_csv(folder / "result.csv")


def fitted(present, samples=None, formula="~ 1", traits=None, tree=None, **options):
    """Species are named by their column, and those never found are left out."""
    seen = np.flatnonzero(present.any(axis=0))
    table = pd.DataFrame(present[:, seen].astype(int), columns=seen.astype(str))
    samples = None if samples is None else pd.DataFrame(samples).reset_index(drop=True)
    traits = None if traits is None else pd.DataFrame(traits).iloc[seen].set_axis(table.columns)
    return pt.fit(pt.Survey(table, samples, traits=traits, tree=tree), formula, seed=1, threads=1, **options)


def drawn(rng, chance):
    return rng.random(chance.shape) < chance


def labels(units):
    return [f"u{unit}" for unit in units]


def holds(summary, truth):
    """The share of a summary's intervals that hold the truth."""
    return np.mean((np.asarray(summary["lower"]) <= truth) & (truth <= np.asarray(summary["upper"])))


def draws_hold(draws, truth):
    lower, upper = np.quantile(draws, [0.05, 0.95])
    return lower <= truth <= upper


def advice_of(fit):
    return " ".join(fit.diagnostics["advice"])
