"""Planning a field season, on the simulated demo survey.

python vignettes/field_season.py
"""

import pandas as pd

import pytrace as pt

survey = pt.datasets.demo()
formula = "~ site + week"

# Can forecasts be trusted on this survey? Hide some samples and see.
print(pt.backtest(survey, formula, splits=5, seed=1))

fit = pt.fit(survey, formula, seed=1)
print("Samples needed for 100 new species:", fit.effort_needed(new_species=100).to_pandas().to_dict())

# Any site in any week is on offer, but the island costs three times as much to reach.
sites = survey.samples["site"].unique()
weeks = range(20, 43)
candidates = pd.MultiIndex.from_product([sites, weeks], names=["site", "week"]).to_frame(index=False)
candidates["price"] = candidates["site"].map({"Island": 300}).fillna(100)
plan = fit.plan(candidates, budget=2000, costs="price")
print(plan)
print(fit.discover(candidates.loc[plan.index]).isel(effort=-1).drop_dims("draw").to_pandas())
