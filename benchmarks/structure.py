"""What factors and random levels gain in held-out log loss, and what they cost in time.

Four random folds of each survey. Log loss is over held-out cells of the species that the training part holds.

python benchmarks/structure.py [conditional | levels | speed]
"""

import sys

import numpy as np
from studies import load, print_machine, timed

import pytrace as pt
from pytrace.formula import build_design
from pytrace.validation.splits import fit_part

NAMES = ["fungi", "hja_malaise", "biowide_fungi", "hawaii_endophytes"]


def folds(survey):
    fold = np.random.default_rng(0).permutation(survey.n_samples) % 4
    return [(survey.select(samples=fold != k), survey.select(samples=fold == k)) for k in range(4)]


def losses(predicted, test):
    observed = test.presence.sel(species=predicted.species).values
    return -np.log(np.where(observed, predicted, 1 - predicted).clip(1e-12))


def conditional(name):
    (survey, formula) = load(name)
    found = []
    for train, test in folds(survey):
        fits = [
            fit_part(train, build_design(formula, survey.samples), {"factors": count}) for count in (0, 2)
        ]
        known = np.random.default_rng(1).random(fits[0].coefficients.sizes["species"]) < 0.5
        given = test.presence.sel(species=fits[0].coefficients.species[known])
        found.append(
            [
                losses(fit.predict(test.samples, given=g), test)[:, ~known].mean()
                for fit in fits
                for g in (None, given)
            ]
        )
    plain, effects, unconditional, factors = np.mean(found, axis=0)
    return (
        f"{plain:.4f}; two factors {unconditional / plain - 1:+.1%}; "
        f"given half: {effects / plain - 1:+.1%} without factors, {factors / plain - 1:+.1%} with"
    )


def levels(name):
    (survey, formula) = load(name)
    level = {"hja_malaise": "site", "iba_sweden_lepidoptera": "trap"}[name]
    train, test = folds(survey)[0]
    test = test.select(samples=test.samples[level].isin(train.samples[level]))
    fits = [timed(lambda f=f: pt.fit(train, f), 1) for f in (formula, f"{formula} + (1 | {level})")]
    without, with_level = (losses(fit.predict(test.samples), test).mean() for fit, _ in fits)
    variance = fits[1][0].posterior["level_variance"].values.mean()
    converged = fits[1][0].diagnostics.converged
    return (
        f"one fold: {without:.5f}, {with_level / without - 1:+.1%} with (1 | {level}); "
        f"variance {variance:.2f}, {fits[1][1]:.0f} s, {converged}"
    )


def speed(name):
    survey, formula = load(name)
    rich = timed(lambda: pt.fit(survey, formula, factors=2, ranks=["order", "family", "genus"]))
    checked = timed(lambda: pt.cross_validate(survey, formula, folds=4, seed=1))[1]
    return (
        f"two factors and taxonomy {rich[1]:.1f} s, converged {rich[0].diagnostics.converged}; "
        f"four folds {checked:.1f} s"
    )


if __name__ == "__main__":
    print_machine()
    parts = {
        conditional: NAMES,
        levels: ["hja_malaise", "iba_sweden_lepidoptera"],
        speed: ["fungi"],
    }
    for measure, names in parts.items():
        for name in names if measure.__name__ in sys.argv or not sys.argv[1:] else ():
            print(measure.__name__, name, measure(name), flush=True)
