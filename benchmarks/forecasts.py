"""Forecasts of new species against the baselines, and plans against random choice, on seven real surveys.

Each seed takes up to 200 samples of a survey, in the order of `default_rng(seed).permutation`.
- random: fit the first 25% or 60%, and forecast the rest.
- shifted: hide the top quarter of a numeric covariate, each in turn; on fungi, also a quarter of one site.
- plan: fit the first 25%, and choose 20 of the rest.

python benchmarks/forecasts.py [FIRST_SEED]
"""

import sys
from functools import cache
from multiprocessing import get_context

import numpy as np
import pandas as pd
from studies import STUDIES, load

import pytrace as pt
from pytrace.formula import build_design
from pytrace.validation.splits import fit_part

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
    chosen = (
        fit_part(past, build_design(formula, survey.samples), {"threads": 1})
        .plan(future.samples, budget=20)
        .index
    )
    new = future.presence.to_pandas().loc[:, past.presence.sum("sample").values == 0]
    # The exact mean over random choices of 20.
    missed = np.prod(np.maximum(1 - new.sum().to_numpy() / (len(new) - np.arange(20))[:, None], 0), axis=0)
    return {"study": case[0], "planned": new.loc[chosen].any().sum(), "random": np.sum(1 - missed)}


def report(table):
    cells = table.assign(square=table["log_error"] ** 2).groupby(["study", "split", "model"], sort=False)
    scores = (100 * cells["square"].mean() ** 0.5).unstack(sort=False)
    ours = table[table["model"] == "pytrace"].assign(
        width=lambda t: (t["upper"] - t["lower"]) / t["estimate"]
    )
    by_cell = ours.groupby(["study", "split"], sort=False)
    print(
        scores.assign(coverage=100 * by_cell["covered"].mean(), width=100 * by_cell["width"].median())
        .round()
        .to_string()
    )
    print(
        "mean score",
        scores.mean().round(1).to_dict(),
        f"ratio {scores['pytrace'].mean() / scores['Chao2'].mean():.2f}",
    )
    by_study = scores.groupby("study").mean()
    print(f"worst study's ratio {(by_study['pytrace'] / by_study['Chao2']).max():.2f}")
    print("coverage", table.groupby("model", sort=False)["covered"].mean().round(3).to_dict())
    print(
        f"least {ours.groupby('study')['covered'].mean().min():.2f}; median width {ours['width'].median():.2f}\n"
    )


if __name__ == "__main__":
    first = int(sys.argv[1]) if sys.argv[1:] else 0
    names = STUDIES[:7]
    seeds = range(first, first + 20)
    shifted = [(name, "top") for name in names] + [("fungi", "Site1"), ("fungi", "Site2")]
    with get_context("spawn").Pool() as pool:
        for cells in ([(name, split) for name in names for split in ("25%", "60%")], shifted):
            report(
                pd.concat(
                    pool.map(forecast, [(*cell, seed) for cell in cells for seed in seeds], 5),
                    ignore_index=True,
                )
            )
        found = pd.DataFrame(pool.map(plan, [(name, seed) for name in names for seed in seeds], 5))
    means = found.groupby("study", sort=False).mean()
    print(means.assign(gain=100 * (means["planned"] / means["random"] - 1)).round(1).to_string())
