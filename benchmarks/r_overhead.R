# Seconds for the default fit from R, once Python has started. Compare with fit_speed.py.
# Rscript benchmarks/r_overhead.R, from the repository's root, with the R package installed.
library(pytrace)

formulas <- list(
  fungi = ~ relevel(site, ref = "Site2") + week,
  biowide_fungi = ~ ph + soil_moisture + soil_fertility + light + log(reads)
)
for (name in names(formulas)) {
  files <- file.path("..", "shared", "studies", name, c("occurrences.csv.gz", "samples.csv"))
  survey <- read_survey(files[1], files[2])
  Y <- as.matrix(survey$Y)
  seconds <- replicate(4, system.time(trace_fit(Y, formulas[[name]], survey$XData, seed = 1))[["elapsed"]])
  cat(sprintf("%s: %.2f s\n", name, median(seconds[-1])))
}
