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
#' @return A data frame. A plan has a row for each chosen candidate, best first, with its expected `gain`,
#'   and the `advantage` so far over candidates picked at random, with its 90 percent interval.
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
