#' Gradients, ordination and tables for a paper
#'
#' `covariate_gradient()` makes new data along one covariate, for [predict()] and [richness()].
#' `richness_curve()` gives the expected richness along one covariate, and the probit curve that all species share.
#' `richness_effects()` gives the factor by which each covariate changes richness. `rarest_species()` lists the
#' rarest species and where each is most likely. `ordination()` gives the latent factors on their principal axes.
#'
#' @param fit A fit.
#' @param covariate A covariate's name.
#' @param points The number of values of a numeric covariate.
#' @param others `"typical"` holds the other covariates at their median or most common level, and `"regression"`
#'   lets them follow this one. A named list gives either word, or a fixed value, for each.
#' @param level The probability that the interval holds.
#' @param count The number of species.
#' @param newdata Covariates of the samples to choose among. By default, the fitted ones.
#' @return A data frame. `ordination()` gives a list of two matrices: the samples' `scores` and the species'
#'   `loadings`.
#' @export
covariate_gradient <- function(fit, covariate, points = 20, others = "typical") {
  call_method(fit, "gradient", covariate = covariate, points = points, others = others)
}

#' @rdname covariate_gradient
#' @export
richness_effects <- function(fit, level = 0.9) {
  call_method(fit, "richness_effects", level = level)
}

#' @rdname covariate_gradient
#' @export
richness_curve <- function(fit, covariate, points = 40, level = 0.9) {
  call_method(fit, "richness_curve", covariate = covariate, points = points, level = level)
}

#' @rdname covariate_gradient
#' @export
rarest_species <- function(fit, count = 20, newdata = NULL) {
  call_method(fit, "rarest", count = count, newdata = newdata)
}

#' @rdname covariate_gradient
#' @export
ordination <- function(fit) {
  call_method(fit, "ordination")
}
