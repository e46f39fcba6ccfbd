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

#' Plot a fit
#'
#' Draws the species accumulation curve, and its forecast with a 90% band.
#'
#' @param x A fit.
#' @param effort As for [discover()]. By default, as many samples again.
#' @param ... Passed to [plot()].
#' @return What was drawn, as a data frame, invisibly.
#' @export
plot.trace_fit <- function(x, effort = length(x$samples), ...) {
  curve <- accumulation(x, effort)
  canvas(list(x = c(0, nrow(curve)), y = c(0, max(curve$upper)), xlab = "Samples", ylab = "Species"), ...)
  past <- curve[!curve$is_forecast, ]
  ahead <- curve[nrow(past):nrow(curve), ]
  band(past$effort, past, blue)
  band(ahead$effort, ahead, orange, lty = 2)
  graphics::points(nrow(past), ahead$estimate[1], pch = 19, col = blue)
  graphics::legend("bottomright", c("Observed", "Forecast"), col = c(blue, orange), lty = 1:2, lwd = 2, bty = "n")
  invisible(curve)
}
