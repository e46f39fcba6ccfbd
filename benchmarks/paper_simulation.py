"""The paper's simulation study (its section 3 and S.4): 20 values of gamma in each scenario.

Models see the first 80 of 100 samples. Errors are the paper's: the Frobenius norm over np for pi and over p^2 for
Sigma, here on the species seen, and the absolute error in the number of new species in the last 20 samples.
Tables give medians over gamma, and means for coverage and the share of pairs flagged.

python benchmarks/paper_simulation.py
"""

from multiprocessing import get_context

import numpy as np
import pandas as pd
import studies  # noqa: F401  (silences advice)

import pytrace as pt

CHAINS = {"chains": 1, "iterations": 400, "standardize": False, "seed": 1}


def errors(model, simulation, train, test, prior="hierarchical"):
    predicted = model.predict(train.samples)
    truth = simulation.truth
    seen = predicted.species.values
    pairs = np.eye(predicted.sizes["species"])
    found = {}
    if isinstance(model, pt.Fit):
        result = model.associations(prior)
        pairs = result.estimate.values
        found["omega"] = result.attrs.get("omega")
        found["flagged %"] = 200 * len(pt.associated_pairs(result)) / max(len(seen) * (len(seen) - 1), 1)
        if "rho" in model.posterior:  # these pairs are given the sample effect; the truth includes it
            rho = model.posterior["rho"].values.mean()
            pairs = rho + (1 - rho) * pairs
        if "rho" in truth:
            found["rho error"] = abs(
                model.associations("common").estimate.values[0, -1] - truth["rho"].item()
            )
        if "gamma" in model.posterior and "rho" not in model.posterior:
            lower, middle, upper = (
                model.posterior["gamma"].quantile([0.05, 0.5, 0.95]).values / truth["gamma"].item()
            )
            found |= {"gamma ratio": middle, "gamma covered": float(lower < 1 < upper)}
    new = int(((test.presence.sum("sample") > 0) & (train.presence.sum("sample") == 0)).sum())
    return found | {
        "log pi": np.log(np.linalg.norm(predicted - truth["probability"]) / predicted.size),
        "log Sigma": np.log(
            np.linalg.norm(pairs - truth["correlation"].sel(species=seen, partner=seen)) / pairs.size + 1e-12
        ),
        "new species": abs(model.discover(test.samples, seed=1).estimate.values[-1] - new),
    }


def replicate(case):
    scenario, covariates, gamma = case
    simulation = pt.simulate(
        100, scenario=scenario, covariates=covariates, gamma=gamma, seed=1000 * covariates + gamma
    )
    train, test = (simulation.survey.select(samples=(np.arange(100) < 80) == side) for side in (True, False))
    formula = "~ ." if covariates else "~ 1"
    models = {
        "default": pt.fit(train, formula, seed=1),
        "laplace": pt.fit(train, formula, method="laplace", truncation=500, **CHAINS),
        "probit": pt.baselines.multivariate_probit(train, formula, truncation=500, **CHAINS),
        "IBP": pt.baselines.ibp(train),
    }
    if (scenario, covariates) == ("factor", 0):
        models |= {
            f"laplace, p = {p}": pt.fit(train, method="laplace", truncation=p, **CHAINS) for p in (400, 600)
        }
    rows = {name: errors(model, simulation, train, test) for name, model in models.items()}
    rows["laplace, LKJ"] = {
        "log Sigma": errors(models["laplace"], simulation, train, test, "lkj")["log Sigma"]
    }
    return [
        {"covariates": covariates, "scenario": scenario, "model": name} | row for name, row in rows.items()
    ]


if __name__ == "__main__":
    cases = [
        (s, q, gamma)
        for q in (0, 5)
        for s in ("factor", "t", "common", "independent")
        for gamma in range(1, 21)
    ]
    with get_context("spawn").Pool() as pool:
        table = pd.DataFrame([row for rows in pool.imap(replicate, cases) for row in rows])
    groups = table.groupby(["covariates", "scenario", "model"], sort=False)
    summary = groups.median().assign(**groups[["gamma covered", "flagged %"]].mean())
    print(summary.round(2).to_string(na_rep=""))
