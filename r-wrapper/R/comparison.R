#' Compare models
#'
#' Ranks fits of the same data by how well they predict held-out samples. Each is fitted again to each part, with its
#' own formula and options, and all get the same folds.
#'
#' The standard error is over samples, or over larger units: the groups of `by`, the units of any model's random
#' levels, and blocks of space or time if a model has a field or the folds are blocks or periods. A difference under
#' two standard errors could be chance.
#'
#' @inheritParams cross_validate
#' @param fits A list of at least two fits. Those without a name are called by their formula.
#' @param by A column of `XData` whose groups, such as sites, stay together in a fold.
#' @param seed Decides the folds. By default, that of the first fit.
#' @param x A result of `compare_fits()`.
#' @param level The probability that an interval holds.
#' @param ... Passed to [plot()].
#' @return A data frame with a row for each model, best first: `log_loss`, over the species that the other folds hold;
#'   its `difference` from the best; and the paired standard error `se`. The attributes `units`, `n_units` and
#'   `degrees_of_freedom` say what that rests on. `plot()` returns the intervals that it drew, invisibly.
#' @examples
#' \dontrun{
#' ranking <- compare_fits(list(linear = trace_fit(Y, ~ph, XData), curved = trace_fit(Y, ~ s(ph), XData)))
#' plot(ranking)
#' }
#' @export
compare_fits <- function(fits, folds = 4, by = NULL, blocks = NULL, after = NULL, seed = NULL,
                         progress = interactive()) {
  if (!is.list(fits) || inherits(fits, "trace_fit") || length(fits) < 2) {
    fail_on_input("compare_fits takes a list of at least two fits, as in list(linear = a, curved = b).")
  }
  archives <- lapply(fits, archive_of)
  names(archives) <- model_names(fits)
  reply <- call_python(
    "compare",
    fits = archives,
    folds = folds,
    by = by,
    blocks = blocks,
    after = after,
    seed = seed,
    progress = progress
  )
  do.call(structure, c(list(reply$ranking, class = c("trace_comparison", "data.frame")), reply$attributes))
}

model_names <- function(fits) {
  labels <- vapply(fits, function(fit) fit$formula, "", USE.NAMES = FALSE)
  is_named <- !is.na(names(fits)) & nzchar(names(fits))
  labels[is_named] <- names(fits)[is_named]
  if (anyDuplicated(labels)) {
    fail_on_input(sprintf("Two fits are called '%s'. Give each a name of its own.", labels[anyDuplicated(labels)]))
  }
  labels
}

#' @rdname compare_fits
#' @export
plot.trace_comparison <- function(x, level = 0.9, ...) {
  if (!is.numeric(level) || length(level) != 1 || !isTRUE(level > 0 && level < 1)) {
    fail_on_input("level must be a number between 0 and 1.")
  }
  degrees <- c(attr(x, "degrees_of_freedom"), Inf)[1] # choosing columns drops the attribute
  half_width <- stats::qt((1 + level) / 2, degrees) * x$se
  drawn <- data.frame(
    estimate = x$difference,
    lower = x$difference - half_width,
    upper = x$difference + half_width,
    row.names = rownames(x)
  )
  axes <- list(
    x = range(0, drawn$lower, drawn$upper),
    xlab = sprintf("Held-out log loss above the best, with %g%% interval", 100 * level)
  )
  previous <- named_rows(rev(rownames(x)), axes, ...)
  on.exit(graphics::par(previous))
  rows <- rev(seq_len(nrow(x)))
  graphics::abline(v = 0)
  graphics::segments(drawn$lower, rows, drawn$upper, rows, col = blue)
  graphics::points(drawn$estimate, rows, pch = solid_circle, col = blue)
  invisible(drawn)
}
