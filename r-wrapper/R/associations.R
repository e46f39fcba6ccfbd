#' Associations between species
#'
#' Correlations that the covariates and sample effects leave. Each pair is estimated alone, so the matrix need
#' not be positive definite.
#'
#' @param fit A fit.
#' @param prior `"hierarchical"` shrinks pairs towards zero by as much as the community suggests. `"lkj"` is
#'   uniform over correlation matrices. `"common"` gives all pairs one correlation. `"factor"` is what the latent
#'   factors imply. The default is `"factor"` if the fit has factors, and otherwise `"hierarchical"`.
#' @param species Names, or a logical vector. By default, every species found.
#' @param omega Fixes the hierarchical prior's standard deviation, on Fisher's scale.
#' @param level The probability that the interval holds.
#' @param progress Whether to show a progress bar.
#' @param associations The result of `associations()`.
#' @param groups Each species' group, such as its order, in a vector named by species.
#' @return `associations()` gives a list of matrices: `estimate`, which corrplot accepts, `sd`, `lower`,
#'   `upper` and `support`. `associated_pairs()` lists the pairs whose interval excludes zero.
#'   `association_shares()` gives the share of such pairs between each two groups.
#' @export
associations <- function(fit, prior = NULL, species = NULL, omega = NULL, level = 0.9,
                         progress = interactive()) {
  call_method(
    fit, "associations",
    prior = prior, species = species, omega = omega, level = level, progress = progress
  )
}

#' @rdname associations
#' @export
associated_pairs <- function(associations) {
  call_python("associated_pairs", associations = associations)
}

#' @rdname associations
#' @export
association_shares <- function(associations, groups) {
  if (is.null(names(groups))) {
    fail_on_input("groups must be named by species.")
  }
  # As a table, because a vector would lose its names on the way to Python.
  groups <- data.frame(group = as.character(groups), row.names = names(groups))
  call_python("association_shares", associations = associations, groups = groups)
}
