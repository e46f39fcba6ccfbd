# For a species to be drawn in colour, and counted in print.
max_q_value <- 0.05

#' Test each term, or compare fits
#'
#' For one fit: each term's share of the variance, and whether it changes richness and composition. A term is tested
#' as a whole, given all others but its own interactions. The tests randomise it among the samples, units or patterns
#' of a field that replicate it, so they hold only if the formula has the study's design. For several fits, this is
#' [compare_fits()].
#'
#' @param object A fit.
#' @param ... Further fits, and with them the options of [compare_fits()]. For `plot()`, passed on.
#' @param seed By default, that of the fit.
#' @param progress Whether to show a progress bar.
#' @param x A result of `anova()` for one fit.
#' @return A data frame with a row for each term: `share`, `p_richness` and `p_composition`. A term that cannot be
#'   tested has `NaN`.
#' @examples
#' \dontrun{
#' fit <- trace_fit(Y, ~ treatment * period + (1 | site), XData)
#' plot(anova(fit))
#' anova(fit, trace_fit(Y, ~ period + (1 | site), XData))
#' }
#' @importFrom stats anova
#' @export
anova.trace_fit <- function(object, ..., seed = NULL, progress = interactive()) {
  others <- list(...)
  is_fit <- vapply(others, inherits, TRUE, "trace_fit")
  options <- others[!is_fit]
  is_option <- all_named(options) && all(names(options) %in% names(formals(compare_fits))[-1])
  if (length(options) > 0 && !(any(is_fit) && is_option)) {
    fail_on_input("anova takes one fit, or several with the options folds, by, blocks and after.")
  }
  if (!any(is_fit)) {
    tests <- call_python("anova", fit = archive_of(object), seed = seed, progress = progress)
    return(structure(tests, class = c("trace_anova", "data.frame")))
  }
  fits <- c(list(object), others[is_fit])
  if (anyDuplicated(vapply(fits, function(fit) fit$formula, ""))) { # then formulas cannot name them
    names(fits) <- paste("model", seq_along(fits))
    given <- c("", names(others)[is_fit])
    names(fits)[which(nzchar(given))] <- given[nzchar(given)]
  }
  do.call(compare_fits, c(list(fits, seed = seed, progress = progress), options))
}

p_text <- function(p) {
  ifelse(is.na(p), "no test", ifelse(p < 0.001, "p < 0.001", sprintf("p = %.3f", p)))
}

#' @rdname anova.trace_fit
#' @export
plot.trace_anova <- function(x, ...) {
  if (nrow(x) == 0) {
    fail_on_input("The formula has no terms.")
  }
  percent <- 100 * x$share
  room_for_text <- 1.6
  axes <- list(x = c(0, room_for_text * max(percent)), xlab = "Share of the explained variance (%)")
  previous <- named_rows(rev(rownames(x)), axes, ...)
  on.exit(graphics::par(previous))
  rows <- rev(seq_len(nrow(x)))
  graphics::rect(0, rows - 0.4, percent, rows + 0.4, col = blue, border = NA)
  tests <- sprintf("richness: %s\ncomposition: %s", p_text(x$p_richness), p_text(x$p_composition))
  graphics::text(percent, rows, tests, pos = 4, cex = name_size, xpd = TRUE)
  invisible(x)
}

# Values without names could be in another order than the fit's samples, so they are refused.
override_of <- function(values, column, samples) {
  if (length(values) == 1) {
    return(values)
  }
  if (!all(samples %in% names(values))) {
    fail_on_input(sprintf(
      "'%s' needs one value, or values named by sample. Or pass a data frame, as from transform(XData, ...).", column
    ))
  }
  values[samples]
}

contrast_side <- function(side, fit) {
  is_named_vector <- is.atomic(side) && !is.null(names(side))
  is_plain_list <- is.list(side) && !is.object(side)
  if (length(side) == 0 || !(is_named_vector || is_plain_list)) {
    return(side)
  }
  if (!all_named(side) || anyDuplicated(names(side))) {
    fail_on_input("A list must name each column that it changes, once.")
  }
  Map(override_of, side, names(side), list(fit$samples))
}

#' Contrast two treatments or scenarios
#'
#' Each species' change in mean occurrence probability from `a` to `b`, and the species gained and lost.
#'
#' @param fit A fit.
#' @param a,b A named list that overrides columns of the fitted samples, such as `list(habitat = "forest")`, or a data
#'   frame of new samples. An empty list leaves the fitted samples as they are.
#' @param level The probability that an interval holds.
#' @param seed By default, that of the fit.
#' @param x A result of `contrast()`.
#' @param ... Passed to [plot()].
#' @return A list. `species` is a data frame of the change, with `probability_a`, `probability_b` and `q_value`. Of
#'   the species with a q-value below 0.05, about 5% have not changed. `richness_ratio`, `gained` and `lost` each
#'   have an estimate and its interval. They are per sample, and count the unseen species too.
#' @examples
#' \dontrun{
#' change <- contrast(fit, XData, transform(XData, temperature = temperature + 2))
#' subset(change$species, q_value < 0.05)
#' plot(change)
#' }
#' @export
contrast <- function(fit, a, b, level = 0.9, seed = NULL) {
  archive_of(fit) # refuses what is no fit
  sides <- lapply(list(a, b), contrast_side, fit)
  reply <- call_method(fit, "contrast", a = sides[[1]], b = sides[[2]], level = level, seed = seed)
  of_community <- c("richness_ratio", "gained", "lost")
  by_species <- lapply(reply[setdiff(names(reply), of_community)], unname)
  species <- data.frame(species = names(reply$estimate), by_species)
  structure(c(list(species = species), reply[of_community]), level = level, class = "trace_contrast")
}

#' @rdname contrast
#' @export
print.trace_contrast <- function(x, ...) {
  cat(sprintf("From a to b, per sample, with %g%% intervals:\n", 100 * attr(x, "level")))
  print(do.call(rbind, x[c("richness_ratio", "gained", "lost")]), digits = 3)
  listed <- x$species$estimate[which(x$species$q_value < max_q_value)]
  cat(sprintf(
    "At q < %g, %d of the %d species found rise and %d fall. See $species.\n",
    max_q_value, sum(listed > 0), nrow(x$species), sum(listed < 0)
  ))
  invisible(x)
}

#' @export
as.data.frame.trace_contrast <- function(x, ...) {
  x$species
}

#' @rdname contrast
#' @export
plot.trace_contrast <- function(x, ...) {
  is_listed <- function(changes) !is.na(changes$q_value) & changes$q_value < max_q_value
  shown <- utils::head(x$species[order(!is_listed(x$species), -abs(x$species$estimate)), ], max_species_shown)
  shown <- shown[order(shown$estimate), ]
  axes <- list(
    x = range(0, shown$lower, shown$upper),
    xlab = sprintf(
      "Change in mean probability (%d of %d species; colour: q < %g)", nrow(shown), nrow(x$species), max_q_value
    )
  )
  previous <- named_rows(shown$species, axes, ...)
  on.exit(graphics::par(previous))
  rows <- seq_len(nrow(shown))
  colours <- ifelse(is_listed(shown), ifelse(shown$estimate > 0, orange, blue), "grey60")
  graphics::abline(v = 0)
  graphics::segments(shown$lower, rows, shown$upper, rows, col = colours)
  graphics::points(shown$estimate, rows, pch = solid_circle, col = colours)
  invisible(shown)
}
