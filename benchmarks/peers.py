"""pytrace beside Hmsc, glmmTMB and a random forest: the seconds to fit, and the held-out log loss on the same cells.

python benchmarks/peers.py [SURVEY ...] [--only METHOD ...] [--minutes 3] [--gigabytes 8]

Every method gets one core, the same training samples and the same covariates, and none gets coordinates. A survey with
a column `split` uses it, and any other holds out its first fold. The loss is the mean over held-out cells of the
species seen in training. Times and their limit are in processor seconds, which leave out any wait for a busy core.
The time is the fit's alone. The limit also covers the few seconds of starting and predicting.

Results replace their rows in peers.csv, from which docs/peers.png is drawn; `--only` with no method just draws it.
If a survey is simulated, both files go to build/ instead. Hmsc runs in the Rscript that PEER_RSCRIPT names, and
glmmTMB in the one on the path. The forest needs scikit-learn, and the picture matplotlib.
The limits need Linux or macOS.
"""

import argparse
import os
import resource
import shutil
import signal
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from studies import REFERENCE_NANOSECONDS, folds_of, has_fixed_folds, is_real, label, load, print_machine

from pytrace.formula import build_design

HERE = Path(__file__).resolve().parent
FITS = HERE / "peer_fits"
SURVEYS = ["fungi", "norberg_trees", "norberg_butterfly"]
NOT_INSTALLED = 3
"""The status with which the scripts in peer_fits say so."""
ONE_THREAD = dict.fromkeys(
    ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "PYTRACE_THREADS"], "1"
)
WALL_LIMITS = 10
"""A run that waits and does no work is ended after this many time limits on the clock."""
COLUMNS = ["survey", "method", "version", "cpu_seconds", "wall_seconds", "log_loss", "note", "log_ndtr_ns"]


class Method(NamedTuple):
    program: str
    command: list
    settings: str


IN_PYTHON = [sys.executable, FITS / "in_python.py"]
METHODS = {
    "pytrace": Method("pytrace", [*IN_PYTHON, "pytrace", "0"], "the defaults"),
    "pytrace, 2 factors": Method("pytrace", [*IN_PYTHON, "pytrace", "2"], "factors=2"),
    "random forest": Method(
        "forest",
        [*IN_PYTHON, "forest"],
        "scikit-learn, one forest of 500 trees for all species, leaves of 5 or more, a third of the columns at a split",
    ),
    "Hmsc": Method(
        "Hmsc",
        [os.environ.get("PEER_RSCRIPT", "Rscript"), FITS / "hmsc.R"],
        "probit, 2 to 5 sample factors, one chain of 1,500 iterations, which is short for Hmsc",
    ),
    "glmmTMB": Method(
        "glmmTMB",
        ["Rscript", FITS / "glmmtmb.R"],
        "probit, independent random slopes for species, rr() of rank 2, no standard errors",
    ),
}
OTHER_RUNS = pd.DataFrame(
    [
        ("fungi", "sjSDM", "1.0.7", 47.0, 0.262, "another run: untuned, mean of four folds"),
        ("fungi", "gllvm", "2.0.13", 1200.0, np.nan, "another run: not finished in 20 minutes"),
    ],
    columns=["survey", "method", "version", "cpu_seconds", "log_loss", "note"],
)
"""On the fixed folds of the real fungi survey, on one core of an AMD EPYC. This script does not run them."""


def write_split(name, folder):
    """Writes what the methods read, and returns the held-out presences: (sample, species seen in training)."""
    survey, formula = load(name)
    if "split" in survey.samples:
        is_training = survey.samples["split"].to_numpy() == "train"
    else:
        is_training = folds_of(name, survey).to_numpy() != 1
    is_seen = survey.presence.values[is_training].any(axis=0)
    design = build_design(formula, survey.samples[is_training])
    x = design.rows(survey.samples)[0][:, 1:]
    x = (x - x[is_training].mean(axis=0)) / x[is_training].std(axis=0)
    # A forest finds its own curves, so it gets the covariates as they are.
    covariates = pd.get_dummies(survey.samples[list(design.covariates)]).to_numpy(float)
    for part, rows in (("train", is_training), ("test", ~is_training)):
        survey.select(samples=rows).select(species=is_seen).to_netcdf(folder / f"{part}.nc")
        write_numbers(x[rows], "x", folder / f"{part}_design.csv")
        write_numbers(covariates[rows], "x", folder / f"{part}_covariates.csv")
    presence = survey.presence.values[:, is_seen].astype(int)
    write_numbers(presence[is_training], "y", folder / "presence.csv")
    (folder / "formula.txt").write_text(formula, encoding="utf-8")
    return presence[~is_training]


def write_numbers(values, prefix, path):
    """Under names of our own, so that no text of a survey reaches an R formula."""
    pd.DataFrame(values, columns=[f"{prefix}{k + 1}" for k in range(values.shape[1])]).to_csv(
        path, index=False
    )


