#' Judge a fit
#'
#' `check_fit()` runs checks that a wrong model fails, and says what to do about each failure.
#' `cross_validate()` predicts each sample from a fit to the other folds. `evaluate_fit()` gives AUC, Tjur's R2,
#' RMSE and log loss. `trace_waic()` gives WAIC, `residuals()` Dunn-Smyth residuals, and `variance_partition()`
#' the share of each species' explained variance by term, level and factor.
#'
#' @inheritParams trace_fit
#' @param folds A number of random folds, or a label for each sample.
#' @param by For `cross_validate()`, a column of `XData` whose groups stay together. For `evaluate_fit()`,
#'   `"species"` or `"prevalence"`.
#' @param x A fit, or a result of `cross_validate()`.
#' @param fit,object A fit.
#' @return `cross_validate()` gives a list with `predicted`, `observed`, `fold` and `log_loss`. `check_fit()`,
#'   `evaluate_fit()` and `trace_waic()` give data frames. The others give matrices with species in columns.
#' @export
cross_validate <- function(Y, XFormula = NULL, XData = NULL, taxonomy = NULL, TrData = NULL, folds = 4, by = NULL,
                           factors = 0, TrFormula = NULL, ..., seed = NULL, progress = interactive()) {
  call_python(
    "cross_validate",
    survey = survey_parts(Y, XData, taxonomy, TrData),
    formula = model_formula(XFormula, XData),
    folds = folds,
    by = by,
    factors = factor_counts(factors),
    trait_formula = formula_text(TrFormula),
    seed = seed_or_random(seed),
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
