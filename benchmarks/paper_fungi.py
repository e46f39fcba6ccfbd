"""The paper's fungi study (its section 4): Table 1 on 20 splits, richness by site and week, and associations.

Each split holds out a quarter of one site. Every model is fitted to the training samples alone, and so never
learns which species the test samples hold; the truncation is 200 above the number seen in training.

python benchmarks/paper_fungi.py
"""

import numpy as np
import pandas as pd
from studies import is_real, load

import pytrace as pt
from pytrace import baselines

RECIPE = {"method": "laplace", "standardize": False, "seed": 1}
SHORT = {"chains": 2, "iterations": 200}
NAMED_ORDERS = [
    ("Lecideales", "Pertusariales"),
    ("Phaeomoniellales", "Umbilicariales"),
    ("Baeomycetales", "Lecideales"),
    ("Lecideales", "Xylariales"),
    ("Cantharellales", "Sebacinales"),
]


def table_one(survey, formula):
    rows = []
    for site, seed in ((site, seed) for site in ("Site1", "Site2") for seed in range(20)):
        ids = np.random.default_rng(seed).permutation(survey.samples.index[survey.samples["site"] == site])
        held = ids[: len(ids) // 4]
        train = survey.select(samples=~survey.samples.index.isin(held))
        test = survey.select(samples=held)
        local = survey.select(samples=ids[len(held) :])
        unseen = test.presence.values[:, train.presence.sum("sample") == 0]
        truth = np.maximum.accumulate(unseen).sum(axis=1)
        models = {
            "default": pt.fit(train, formula, seed=1),
            "laplace": pt.fit(
                train, formula, priors=pt.Priors(beta_variance=10, omega=0.2), **RECIPE, **SHORT
            ),
            "probit": baselines.multivariate_probit(train, formula, seed=1, **SHORT),
            "IBP, pooled": baselines.ibp(train),
            "IBP, one site": baselines.ibp(local),
            "3IBP, pooled": baselines.three_parameter_ibp(train),
            "3IBP, one site": baselines.three_parameter_ibp(local),
            "Chao2, pooled": baselines.chao2(train),
        }
        for name, model in models.items():
            # A model of one site forecasts what is new to that site, and is scored on that.
            new = np.maximum.accumulate(test.presence.values[:, local.presence.sum("sample") == 0]).sum(
                axis=1
            )
            error = model.discover(test.samples, seed=1).estimate.values - (
                new if "one site" in name else truth
            )
            rows.append(
                {"site": site, "model": name, "log MSE": np.log(np.mean(error**2)), "final": error[-1] ** 2}
            )
    groups = pd.DataFrame(rows).groupby(["model", "site"], sort=False)
    spread = groups["log MSE"].quantile(0.75) - groups["log MSE"].quantile(0.25)
    return pd.DataFrame(
        {
            "median log MSE": groups["log MSE"].median(),
            "IQR": spread,
            "final RMSE": groups["final"].mean() ** 0.5,
        }
    )


if __name__ == "__main__":
    survey, formula = load("fungi")
    print(table_one(survey, formula).unstack().round(1).to_string(), end="\n\n")
    grid = pd.MultiIndex.from_product(
        [[f"Site{k}" for k in range(1, 5)], [0, 5, 10, 15, 20]], names=["site", "week"]
    )
    print(
        "observed mean richness",
        survey.presence.sum("species").to_series().groupby(survey.samples["site"]).mean().round().to_dict(),
    )
    fits = {
        "default": pt.fit(survey, formula, seed=1),
        "laplace": pt.fit(survey, formula, priors=pt.Priors(beta_variance=10), **RECIPE),
    }
    for name, fit in fits.items():
        print(f"\n{name}: gamma {fit.posterior['gamma'].values.mean():.0f}; richness by site and week")
        print(
            pd.Series(fit.richness(grid.to_frame(index=False)).estimate.values, grid)
            .unstack()
            .round()
            .to_string()
        )
        found = fit.associations()
        flagged = pt.associated_pairs(found)
        shares = pt.association_shares(found, survey.taxonomy["order"])
        print(
            f"omega {found.omega:.3f}; {len(flagged)} pairs flagged, {(flagged.estimate < 0).sum()} of them negative"
        )
        shares = shares.set_index(["group", "partner_group"])
        print((shares.loc[NAMED_ORDERS] if is_real("fungi") else shares.head()).round(2).to_string())
