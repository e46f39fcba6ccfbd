#' Predict occurrence and richness
#'
#' Without `newdata`, results are for the fitted samples, each with its own estimated sample effect. A new
#' sample's effect is unknown: `predict()` and `richness()` average over it, and `simulate()` draws it.
#'
#' @param object,fit A fit.
#' @param newdata A data frame of covariates, or sf points, with a row for each new sample. For a raster, see
#'   [trace_map()].
#' @param draws A number of posterior draws, in place of their mean.
#' @param kind `"probability"`, or `"presence"` for simulated zeros and ones.
#' @param given What is already known of the new samples: a matrix with species as column names, and `NA` elsewhere.
#' @param species The names of the species to predict. They may include species that were never seen, if those are
#'   tips of the fit's tree or rows of `traits`.
#' @param traits,TrData Two names for one argument: a data frame of traits or ranks, with the species' names as row
#'   names or in a column `species`. Without `species`, its rows are the species predicted.
#' @param nsim The number of communities to simulate.
#' @param level The probability that the interval holds.
#' @param seed By default `simulate()` uses R's generator, and `predict()` uses the fit's seed.
#' @param progress Whether to show a progress bar.
#' @param ... `simulate()` passes these to `predict()`.
#' @return `predict()` gives a matrix of samples by species, with a third dimension for `draws`. `simulate()`
#'   gives a list of such matrices, which vegan accepts. `richness()` gives a data frame of each sample's
#'   expected number of species, unseen ones included.
#' @importFrom stats predict
#' @export
predict.trace_fit <- function(object, newdata = NULL, draws = NULL, kind = "probability", given = NULL, seed = NULL,
                              progress = interactive(), ..., species = NULL, traits = NULL, TrData = NULL) {
  call_method(
    object, "predict",
    newdata = newdata, draws = draws, kind = kind, given = given, seed = seed, progress = progress,
    species = species, traits = either_name(traits = traits, TrData = TrData), ...
  )
}

#' @rdname predict.trace_fit
#' @importFrom stats simulate
#' @export
simulate.trace_fit <- function(object, nsim = 1, seed = NULL, newdata = NULL, ...) {
  seed <- seed_or_random(seed)
  drawn <- predict(object, newdata, draws = nsim, kind = "presence", seed = seed, ...)
  one_community <- function(draw) {
    # array() restores a dimension of length one, which the subscript drops.
    array(drawn[, , draw], dim = dim(drawn)[1:2], dimnames = dimnames(drawn)[1:2])
  }
  communities <- lapply(seq_len(nsim), one_community)
  structure(communities, names = paste0("sim_", seq_len(nsim)), seed = seed)
}

#' @rdname predict.trace_fit
#' @export
richness <- function(fit, newdata = NULL, level = 0.9, progress = interactive()) {
  call_method(fit, "richness", newdata = newdata, level = level, progress = progress)
}
