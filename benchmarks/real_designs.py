"""On real surveys: how often noise is called an effect, and how well richness is predicted.

- noise: a normal number drawn once for each unit, fitted with the unit as a level, on up to 200 samples
  and 3,000 species taken at random.
- richness: the squared error of held-out richness's square root, over that of a Poisson regression on the
  covariates and their squares. Four folds.

python benchmarks/real_designs.py [noise] [richness]
"""

import sys
from functools import cache
from multiprocessing import get_context

import numpy as np
import statsmodels.api as sm
from studies import load

import pytrace as pt
from pytrace.formula import build_design

UNITS = {"kelp_forest": "site", "gllvm_fungi": "RESERVE", "midas_sludge": "plant"}
RUNS = 300  # a share near 10% then has a standard error under 2 points
load = cache(load)


def noise_is_called_an_effect(case):
    name, seed = case
    rng = np.random.default_rng(seed)
    survey, _ = load(name)
    survey = survey.select(samples=survey.samples.index[rng.permutation(survey.n_samples)[:200]])
    survey = survey.select(species=rng.permutation(survey.n_species) < 3000)
    codes, units = survey.samples[UNITS[name]].factorize()
    survey.samples["noise"] = rng.normal(size=len(units))[codes]
    effect = pt.fit(survey, f"~ noise + (1 | {UNITS[name]})", seed=1, threads=1).richness_effects().iloc[0]
    return not effect["lower"] <= 1 <= effect["upper"]


def richness_error_ratio(name):
    survey, formula = load(name)
    richness = survey.presence.sum("species").values
    x = build_design(formula, survey.samples).rows(survey.samples)[0][:, 1:]
    x = (x - x.mean(axis=0)) / x.std(axis=0)
    quadratic = sm.add_constant(np.hstack([x, x**2]))
    folds = np.random.default_rng(0).permutation(survey.n_samples) % 4
    ours = np.zeros(survey.n_samples)
    theirs = np.zeros(survey.n_samples)
    for fold in range(4):
        test = folds == fold
        fit = pt.fit(survey.select(samples=~test), formula, seed=1, threads=1)
        ours[test] = fit.richness(survey.samples[test])["estimate"]
        regression = sm.GLM(richness[~test], quadratic[~test], sm.families.Poisson()).fit()
        theirs[test] = regression.predict(quadratic[test])
    return np.mean((ours**0.5 - richness**0.5) ** 2) / np.mean((theirs**0.5 - richness**0.5) ** 2)


if __name__ == "__main__":
    parts = sys.argv[1:] or ["noise", "richness"]
    with get_context("spawn").Pool() as pool:
        if "noise" in parts:
            for name in UNITS:
                claims = pool.map(noise_is_called_an_effect, [(name, seed) for seed in range(RUNS)], 1)
                print(f"{name}: noise is called an effect in {sum(claims)} of {RUNS}", flush=True)
        if "richness" in parts:
            names = ["gllvm_fungi", "biowide_fungi", "hawaii_endophytes"]
            for name, ratio in zip(names, pool.map(richness_error_ratio, names, 1), strict=True):
                print(f"{name}: error in richness over the regression's {ratio:.3f}")
