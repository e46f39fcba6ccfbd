"""Runs the rows on every core, and prints their table."""

import argparse
import os
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

import pytrace as pt
from verification import (  # noqa: F401  (they declare the rows)
    checks,
    comparison,
    designs,
    diversity,
    effects,
    fields,
    forecasts,
    relatives,
    responses,
    species,
)
from verification.common import ROWS, UnavailableError


def one_run(case):
    name, setting, seed = case
    warnings.simplefilter("ignore", pt.TraceWarning)
    return ROWS[name].run(np.random.default_rng([seed, *name.encode()]), **setting)


def described(name, results):
    """In bold if it misses its target by more than two Monte Carlo standard errors."""
    values = np.array([result[name][0] for result in results], float)
    target = results[0][name][1]
    mean = values.mean()
    error = values.std() / np.sqrt(len(values))
    text = f"{name} {mean:.0%}" if target.is_share else f"{name} {mean:.2f}"
    return text if target.low - 2 * error <= mean <= target.high + 2 * error else f"**{text}**"


def main():
    parser = argparse.ArgumentParser(prog="python -m verification")
    parser.add_argument("rows", nargs="*", metavar="ROW", help=", ".join(ROWS))
    parser.add_argument("--runs", type=int, default=100, help="simulated surveys for each setting")
    options = parser.parse_args()
    if unknown := set(options.rows) - set(ROWS):
        parser.error(f"There is no row {', '.join(sorted(unknown))}. Choose among {', '.join(ROWS)}.")
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
    print("| row | setting | figures |\n|---|---|---|")
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for name in options.rows or ROWS:
            for setting in ROWS[name].settings:
                runs = min(options.runs, ROWS[name].runs or options.runs)
                cases = [(name, setting, seed) for seed in range(runs)]
                label = ", ".join(f"{key} {value}" for key, value in setting.items())
                try:
                    results = list(pool.map(one_run, cases))
                    figures = "; ".join(described(figure, results) for figure in results[0])
                except UnavailableError as reason:
                    figures = f"skipped: {reason}"
                print(f"| `{name}` | {label} | {figures} |", flush=True)
