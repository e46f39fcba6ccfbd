"""Small simulated fits, and the answers that their archives must go on giving.

With each new format version, save them once: python -m tests.release.archives tests/release/format_N
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import pytrace as pt

FITS = {
    "plain": {"formula": "~ soil + poly(depth, 2) + offset(log(days))"},
    "fixed": {"formula": "~ depth", "tail": "trace", "priors": pt.Priors(beta_variance=0.5)},
    "structured": {
        "formula": "~ depth + (1 | site) + (1 | visit)",
        "factors": {"sample": 1, "site": 1},
        "trait_formula": "~ size",
        "ranks": ["genus"],
    },
    "relatives": {"formula": "~ depth + soil", "trait_formula": "~ size", "phylogeny": True},
    "smooth": {"formula": "~ s(depth) + s(days, period = 7) + (1 | site)"},
    "fields": {"formula": "~ soil + spatial(depth, visit, factors = 1) + temporal(days)"},
    "paper": {"formula": "~ depth", "method": "laplace", "truncation": 120, "iterations": 40, "chains": 2},
}
NEW = pd.DataFrame(
    {
        "soil": ["clay", "sand", "peat", "clay"],
        "depth": [-1.0, 0.2, 1.5, 0.0],
        "days": [7, 7, 9, 6],
        "site": ["site0", "elsewhere", "elsewhere", "site3"],
        "visit": [0, 1, 9, 9],
    },
    index=["known", "new site", "new site and visit", "new visit"],
)


def structured_survey():
    """24 simulated samples from six sites, with a taxonomy, a trait, a tree, and one cell that was not assessed."""
    rng = np.random.default_rng(1)
    count = 24
    species = 90
    site = np.arange(count) // 4
    samples = pd.DataFrame(
        {
            "soil": np.resize(["clay", "sand", "peat"], count),
            "depth": rng.normal(size=count).round(2),
            "days": rng.integers(5, 10, count),
            "site": [f"site{number}" for number in site],
            "visit": np.arange(count) % 4,
        },
        index=[f"s{number}" for number in range(count)],
    )
    latent = rng.normal(-1.6, 0.9, species) + rng.normal(0, 0.5, (6, species))[site]
    latent += np.outer(samples["depth"], rng.normal(0.2, 0.4, species)) + rng.normal(0, 0.3, (count, 1))
    table = pd.DataFrame(latent > rng.normal(size=latent.shape), samples.index, dtype=float).add_prefix("sp")
    table.iloc[0, 0] = np.nan
    taxonomy = pd.DataFrame({"genus": [f"genus{j % 7}" for j in range(species)]}, table.columns)
    traits = pd.DataFrame({"size": rng.normal(size=species).round(2)}, table.columns)
    genera = (",".join(f"sp{j}:1" for j in range(genus, species + 1, 7)) for genus in range(7))
    tree = "(" + ",".join(f"({tips}):1" for tips in genera) + ");"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pt.TraceWarning)
        return pt.Survey(table, samples, taxonomy, traits, tree=tree)


def answers(fit):
    """Coefficients, predictions and draws, as arrays."""
    species = fit.coefficients["species"].values[:20]
    given = pd.DataFrame(np.resize([1, 0, 0], (len(NEW), 20)), NEW.index, species)
    richness = fit.richness(NEW)
    found = {f"coefficients.{name}": values for name, values in fit.coefficients.items()}
    found |= {f"posterior.{name}": values for name, values in fit.posterior.items()}
    found |= {
        "presence": fit.survey.presence,
        "fitted": fit.predict(),
        "predicted": fit.predict(NEW),
        "predicted, given": fit.predict(NEW, given=given),
        "predicted, draws": fit.predict(NEW, draws=2),
        "simulated": fit.predict(NEW, draws=2, kind="presence"),
        "seen richness": richness["estimate"] - richness["unseen"],
    }
    if "phylogenetic_signal" in fit.posterior:
        found["never seen"] = fit.predict(NEW, traits=pd.DataFrame({"size": [1.0]}, ["sp90"]))
    return {name: values.values for name, values in found.items()}


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    for name, options in FITS.items():
        fit = pt.fit(structured_survey(), draws=4, seed=1, **options)
        fit.to_netcdf(folder / f"{name}.nc")
        np.savez_compressed(folder / f"{name}.npz", **answers(fit))
