"""The paper's fungi study, from download to archive. It writes into the current folder.

python vignettes/fungi_study.py [FOLDER WITH THE AUTHORS' FILES]
"""

import sys

import pytrace as pt

survey = pt.datasets.fungi(*sys.argv[1:])
fit = pt.fit(survey, '~ relevel(site, ref = "Site2") + week', seed=1)
print(fit.summary())

# Which site is richest, and when?
print(fit.richness_effects())
pt.plot.gradient(fit, "week", by="site").figure.savefig("richness.png")

# Which orders go together? Rare species say little about pairs, so take those found ten times or more.
pairs = fit.associations(species=survey.presence.sum("sample") >= 10)
print(pt.association_shares(pairs, survey.taxonomy["order"]).query("pairs >= 20").head())

fit.to_netcdf("fungi.nc", associations=pairs)
print(pt.open_fit("fungi.nc").discover(134).sel(effort=134).drop_dims("draw").to_pandas())
