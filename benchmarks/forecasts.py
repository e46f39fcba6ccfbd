"""Forecasts of new species against the baselines, and plans against random choice, on real surveys.

Each seed takes up to 200 samples of a survey, in the order of `default_rng(seed).permutation`.
- random: fit the first 25% or 60%, and forecast the rest.
- shifted: hide the top quarter of a numeric covariate, each in turn; on fungi, also a quarter of one site.
- newer: as random, on two surveys that are reported apart.
- plan: fit the first 25%, and choose 20 of the rest.

python benchmarks/forecasts.py [random] [shifted] [newer] [plan] [--first-seed N]
"""

import argparse
from functools import cache
from multiprocessing import get_context

import numpy as np
import pandas as pd
from studies import STUDIES, load

import pytrace as pt
from pytrace.formula import build_design

load = cache(load)


def subset(name, seed):
    survey, formula = load(name)
    return survey.select(
        samples=survey.samples.index[np.random.default_rng(seed).permutation(survey.n_samples)[:200]]
    ), formula


def forecast(case):
    name, split, seed = case
    survey, formula = subset(name, seed)
    table = survey.samples
    if split == "top":
        numeric = [c for c in build_design(formula, table).covariates if table[c].dtype.kind in "if"]
        hidden = table[numeric[seed % len(numeric)]].sort_values(kind="stable").index[-(len(table) // 4) :]
    elif split.startswith("Site"):
        hidden = (ids := table.index[table["site"] == split])[: len(ids) // 4]
    else:
        hidden = table.index[round(int(split[:-1]) / 100 * len(table)) :]
    return pt.backtest(survey, formula, hide=hidden, seed=seed, threads=1).forecasts.assign(
        study=name, split=split
    )


def plan(case):
    survey, formula = subset(*case)
    is_past = np.arange(survey.n_samples) < round(survey.n_samples / 4)
    past = survey.select(samples=is_past)
    future = survey.select(samples=~is_past)
    fit = pt.fit(past, build_design(formula, survey.samples), seed=1, threads=1)
    chosen = fit.plan(future.samples, budget=20)
    new = future.presence.to_pandas().loc[:, past.presence.sum("sample").values == 0]
    # The exact mean over random choices of 20.
    missed = np.prod(np.maximum(1 - new.sum().to_numpy() / (len(new) - np.arange(20))[:, None], 0), axis=0)
    planned = new.loc[chosen.index].any().sum()
    at_random = np.sum(1 - missed)
    last = chosen.iloc[-1]
    return {
        "study": case[0],
        "planned": planned,
        "random": at_random,
        "forecast gain": 100 * last["advantage"],
        "covered": 100 * (last["advantage_lower"] <= planned / at_random - 1 <= last["advantage_upper"]),
    }


def interval_score(table):
    """Gneiting and Raftery's, for 90% intervals, as a percentage of the truth."""
    truth = table["truth"]
    missed_by = np.maximum(table["lower"] - truth, 0) + np.maximum(truth - table["upper"], 0)
    return 100 * (table["upper"] - table["lower"] + 20 * missed_by) / np.maximum(truth, 1)


def report(table):
    cells = table.assign(square=table["log_error"] ** 2).groupby(["study", "split", "model"], sort=False)
    scores = (100 * cells["square"].mean() ** 0.5).unstack(sort=False)
    ours = table[table["model"] == "pytrace"]
    by_cell = ours.assign(
        width=(ours["upper"] - ours["lower"]) / ours["estimate"],
        score=interval_score(ours),
        poisson=1 / np.maximum(ours["truth"], 1),  # the variance of a Poisson count's log
    ).groupby(["study", "split"], sort=False)
    scores = scores.assign(
        floor=100 * by_cell["poisson"].mean() ** 0.5,
        coverage=100 * by_cell["covered"].mean(),
        width=100 * by_cell["width"].median(),
        interval_score=by_cell["score"].mean(),
    )
    print(scores.round().to_string())
    print("mean", scores.mean().round(1).to_dict())
    by_study = scores.groupby("study").mean()
    print(f"ratio to Chao2 {scores['pytrace'].mean() / scores['Chao2'].mean():.3f}", end="; ")
    print(f"on the worst study {(by_study['pytrace'] / by_study['Chao2']).max():.2f}")
    print(
        "coverage", table.groupby("model", sort=False)["covered"].mean().round(3).to_dict(), "\n", flush=True
    )


NAMES = STUDIES[:7]
CELLS = {
    "random": [(name, split) for name in NAMES for split in ("25%", "60%")],
    "shifted": [(name, "top") for name in NAMES] + [("fungi", "Site1"), ("fungi", "Site2")],
    "newer": [(name, split) for name in ("gllvm_fungi", "kelp_forest") for split in ("25%", "60%")],
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("parts", nargs="*", default=[*CELLS, "plan"])
    parser.add_argument("--first-seed", type=int, default=0)
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + 20)
    with get_context("spawn").Pool() as pool:
        for part in options.parts:
            if part == "plan":
                found = pd.DataFrame(pool.map(plan, [(name, seed) for name in NAMES for seed in seeds], 5))
                means = found.groupby("study", sort=False).mean()
                print(means.assign(gain=100 * (means["planned"] / means["random"] - 1)).round(1).to_string())
            else:
                cases = [(*cell, seed) for cell in CELLS[part] for seed in seeds]
                report(pd.concat(pool.map(forecast, cases, 5), ignore_index=True))
