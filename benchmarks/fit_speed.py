"""Seconds and memory of the default fit on two threads, once compiled, each study in a new process.

python benchmarks/fit_speed.py [STUDY ...]
"""

import sys
import warnings
from multiprocessing import get_context

import numpy as np
from studies import STUDIES, label, load, peak_megabytes, print_machine, timed

import pytrace as pt
from pytrace.formula import build_design


def measure(name):
    survey, formula = load(name)
    pt.fit(pt.datasets.demo(), "~ week")
    fit, seconds = timed(lambda: pt.fit(survey, formula, seed=1, threads=2))
    return (
        f"| {label(name)} | {survey.n_samples:,} | {survey.n_species:,} | {seconds:.2f} | {peak_megabytes():.0f} "
        f"| {fit.diagnostics.iterations} | {fit.diagnostics.converged} |"
    )


def statsmodels_seconds():
    import statsmodels.api as sm

    survey, formula = load("fungi")
    x = build_design(formula, survey.samples).rows(survey.samples)[0]
    family = sm.families.Binomial(sm.families.links.Probit())
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        return timed(lambda: [sm.GLM(y, x, family=family).fit().params for y in survey.presence.values.T])[1]


if __name__ == "__main__":
    print_machine()
    names = sys.argv[1:] or STUDIES
    print("| study | samples | species | seconds | peak MB | iterations | converged |\n" + "|---" * 7 + "|")
    for name in names:
        with get_context("spawn").Pool(1) as pool:
            print(pool.apply(measure, [name]), flush=True)
    if "fungi" in names:
        print(f"\nOne statsmodels probit for each fungi species: {statsmodels_seconds():.1f} s")
