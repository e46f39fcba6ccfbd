blue <- "#0072B2"
orange <- "#D55E00"

band <- function(x, summary, colour, lty = 1) {
  shade <- grDevices::adjustcolor(colour, 0.2)
  graphics::polygon(c(x, rev(x)), c(summary$lower, rev(summary$upper)), col = shade, border = NA)
  graphics::lines(x, summary$estimate, col = colour, lwd = 2, lty = lty)
}

# An empty plot, whose defaults the user's own arguments override.
canvas <- function(defaults, ...) {
  do.call(graphics::plot, utils::modifyList(c(defaults, type = "n", bty = "l", las = 1), list(...)))
}

plot_accumulation <- function(fit, effort, ...) {
  curve <- accumulation(fit, effort)
  canvas(list(x = c(0, nrow(curve)), y = c(0, max(curve$upper)), xlab = "Samples", ylab = "Species"), ...)
  past <- curve[!curve$is_forecast, ]
  ahead <- curve[nrow(past):nrow(curve), ]
  band(past$effort, past, blue)
  band(ahead$effort, ahead, orange, lty = 2)
  graphics::points(nrow(past), ahead$estimate[1], pch = 19, col = blue)
  graphics::legend("bottomright", c("Observed", "Forecast"), col = c(blue, orange), lty = 1:2, lwd = 2, bty = "n")
  curve
}

whiskers <- function(x, summary, colour) {
  graphics::segments(x, summary$lower, x, summary$upper, col = colour)
  graphics::points(x, summary$estimate, pch = 19, col = colour)
}

plot_gradient <- function(fit, covariate, ...) {
  along <- covariate_gradient(fit, covariate, points = 40)
  found <- richness(fit, along, progress = FALSE)
  values <- along[[covariate]]
  is_line <- nrow(along) == 40 && !is.character(values) && !is.factor(values)
  x <- if (is_line) values else seq_along(values)
  labels <- list(xlab = covariate, ylab = "Species per sample", xaxt = if (is_line) "s" else "n")
  canvas(c(list(x = range(x) + c(-0.5, 0.5) * !is_line, y = c(0, max(found$upper))), labels), ...)
  if (is_line) band(x, found, blue) else whiskers(x, found, blue)
  if (!is_line) graphics::axis(1, x, as.character(values))
  cbind(along, found[-1])
}

plot_intervals <- function(fit, covariate, ...) {
  if (!isTRUE(covariate %in% rownames(coef(fit)))) {
    fail(paste("covariate must be one of:", toString(rownames(coef(fit)))), "trace_input_error")
  }
  found <- as.data.frame(lapply(fit$coefficients, function(values) values[covariate, ]))
  found <- utils::head(found[order(-abs(found$estimate / found$sd)), ], 30)
  found <- found[order(found$estimate), ]
  names <- strtrim(rownames(found), 48)
  before <- graphics::par(mai = c(0.9, max(graphics::strwidth(names, "inches", 0.7)) + 0.3, 0.3, 0.3))
  on.exit(graphics::par(before))
  rows <- seq_len(nrow(found))
  labels <- list(xlab = paste("Probit response to", covariate), ylab = "", yaxt = "n")
  canvas(c(list(x = range(0, found$lower, found$upper), y = range(rows)), labels), ...)
  graphics::abline(v = 0)
  graphics::segments(found$lower, rows, found$upper, rows, col = blue)
  graphics::points(found$estimate, rows, pch = 19, col = blue)
  graphics::axis(2, rows, names, las = 1, cex.axis = 0.7, tick = FALSE, gap.axis = -1)
  found
}

plot_ordination <- function(fit, ...) {
  scores <- ordination(fit)$scores
  canvas(list(x = scores), ...)
  graphics::points(scores, pch = 19, col = blue)
  as.data.frame(scores)
}

plot_frequencies <- function(fit, ...) {
  found <- frequency_check(fit)
  labels <- list(xlab = "Samples in which a species was found", ylab = "Species (bars observed, points expected)")
  canvas(c(list(x = c(0.5, nrow(found) + 0.5), y = c(0, max(found$upper, found$observed))), labels), ...)
  graphics::rect(found$presences - 0.4, 0, found$presences + 0.4, found$observed, col = "#56B4E9", border = NA)
  whiskers(found$presences, found, "black")
  found
}

#' Plot a fit
#'
#' @param x A fit.
#' @param type The species accumulation curve with its forecast; richness along a `covariate`; the clearest
#'   responses to a design column; samples on the latent factors; or rare species, observed and expected.
#' @param covariate For `"gradient"` a covariate, and for `"coefficients"` a row name of [coef()].
#' @param effort As for [discover()]. By default, as many samples again.
#' @param ... Passed to [plot()].
#' @return What was drawn, as a data frame, invisibly. Bands and bars are 90% intervals.
#' @export
plot.trace_fit <- function(x, type = c("accumulation", "gradient", "coefficients", "ordination", "frequencies"),
                           covariate = NULL, effort = length(x$samples), ...) {
  type <- match.arg(type)
  if (type %in% c("gradient", "coefficients") && is.null(covariate)) {
    fail("This plot needs a covariate.", "trace_input_error")
  }
  invisible(switch(type,
    accumulation = plot_accumulation(x, effort, ...),
    gradient = plot_gradient(x, covariate, ...),
    coefficients = plot_intervals(x, covariate, ...),
    ordination = plot_ordination(x, ...),
    frequencies = plot_frequencies(x, ...)
  ))
}

#' Write a report or a taxonomic wheel
#'
#' `trace_report()` writes the findings, figures and methods as one HTML file that works offline. `write_krona()`
#' writes the zoomable wheel alone, or Krona's own text format if `path` ends in `.txt`.
#'
#' @param fit A fit.
#' @param path The file to write.
#' @param by A column of the samples, such as the site, that splits the curves and the wheel.
#' @return The files written, invisibly.
#' @export
trace_report <- function(fit, path, by = NULL) {
  call_python("report", fit = archive_of(fit), path = normalizePath(path, mustWork = FALSE), by = by)
  invisible(path)
}

#' @rdname trace_report
#' @export
write_krona <- function(fit, path, by = NULL) {
  invisible(call_python("krona", fit = archive_of(fit), path = normalizePath(path, mustWork = FALSE), by = by))
}
