"""From QIIME 2's files to a report. A DADA2 `seqtab.rds` and `taxa.rds` can be given in the same places.

python vignettes/from_qiime2.py table.qza metadata.tsv taxonomy.qza '~ `body-site` + subject'
"""

import sys

import pytrace as pt

table, metadata, taxonomy, formula = sys.argv[1:]
survey = pt.read_survey(table, samples=metadata, taxonomy=taxonomy)
print(survey, survey.samples.dtypes, sep="\n")

# Related species share their responses, which helps the rare ones most.
fit = pt.fit(survey, formula, ranks=["order", "family", "genus"], seed=1)
print(fit.discover(20, by="phylum")["estimate"].isel(effort=-1).to_series().nlargest(5))
fit.to_netcdf("fit.nc")
pt.report(fit, "report.html")
