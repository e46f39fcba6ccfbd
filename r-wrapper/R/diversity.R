#' Expected dissimilarity between samples
#'
#' The mean of Sorensen's or Jaccard's index over the real samples that could be taken at each pair of rows, with
#' the species that the survey has not seen. Two samples with the same covariates differ too, so only the diagonal
#' is zero. `as.dist()` gives the estimate in the form that vegan and [hclust()] take, and `as.dist(x$turnover)` a part.
#'
#' @param fit A fit.
#' @param newdata A data frame of covariates, or sf points, with a row for each new sample. By default, new samples
#'   with the fitted ones' covariates.
#' @param index `"sorensen"` or `"jaccard"`.
#' @param level The probability that the interval holds the expected index. One real pair varies more, by `pair_sd`.
#' @param seed By default, the fit's own.
#' @param progress Whether to show a progress bar.
#' @param x,m A result of `dissimilarity()`.
#' @param diag,upper As for [as.dist()].
#' @param part The matrix to draw. Samples that are alike are put side by side.
#' @param ... Passed to [image()], or by `print()` to [print()].
#' @return A list of symmetric matrices: `estimate`, `sd`, `lower` and `upper`; Baselga's `turnover` and
#'   `nestedness`, which add up to the estimate, each with its `_lower` and `_upper`; and `pair_sd`.
#' @examples
#' \dontrun{
#' between <- dissimilarity(fit, data.frame(site = c("Heath", "Forest"), week = 30))
#' between$turnover
#' vegan::metaMDS(as.dist(dissimilarity(fit)))
#' }
#' @export
dissimilarity <- function(fit, newdata = NULL, index = "sorensen", level = 0.9, seed = NULL,
                          progress = interactive()) {
  result <- call_method(
    fit, "dissimilarity",
    newdata = newdata, index = index, level = level, seed = seed, progress = progress
  )
  structure(result, class = "trace_dissimilarity")
}

#' @rdname dissimilarity
#' @importFrom stats as.dist
#' @method as.dist trace_dissimilarity
#' @export
as.dist.trace_dissimilarity <- function(m, diag = FALSE, upper = FALSE) {
  distances <- stats::as.dist(m$estimate, diag = diag, upper = upper)
  structure(distances, method = attr(m, "index"), call = NULL)
}

#' @rdname dissimilarity
#' @method as.matrix trace_dissimilarity
#' @export
as.matrix.trace_dissimilarity <- function(x, ...) {
  x$estimate
}

# About as many as fit on a line of the console.
max_samples_printed <- 8

#' @rdname dissimilarity
#' @export
print.trace_dissimilarity <- function(x, ...) {
  count <- nrow(x$estimate)
  first <- seq_len(min(count, max_samples_printed))
  cat("The ", attr(x, "title"), " of ", count, " samples", if (count > length(first)) ", of which the first are", ":\n",
    sep = ""
  )
  print(round(x$estimate[first, first, drop = FALSE], 3), ...)
  cat(strwrap(paste("Matrices:", toString(names(x))), exdent = 2), sep = "\n")
  invisible(x)
}

# Along one side of a matrix. More would overlap.
max_samples_named <- 50

