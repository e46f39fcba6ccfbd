"""Held-out log loss on the four fungi folds: the mean over cells of the species seen in training.

python benchmarks/held_out.py [--all]

--all adds every survey's log loss over four random folds.
"""

import sys

import numpy as np
from studies import all_names, folds_of, label, load

import pytrace as pt


def log_loss(survey, formula, is_held_out):
    test = survey.select(samples=is_held_out)
    predicted = pt.fit(survey.select(samples=~is_held_out), formula).predict(test.samples)
    observed = test.presence.sel(species=predicted.species)
    return -np.log(np.where(observed, predicted, 1 - predicted)).mean()


if __name__ == "__main__":
    survey, linear = load("fungi")
    folds = folds_of("fungi", survey)
    for formula in (linear, linear.replace("week", "s(week)")):
        losses = [log_loss(survey, formula, folds == fold) for fold in sorted(set(folds))]
        print(f"{formula}: log loss {np.mean(losses):.4f}; by fold", np.round(losses, 4), flush=True)
    if "--all" in sys.argv:
        for name in all_names():
            loss = float(pt.cross_validate(*load(name), seed=1)["log_loss"])
            print(f"{label(name)}: {loss:.6f}", flush=True)
