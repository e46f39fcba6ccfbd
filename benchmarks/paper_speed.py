"""Seconds and memory of the paper's whole fungi analysis, and of a large set of associations, once compiled.

python benchmarks/paper_speed.py
"""

from studies import load, peak_megabytes, print_machine, timed

import pytrace as pt

AUTHORS_SECONDS = 201 * 147
TARGET_SECONDS = 1.5

if __name__ == "__main__":
    scale = print_machine()
    survey, formula = load("fungi")
    settings = {
        "method": "laplace",
        "truncation": 1221,
        "standardize": False,
        "priors": pt.Priors(beta_variance=10),
        "seed": 1,
    }
    pt.fit(pt.datasets.demo(), "~ week", iterations=12, **settings).associations()
    found, seconds = timed(lambda: pt.fit(survey, formula, iterations=200, **settings).associations())
    print(
        f"fungi, 200 iterations, all pairs: {seconds:.2f} s (target {TARGET_SECONDS * scale:.2f}), "
        f"{peak_megabytes():.0f} MB, omega {found.omega:.3f}"
    )
    print(f"{AUTHORS_SECONDS / seconds:,.0f} times faster than the authors' program")
    survey, formula = load("biowide_fungi")
    chosen = survey.presence.sum("sample") >= 5
    found, seconds = timed(lambda: pt.fit(survey, formula, seed=1).associations(species=chosen))
    print(
        f"biowide_fungi, fit and pairs of {chosen.values.sum():,} species: {seconds:.1f} s, {peak_megabytes():.0f} MB"
    )
