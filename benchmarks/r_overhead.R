# Seconds for the default fit from R, once Python has started. Compare with fit_speed.py.
# Rscript benchmarks/r_overhead.R, from the repository's root, with the R package installed.
# It needs a Python with pytrace: the one that RETICULATE_PYTHON names, or else the one that `make` puts in .venv.
library(pytrace)

formulas <- list(
  fungi = ~ relevel(site, ref = "Site2") + week,
  biowide_fungi = ~ ph + soil_moisture + soil_fertility + light + log(reads)
)
# studies.py prints the machine's speed, and gives each real survey, or a simulated one and a notice of that.
folder <- tempfile()
python <- Sys.getenv("RETICULATE_PYTHON", file.path(".venv", "bin", "python"))
stopifnot(system2(python, shQuote(c(file.path("benchmarks", "studies.py"), folder, names(formulas)))) == 0)
for (name in names(formulas)) {
  files <- file.path(folder, name, c("occurrences.csv.gz", "samples.csv"))
  survey <- read_survey(files[1], files[2])
  Y <- as.matrix(survey$Y)
  seconds <- replicate(4, system.time(trace_fit(Y, formulas[[name]], survey$XData, seed = 1))[["elapsed"]])
  cat(sprintf("%s: %.2f s\n", name, median(seconds[-1])))
}
