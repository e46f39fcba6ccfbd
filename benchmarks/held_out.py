"""Held-out log loss on the four fungi folds: the mean over cells of the species seen in training.

python benchmarks/held_out.py
"""

import numpy as np
import pandas as pd
from studies import SHARED, load

import pytrace as pt

if __name__ == "__main__":
    (survey, formula) = load("fungi")
    losses = []
    folds = pd.read_csv(SHARED / "reference" / "fungi_folds.csv", index_col="sample")["fold"]
    for fold in sorted(set(folds)):
        test = survey.select(samples=folds == fold)
        predicted = pt.fit(survey.select(samples=folds != fold), formula).predict(test.samples)
        observed = test.presence.sel(species=predicted.species)
        losses.append(-np.log(np.where(observed, predicted, 1 - predicted)).mean())
    print(f"log loss {np.mean(losses):.4f}; by fold", np.round(losses, 4))
