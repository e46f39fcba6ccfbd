"""Fits pytrace or a random forest. peers.py runs this in a folder that holds the data.

python in_python.py forest
python in_python.py pytrace FACTORS
"""

import sys
import time
import warnings
from importlib.util import find_spec
from pathlib import Path

import pandas as pd

NOT_INSTALLED = 3


def measured(work):
    """The result, and its cost."""
    wall_start = time.perf_counter()
    cpu_start = time.process_time()
    result = work()
    return result, {
        "cpu_seconds": time.process_time() - cpu_start,
        "wall_seconds": time.perf_counter() - wall_start,
    }


def forest():
    if find_spec("sklearn") is None:
        sys.exit(NOT_INSTALLED)
    import sklearn
    from sklearn.ensemble import RandomForestRegressor

    presence = pd.read_csv("presence.csv")
    train = pd.read_csv("train_covariates.csv")
    # Breiman's settings for regression. On zeros and ones, its splits are those of the Gini index.
    model = RandomForestRegressor(500, min_samples_leaf=5, max_features=1 / 3, random_state=1)
    _, cost = measured(lambda: model.fit(train, presence))
    # A forest can predict exactly 0 or 1, for an infinite loss. Half a presence is the least that it may expect.
    least = 0.5 / len(train)
    predicted = model.predict(pd.read_csv("test_covariates.csv")).clip(least, 1 - least)
    return predicted, {"version": sklearn.__version__, **cost, "note": ""}


def pytrace(factors):
    import pytrace as pt

    warnings.simplefilter("ignore", pt.TraceWarning)
    train = pt.read_survey("train.nc")
    formula = Path("formula.txt").read_text(encoding="utf-8")

    def fit():
        return pt.fit(train, formula, factors=int(factors), seed=1, threads=1)

    fit()  # compiles or loads the kernels, as the peers' were when they were installed
    model, cost = measured(fit)
    predicted = model.predict(pt.read_survey("test.nc").samples).sel(species=train.presence["species"])
    note = "" if model.diagnostics.converged else "not converged"
    return predicted.values, {"version": pt.__version__, **cost, "note": note}


if __name__ == "__main__":
    predicted, run = {"forest": forest, "pytrace": pytrace}[sys.argv[1]](*sys.argv[2:])
    pd.DataFrame(predicted).to_csv("predicted.csv", index=False)
    pd.DataFrame([run]).to_csv("run.csv", index=False)
