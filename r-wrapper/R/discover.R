#' Forecast new species
#'
#' `discover()` counts the species that further samples will add. `accumulation()` gives the total number of
#' species from one sample up to the present effort, and on into the forecast. `as_specaccum()` gives that
#' curve in the form that vegan's plot method draws.
#'
#' @param fit A fit.
#' @param effort A number of further samples like the fitted ones, or a data frame with the covariates of
#'   planned samples, in order. For `discover()` the default is as many samples again.
#' @param relative_to Ids of fitted samples, or a logical vector: count the species that are new to those.
#' @param level The probability that the interval holds the number really found.
#' @param seed By default, the fit's own.
#' @param progress Whether to show a progress bar.
#' @param ... Further options, by their names in Python, such as `by = "order"` to split the forecast by taxon.
#' @return A data frame with a row for each `effort`, and `estimate`, `sd`, `lower` and `upper`. That of
#'   `discover()` has the predictive draws in its attribute `draws`.
#' @export
discover <- function(fit, effort = NULL, relative_to = NULL, level = 0.9, seed = NULL, progress = interactive(), ...) {
  call_method(
    fit, "discover",
    effort = effort, relative_to = relative_to, level = level, seed = seed, progress = progress, ...
  )
}

#' @rdname discover
#' @export
accumulation <- function(fit, effort = NULL, level = 0.9, seed = NULL) {
  call_method(fit, "accumulation", effort = effort, level = level, seed = seed)
}

#' @rdname discover
#' @export
as_specaccum <- function(fit, effort = NULL, seed = NULL) {
  curve <- accumulation(fit, effort, seed = seed)
  parts <- list(
    call = match.call(),
    method = "TRACE",
    sites = curve$effort,
    richness = curve$estimate,
    sd = curve$sd
  )
  structure(parts, class = "specaccum")
}
