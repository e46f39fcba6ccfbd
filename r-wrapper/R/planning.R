#' Plan further sampling
#'
#' `plan_samples()` chooses among candidates for the most new species, allowing for their overlap.
#' `sample_coverage()` gives the share of the next sample's presences that belong to species already found.
#' `effort_needed()` gives the further samples that a goal takes. `species_pool()` gives the total number of
#' species where the data bound it, with a `statement` attribute in words. `frequency_check()` sets the numbers of
#' species found once, twice and so on beside those that the model expects.
#'
#' @param fit A fit.
#' @param candidates A data frame of covariates, with a row for each sample on offer.
#' @param budget A number of samples, or with `costs` an amount.
#' @param costs The name of a column of `candidates`, or a number for each.
#' @param effort A number of further samples.
#' @param coverage,new_species The goal. Give one.
#' @param level The probability that the interval holds.
#' @param progress Whether to show a progress bar.
#' @return A data frame. A plan has a row for each chosen candidate, best first, with its expected `gain`.
#' @export
plan_samples <- function(fit, candidates, budget, costs = NULL, progress = interactive()) {
  call_method(fit, "plan", candidates = candidates, budget = budget, costs = costs, progress = progress)
}

#' @rdname plan_samples
#' @export
sample_coverage <- function(fit, effort = 0, level = 0.9) {
  call_method(fit, "coverage", effort = effort, level = level)
}

#' @rdname plan_samples
#' @export
effort_needed <- function(fit, coverage = NULL, new_species = NULL, level = 0.9) {
  call_method(fit, "effort_needed", coverage = coverage, new_species = new_species, level = level)
}

#' @rdname plan_samples
#' @export
species_pool <- function(fit, level = 0.9) {
  call_method(fit, "pool", level = level)
}

#' @rdname plan_samples
#' @export
frequency_check <- function(fit, level = 0.9) {
  call_method(fit, "frequencies", level = level)
}

#' Check forecasts on your own survey
#'
#' Hides some samples, forecasts the new species in them, and compares pytrace and the baselines with the truth.
#'
#' @inheritParams trace_fit
#' @param hide The share of the samples to hide, or the ids of those to hide in a single split.
#' @param by A column of `XData` whose groups are hidden whole.
#' @param latest A column of times: the latest samples are hidden.
#' @param splits The number of random splits.
#' @return A list of two data frames: each model's `scores`, and all the `forecasts`.
#' @export
backtest <- function(Y, XFormula = NULL, XData = NULL, hide = 0.4, by = NULL, latest = NULL, splits = 10, ...,
                     seed = NULL, progress = interactive()) {
  call_python(
    "backtest",
    survey = survey_parts(Y, XData), formula = model_formula(XFormula, XData), hide = hide, by = by,
    latest = latest, splits = splits, seed = seed_or_random(seed), progress = progress, ...
  )
}
