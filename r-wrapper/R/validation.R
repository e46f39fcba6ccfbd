#' Judge a fit
#'
#' `check_fit()` runs checks that a wrong model fails, and says what to do about each failure. Where `XData`
#' has coordinates or times, they include a correlogram of the residuals in space and in time.
#' `cross_validate()` predicts each sample from a fit to the other folds. `evaluate_fit()` gives AUC, Tjur's R2,
#' RMSE and log loss. `trace_waic()` gives WAIC, `residuals()` Dunn-Smyth residuals, and `variance_partition()`
#' the share of each species' explained variance by term, level and factor.
#'
#' @inheritParams trace_fit
#' @param Y The species' table, as for [trace_fit()]. Or a fit, which is then fitted again to each part with its own
#'   data, formula and options.
#' @param folds A number of folds, or a label for each sample. They are random, unless `blocks` or `after` is given.
#' @param by For `cross_validate()`, a column of `XData` whose groups stay together. For `evaluate_fit()`,
#'   `"species"` or `"prevalence"`.
#' @param blocks The columns of `XData` that hold the coordinates, such as `c("x", "y")`, or one column along a
#'   transect. The folds are then compact blocks with similar numbers of samples, and samples at one place stay
#'   together. They are degrees if the formula's `spatial()` says so, or, without that term, if named as longitude
#'   and latitude.
#' @param after A column of `XData` with numbers or dates. The samples are cut into `folds + 1` periods of similar
#'   size, and each is predicted from the earlier ones alone. The first is fold 0, where `predicted` is missing.
#' @param x A fit, or a result of `cross_validate()`.
#' @param fit,object A fit.
#' @return `cross_validate()` gives a list with `predicted`, `observed`, `fold` and `log_loss`. `check_fit()`,
#'   `evaluate_fit()` and `trace_waic()` give data frames. The others give matrices with species in columns.
#' @export
cross_validate <- function(Y, XFormula = NULL, XData = NULL, taxonomy = NULL, TrData = NULL, folds = 4, by = NULL,
                           factors = 0, TrFormula = NULL, ..., phyloTree = NULL, # nolint: object_name_linter.
                           phylogeny = !is.null(phyloTree), blocks = NULL, after = NULL, missing = NULL,
                           drop_incomplete = NULL, na.action = NULL, # nolint: object_name_linter.
                           seed = NULL, progress = interactive()) {
  is_fit <- inherits(Y, "trace_fit")
  sets_phylogeny <- !base::missing(phylogeny) || !is.null(phyloTree) # otherwise a fit keeps its own setting
  if (is_fit && !all(vapply(list(XFormula, XData, taxonomy, TrData, phyloTree, missing), is.null, NA))) {
    fail_on_input("A fit brings its own data and formula. To try another formula, give Y and XData, and no fit.")
  }
  choices <- fit_choices(XFormula, XData, TrFormula, sets_phylogeny, has_factors = !base::missing(factors))
  call_python(
    "cross_validate",
    fit = if (is_fit) archive_of(Y),
    survey = if (!is_fit) survey_parts(Y, XData, taxonomy, TrData, phyloTree, phylogeny, missing, choices),
    formula = if (!is_fit) model_formula(XFormula, XData),
    folds = folds,
    by = by,
    blocks = blocks,
    after = after,
    factors = if (!base::missing(factors)) factor_counts(factors),
    trait_formula = formula_text(TrFormula),
    phylogeny = if (sets_phylogeny) phylogeny,
    seed = seed_or_random(seed),
    drop_incomplete = drops_incomplete(drop_incomplete, na.action),
    progress = progress,
    ...
  )
}

#' @rdname cross_validate
#' @export
evaluate_fit <- function(x, by = "species") {
  is_cross_validation <- is.list(x) && !is.null(x[["predicted"]])
  if (is_cross_validation) {
    call_python("evaluate", predicted = x$predicted, observed = x$observed, fold = as.vector(x$fold), by = by)
  } else {
    call_python("evaluate", fit = archive_of(x), by = by)
  }
}

#' @rdname cross_validate
#' @export
check_fit <- function(fit, seed = NULL) {
  call_python("check_fit", fit = archive_of(fit), seed = seed)
}

#' @rdname cross_validate
#' @export
trace_waic <- function(fit) {
  call_python("waic", fit = archive_of(fit))
}

#' @rdname cross_validate
#' @importFrom stats residuals
#' @export
residuals.trace_fit <- function(object, seed = NULL, ...) {
  call_python("residuals", fit = archive_of(object), seed = seed)
}

#' @rdname cross_validate
#' @export
variance_partition <- function(fit) {
  call_python("variance_partition", fit = archive_of(fit))
}