#' @rdname dissimilarity
#' @export
plot.trace_dissimilarity <- function(x, part = c("estimate", "turnover", "nestedness"), ...) {
  part <- match.arg(part)
  count <- nrow(x$estimate)
  if (count < 2) {
    fail_on_input("This plot needs two samples or more.")
  }
  in_order <- stats::hclust(as.dist(x), "average")$order
  values <- x[[part]][in_order, in_order]
  diag(values) <- NA # its zeros would take up most of the colour scale
  is_named <- count <= max_samples_named
  labels <- short_labels(rownames(values))
  margin <- 0.3 + if (is_named) widest_inches(labels) else 0
  previous <- graphics::par(mai = c(margin, margin, 0.6, 1)) # bottom, left, top and right
  on.exit(graphics::par(previous))

  limits <- range(values, na.rm = TRUE)
  limits <- if (diff(limits) > 0) range(pretty(limits)) else c(0, 1)
  positions <- seq_len(count)
  defaults <- list(
    x = positions, y = positions, z = values, ylim = c(count + 0.5, 0.5), zlim = limits,
    col = grDevices::hcl.colors(100, "viridis"), axes = FALSE, xlab = "", ylab = "", font.main = 1, cex.main = 1,
    main = paste0(if (part == "estimate") "The" else paste("The", part, "in the"), " ", attr(x, "title"))
  )
  drawn <- utils::modifyList(defaults, list(...))
  do.call(graphics::image, drawn)
  for (side in if (is_named) 1:2) {
    graphics::axis(side, positions, labels, las = 2, cex.axis = name_size, tick = FALSE, gap.axis = -1, line = -0.5)
  }
  even_breaks <- seq(drawn$zlim[1], drawn$zlim[2], length.out = length(drawn$col) + 1)
  colour_bar(drawn$col, if (is.null(drawn$breaks)) even_breaks else sort(drawn$breaks))
  invisible(values)
}

grouping_column <- function(by) {
  if (inherits(by, "formula") && length(by) == 2 && is.name(by[[2]])) {
    return(as.character(by[[2]]))
  }
  is_name <- is.character(by) && isTRUE(!is.na(by))
  if (!is.null(by) && !is_name) {
    fail_on_input('by must be the name of one column of the samples, as in by = "site" or by = ~site.')
  }
  by
}

#' Richness of groups at equal coverage or effort
#'
#' The number of species that so many samples like each group's would hold. Up to a group's own number of samples
#' that is exact rarefaction, as in iNEXT. Beyond it, it is a forecast, which counts species not yet seen.
#'
#' @param fit A fit.
#' @param by One column of the samples, as `"site"` or `~site`, in the fit's formula or not. By default, the whole
#'   survey is one group.
#' @param coverage,effort A sample coverage between 0 and 1, or a number of samples. Give at most one. The default is
#'   that of iNEXT's `estimateD()`: the least coverage that any group would reach with twice its samples.
#' @param level The probability that the interval holds the expected richness, over repeats of the survey.
#' @param seed By default, the fit's own.
#' @param x A result of `trace_diversity()`.
#' @param ... Passed to [plot()].
#' @return A data frame with a row for each group: `estimate`, `sd`, `lower` and `upper`; the species `observed` in
#'   its `samples`; the `effort` and `coverage` that the estimate is for; and whether it `is_forecast`.
#' @examples
#' \dontrun{
#' plot(trace_diversity(fit, by = "site"))
#' trace_diversity(fit, by = "site", effort = 20)
#' }
#' @export
trace_diversity <- function(fit, by = NULL, coverage = NULL, effort = NULL, level = 0.9, seed = NULL) {
  by <- grouping_column(by)
  result <- call_method(fit, "diversity", by = by, coverage = coverage, effort = effort, level = level, seed = seed)
  structure(result, class = c("trace_diversity", class(result)))
}

#' @rdname trace_diversity
#' @export
plot.trace_diversity <- function(x, ...) {
  groups <- if (names(x)[1] == "estimate") "All samples" else x[[1]]
  rows <- seq_len(nrow(x))
  title <- attr(x, "title")
  axes <- list(
    x = range(0, x$upper, x$observed, na.rm = TRUE),
    ylim = c(nrow(x) + 0.5, 0.5),
    xlab = if (is.null(title)) "Species" else sub("^s", "S", title)
  )
  previous <- named_rows(groups, axes, ..., has_legend = TRUE)
  on.exit(graphics::par(previous))
  cross <- 4 # as a value of pch
  colours <- ifelse(x$is_forecast, orange, blue)
  graphics::points(x$observed, rows, pch = cross, col = "grey60")
  graphics::segments(x$lower, rows, x$upper, rows, col = colours)
  graphics::points(x$estimate, rows, pch = solid_circle, col = colours)
  legend_above(
    c("Found", "Rarefied", "Forecast"),
    col = c("grey60", blue, orange), pch = c(cross, solid_circle, solid_circle)
  )
  invisible(x)
}
