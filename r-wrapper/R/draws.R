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
#'   those that describe the whole community. With traits they include `"trait_effect"` (Hmsc's Gamma),
#'   `"trait_commonness"` and `"trait_share"`, and with a phylogeny `"phylogenetic_signal"` (Hmsc's rho).
#' @param ... Not used.
#' @return A named list of arrays, whose first two dimensions are draws and chains.
#' @export
trace_draws <- function(fit, variables = NULL) {
  stored <- with_archive(archive_of(fit), function(file) read_stored_draws(file, variables))
  if (!is.null(stored)) {
    return(stored)
  }
  call_python("draws", fit = fit$archive, variables = variables)
}

# NULL unless the archive holds all of the variables.
read_stored_draws <- function(file, variables) {
  paths <- grep("^posterior/", names(file$var), value = TRUE)
  available <- sub("^posterior/", "", paths)
  if (is.null(variables)) {
    per_species_or_sample <- c("alpha", "beta", "sample_effect")
    variables <- setdiff(available, per_species_or_sample)
  }
  if (!all(variables %in% available)) {
    return(NULL)
  }
  sapply(variables, function(name) read_draws(file, name), simplify = FALSE)
}

# Draws, then chains, then the variable's own dimensions in Python's order, which ncdf4 has reversed.
read_draws <- function(file, name) {
  values <- read_array(file, paste0("posterior/", name))
  n_dimensions <- length(dim(values))
  draw <- n_dimensions - 1
  chain <- n_dimensions
  own <- rev(seq_len(n_dimensions - 2))
  aperm(values, c(draw, chain, own))
}

# Names such as "beta[otu1,week]", in the order in which the array stores its parameters.
parameter_names <- function(name, values) {
  own_labels <- dimnames(values)[-(1:2)]
  combinations <- unname(expand.grid(own_labels))
  if (length(combinations) == 0) {
    return(name)
  }
  subscripts <- do.call(paste, c(combinations, sep = ","))
  sprintf("%s[%s]", name, subscripts)
}

# One array of draws by chains by parameters.
flat_draws <- function(fit, variables) {
  draws <- trace_draws(fit, variables)
  labels <- unlist(Map(parameter_names, names(draws), draws), use.names = FALSE)
  draws_and_chains <- dim(draws[[1]])[1:2]
  array(
    unlist(draws, use.names = FALSE),
    dim = c(draws_and_chains, length(labels)),
    dimnames = list(NULL, NULL, labels)
  )
}

#' @rdname trace_draws
#' @exportS3Method coda::as.mcmc.list
as.mcmc.list.trace_fit <- function(x, variables = NULL, ...) { # nolint: object_name_linter.
  draws <- flat_draws(x, variables)
  one_chain <- function(chain) {
    # matrix() restores a dimension of length one, which the subscript drops.
    values <- matrix(draws[, chain, ], nrow = nrow(draws), dimnames = dimnames(draws)[-2])
    coda::mcmc(values)
  }
  chains <- lapply(seq_len(ncol(draws)), one_chain)
  coda::mcmc.list(chains)
}

#' @rdname trace_draws
#' @exportS3Method posterior::as_draws
as_draws.trace_fit <- function(x, variables = NULL, ...) { # nolint: object_name_linter.
  posterior::as_draws_array(flat_draws(x, variables))
}
