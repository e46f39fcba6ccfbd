#' Species' optima and niche breadths
#'
#' Where each species' predicted occurrence peaks along a covariate, with the other covariates typical. The formula
#' must let a response bend, as `s(ph)` and `poly(ph, 2)` do. Only species that were found have a niche.
#'
#' @param fit A fit.
#' @param covariate The name of a numeric covariate, or of a date.
#' @param level The probability that the interval holds.
#' @param seed By default, the fit's own.
#' @return A data frame with a row for each species: its `optimum`, with `lower` and `upper`, and its `breadth`, which
#'   for a Gaussian curve is the tolerance. They are `NA` unless the probability of a peak inside the sampled range,
#'   `support`, is at least 0.9, and the species' records fall away on both sides. `levels_off` marks the species
#'   that fail only the second. `plot()` draws the 30 best known optima with their intervals, on bars of one breadth
#'   to either side, and returns those rows invisibly.
#' @examples
#' \dontrun{
#' fit <- trace_fit(Y, ~ s(ph) + light, XData)
#' plot(niches(fit, "ph"))
#' }
#' @export
niches <- function(fit, covariate, level = 0.9, seed = NULL) {
  result <- call_method(fit, "niches", covariate = covariate, level = level, seed = seed)
  class(result) <- c("trace_niches", class(result))
  result
}

#' @rdname niches
#' @param x A result of `niches()`, or some of its rows.
#' @param ... Passed to [plot()].
#' @export
plot.trace_niches <- function(x, ...) {
  peaked <- x[!is.na(x$optimum), ]
  if (nrow(peaked) == 0) {
    fail_on_input("No species has an optimum, so there is nothing to plot.")
  }
  shown <- utils::head(peaked[order(peaked$upper - peaked$lower), ], max_species_shown)
  shown <- shown[order(shown$optimum), ]
  rows <- seq_len(nrow(shown))
  start <- shown$optimum - shown$breadth
  end <- shown$optimum + shown$breadth
  limits <- range(start, end, shown$lower, shown$upper)
  axes <- list(x = limits, xlab = toString(attr(x, "covariate")))
  previous <- named_rows(shown$species, axes, ..., has_legend = TRUE)
  on.exit(graphics::par(previous))
  shade <- grDevices::adjustcolor(sky_blue, 0.4)
  graphics::segments(start, rows, end, rows, col = shade, lwd = 7, lend = "butt")
  graphics::segments(shown$lower, rows, shown$upper, rows, col = blue)
  graphics::points(shown$optimum, rows, pch = solid_circle, col = blue)
  legend_above(
    c("Optimum", "Its interval", "Breadth"),
    col = c(blue, blue, shade), pch = c(solid_circle, NA, NA), lty = c(0, 1, 1), lwd = c(1, 1, 7)
  )
  invisible(shown)
}

#' Groups of species that respond alike
#'
#' Groups the species that were found by their responses to the covariates, whatever their commonness. Groups count
#' as separate only if a gap lies between them, so where responses vary continuously there is one.
#'
#' @param fit A fit.
#' @param k The number of communities, up to 20. By default it is chosen from the data.
#' @param seed By default, the fit's own.
#' @return A list, with the communities from the largest. `membership` has a row for each community and a column for
#'   each species, and its columns add up to 1. `response` has each community's mean response to each design column,
#'   on the probit scale, and `covariate_sd` the standard deviations of those columns. `plot()` draws the responses
#'   per standard deviation, and returns them invisibly.
#' @examples
#' \dontrun{
#' groups <- communities(fit)
#' rowSums(groups$membership)
#' plot(groups)
#' }
#' @export
communities <- function(fit, k = NULL, seed = NULL) {
  result <- call_method(fit, "communities", k = k, seed = seed)
  result$membership <- t(result$membership)
  class(result) <- "trace_communities"
  result
}

community_labels <- function(x) {
  sprintf("%s: %s species", rownames(x$membership), format(round(rowSums(x$membership)), big.mark = ",", trim = TRUE))
}

#' @rdname communities
#' @param x A result of `communities()`.
#' @param ... Passed to [plot()] or [print()].
#' @export
print.trace_communities <- function(x, ...) {
  cat("Communities' mean responses, on the probit scale\n")
  responses <- signif(x$response, 3)
  rownames(responses) <- community_labels(x)
  print(responses, ...)
  invisible(x)
}

#' @rdname communities
#' @export
plot.trace_communities <- function(x, ...) {
  responses <- sweep(x$response, 2, x$covariate_sd, "*")
  count <- nrow(responses)
  limits <- range(0, responses)
  limits[2] <- limits[2] + diff(limits) / 2 # room for the legend
  axes <- list(x = limits, xlab = "Probit response per standard deviation")
  previous <- named_rows(rev(colnames(responses)), axes, ...)
  on.exit(graphics::par(previous))
  graphics::abline(v = 0, col = "grey")
  colours <- rep_len(grDevices::palette.colors(palette = "Okabe-Ito")[c(6, 7, 4, 8, 2, 3, 1, 9)], count)
  marks <- rep_len(c(solid_circle, 15, 17), count)
  for (k in seq_len(count)) {
    rows <- rev(seq_len(ncol(responses))) + 0.3 - 0.6 * (k - 0.5) / count
    graphics::segments(0, rows, responses[k, ], rows, col = colours[k])
    graphics::points(responses[k, ], rows, pch = marks[k], col = colours[k])
  }
  graphics::legend("topright", community_labels(x), col = colours, pch = marks, bty = "n", cex = name_size)
  invisible(responses)
}
