#' Posterior draws
#'
#' `trace_draws()` gives arrays. `coda::as.mcmc.list()` and `posterior::as_draws()` give the same draws in
#' those packages' forms, with names such as `beta[otu1,week]`.
#'
#' Draws that the archive holds are read without Python. Those of the species are otherwise made again from
#' the seed, which needs it.
#'
#' @param fit,x A fit.
#' @param variables Names such as `"gamma"`, `"nu"`, `"alpha"`, `"beta"` and `"sample_effect"`. By default,
#'   those that describe the whole community.
#' @param ... Not used.
#' @return A named list of arrays, whose first two dimensions are draws and chains.
#' @export
trace_draws <- function(fit, variables = NULL) {
  held <- with_archive(archive_of(fit), function(file) {
    stored <- sub("^posterior/", "", grep("^posterior/", names(file$var), value = TRUE))
    wanted <- if (is.null(variables)) setdiff(stored, c("alpha", "beta", "sample_effect")) else variables
    if (all(wanted %in% stored)) {
      sapply(wanted, simplify = FALSE, function(name) {
        values <- read_array(file, paste0("posterior/", name))
        last <- length(dim(values))
        aperm(values, c(last - 1, last, rev(seq_len(last - 2))))
      })
    }
  })
  if (is.null(held)) call_python("draws", fit = fit$archive, variables = variables) else held
}

# One array of draws by chains by parameters.
flat_draws <- function(fit, variables) {
  draws <- trace_draws(fit, variables)
  labels <- unlist(use.names = FALSE, Map(names(draws), draws, f = function(name, values) {
    sides <- unname(expand.grid(dimnames(values)[-(1:2)]))
    if (length(sides)) sprintf("%s[%s]", name, do.call(paste, c(sides, sep = ","))) else name
  }))
  array(unlist(draws, use.names = FALSE), c(dim(draws[[1]])[1:2], length(labels)), list(NULL, NULL, labels))
}

#' @rdname trace_draws
#' @exportS3Method coda::as.mcmc.list
as.mcmc.list.trace_fit <- function(x, variables = NULL, ...) { # nolint: object_name_linter.
  draws <- flat_draws(x, variables)
  coda::mcmc.list(lapply(seq_len(ncol(draws)), function(chain) {
    coda::mcmc(matrix(draws[, chain, ], nrow(draws), dimnames = dimnames(draws)[-2]))
  }))
}

#' @rdname trace_draws
#' @exportS3Method posterior::as_draws
as_draws.trace_fit <- function(x, variables = NULL, ...) { # nolint: object_name_linter.
  posterior::as_draws_array(flat_draws(x, variables))
}