def run_within_limits(command, folder, minutes, gigabytes):
    """The exit status, which is None if time ran out. What the command prints goes to log.txt."""
    seconds = max(round(60 * minutes), 1)

    def set_limits():
        resource.setrlimit(resource.RLIMIT_CPU, (seconds, seconds + 5))
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        if sys.platform == "linux":
            resource.setrlimit(resource.RLIMIT_DATA, (round(1e9 * gigabytes),) * 2)

    with open(folder / "log.txt", "w") as log:
        process = subprocess.Popen(
            command,
            cwd=folder,
            env=os.environ | ONE_THREAD,
            stdout=log,
            stderr=log,
            start_new_session=True,
            preexec_fn=set_limits,
        )
    try:
        status = process.wait(WALL_LIMITS * seconds)
    except subprocess.TimeoutExpired:
        return None
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
    return None if status == -signal.SIGXCPU else status


def log_loss(observed, predicted):
    return -np.log(np.where(observed, predicted, 1 - predicted)).mean()


def measure(name, folder, observed, minutes, gigabytes):
    """A method's row of results, or None if it is not installed."""
    command = METHODS[name].command
    if shutil.which(command[0]) is None:
        print(f"{name} is skipped: there is no {command[0]}.")
        return None
    status = run_within_limits(command, folder, minutes, gigabytes)
    if status == NOT_INSTALLED:
        print(f"{name} is skipped: it is not installed for {command[0]}.")
        return None
    if status is None:
        return {"cpu_seconds": 60 * minutes, "note": f"not finished in {minutes:g} minutes"}
    if status:
        log = (folder / "log.txt").read_text(errors="replace")
        print(log[-1000:], file=sys.stderr)
        is_memory = any(sign in log for sign in ("cannot allocate", "bad_alloc", "MemoryError"))
        return {"note": f"needs over {gigabytes:g} GB" if is_memory else f"failed with status {status}"}
    run = pd.read_csv(folder / "run.csv", dtype={"version": str}, keep_default_na=False).iloc[0].to_dict()
    return run | {"log_loss": log_loss(observed, pd.read_csv(folder / "predicted.csv").to_numpy())}


def read_results(path):
    if not path.exists():
        return pd.DataFrame(columns=COLUMNS)
    return pd.read_csv(path, dtype={"version": str, "note": str}).fillna({"version": "", "note": ""})


def keep(row, path):
    """Puts the row in place of any for the same survey and method."""
    rows = {(old["survey"], old["method"]): old for old in read_results(path).to_dict("records")}
    rows[row["survey"], row["method"]] = row
    digits = {"cpu_seconds": 3, "wall_seconds": 3, "log_loss": 5, "log_ndtr_ns": 1}
    path.parent.mkdir(exist_ok=True)
    pd.DataFrame(rows.values(), columns=COLUMNS).round(digits).to_csv(path, index=False)


def print_table(results):
    print("\n| survey | method | processor seconds | log loss | note |\n" + "|---" * 5 + "|")
    for row in results.itertuples():
        figures = " | " if np.isnan(row.log_loss) else f"{row.cpu_seconds:.2f} | {row.log_loss:.4f}"
        print(f"| {row.survey} | {f'{row.method} {row.version}'.strip()} | {figures} | {row.note} |")
    print()
    for name, method in METHODS.items():
        print(f"{name}: {method.settings}.")


def main():
    programs = sorted({method.program for method in METHODS.values()})
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("surveys", nargs="*", default=SURVEYS)
    parser.add_argument("--only", nargs="*", choices=programs, default=programs)
    parser.add_argument("--minutes", type=float, default=3, help="the limit of each run's processor time")
    parser.add_argument("--gigabytes", type=float, default=8, help="the limit of each run's memory, on Linux")
    parser.add_argument("--output", type=Path, help="another folder for peers.csv and peers.png")
    options = parser.parse_args()
    output = options.output or (None if all(map(is_real, options.surveys)) else HERE.parent / "build")
    table_path = (output or HERE) / "peers.csv"
    picture_path = (output or HERE.parent / "docs") / "peers.png"

    nanoseconds = REFERENCE_NANOSECONDS * print_machine()
    chosen = [name for name, method in METHODS.items() if method.program in options.only]
    for survey in options.surveys:
        with tempfile.TemporaryDirectory() as folder:
            observed = write_split(survey, Path(folder))
            for name in chosen:
                print(f"{label(survey)}: {name}", flush=True)
                row = measure(name, Path(folder), observed, options.minutes, options.gigabytes)
                if row is not None:
                    keep(
                        {"survey": label(survey), "method": name, "log_ndtr_ns": nanoseconds} | row,
                        table_path,
                    )

    results = read_results(table_path)
    if has_fixed_folds("fungi") and "fungi" in options.surveys:
        results = pd.concat([results, OTHER_RUNS], ignore_index=True)
    results = pd.concat(results[results["survey"] == label(survey)] for survey in options.surveys)
    print_table(results)
    if len(results):
        from peers_picture import draw

        draw(results, picture_path)
        print(f"\nThe results are in {table_path}, and the picture is {picture_path}.")


if __name__ == "__main__":
    main()
