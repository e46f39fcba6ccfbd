# From Okabe and Ito's palette, which colour-blind readers can tell apart.
blue <- "#0072B2"
sky_blue <- "#56B4E9"
orange <- "#D55E00"

solid_circle <- 19 # as a value of pch

# Enough for a curve to look smooth.
gradient_points <- 40

# About as many names, and as long, as stay legible on a device of the default size.
max_species_shown <- 30
max_name_width <- 48
name_size <- 0.7

# An empty plot, whose defaults the user's own arguments override.
canvas <- function(defaults, ...) {
  defaults <- c(defaults, type = "n", bty = "l", las = 1)
  do.call(graphics::plot, utils::modifyList(defaults, list(...)))
}

# Labels that are short enough to draw. A hash is known by its start, and other names differ at either end.
short_labels <- function(labels) {
  labels <- sub("^([0-9a-f]{10})[0-9a-f]{10,}$", "\\1", as.character(labels), perl = TRUE)
  ellipsis <- "..." # PDF and PostScript devices lack the single character
  half <- max_name_width %/% 2
  start <- substr(labels, 1, half)
  end <- substring(labels, nchar(labels) - half + nchar(ellipsis) + 1)
  ifelse(nchar(labels) > max_name_width, paste0(start, ellipsis, end), labels)
}

widest_inches <- function(labels) {
  max(graphics::strwidth(labels, units = "inches", cex = name_size))
}

# One line, in the margin that `named_rows()` leaves for it.
legend_above <- function(labels, ...) {
  graphics::legend(
    "bottom",
    legend = labels, ..., horiz = TRUE, inset = c(0, 1), xpd = NA, bty = "n", cex = 0.8,
    text.width = max(graphics::strwidth(labels)) # of larger letters, which leaves a gap
  )
}

# The key of an image, in the right margin. Each colour lies between two of the breaks.
colour_bar <- function(colours, breaks) {
  sides <- graphics::grconvertX(graphics::grconvertX(1, "npc", "inches") + c(0.15, 0.35), "inches")
  height_of <- function(values) graphics::grconvertY(0.2 + 0.6 * (values - min(breaks)) / diff(range(breaks)), "npc")
  edges <- height_of(breaks)
  graphics::rect(sides[1], utils::head(edges, -1), sides[2], edges[-1], col = colours, border = colours, xpd = NA)
  ticks <- grDevices::axisTicks(range(breaks), log = FALSE)
  graphics::axis(4, height_of(ticks), format(ticks), pos = sides[2], las = 1, cex.axis = 0.8, lwd = 0, lwd.ticks = 1)
}

# An empty plot with a named row at 1, 2 and so on. Returns the graphical parameters to restore.
named_rows <- function(labels, defaults, ..., has_legend = FALSE) {
  labels <- short_labels(labels)
  # R centres a title in the margin, so it needs twice the legend's room to clear it.
  top <- if (is.null(list(...)[["main"]])) 0.3 + 0.1 * has_legend else 0.6 + 0.4 * has_legend
  previous <- graphics::par(mai = c(0.9, widest_inches(labels) + 0.3, top, 0.3)) # bottom, left, top and right
  canvas(c(defaults, list(y = c(0.5, length(labels) + 0.5), ylab = "", yaxt = "n")), ...)
  # A negative gap keeps R from leaving out names that are close together.
  graphics::axis(2, seq_along(labels), labels, las = 1, cex.axis = name_size, tick = FALSE, gap.axis = -1)
  previous
}

# A line through the estimates, in a shaded interval.
band <- function(x, summary, colour, lty = 1) {
  shade <- grDevices::adjustcolor(colour, alpha.f = 0.2)
  graphics::polygon(c(x, rev(x)), c(summary$lower, rev(summary$upper)), col = shade, border = NA)
  graphics::lines(x, summary$estimate, col = colour, lwd = 2, lty = lty)
}

# A point at each estimate, on a vertical interval.
whiskers <- function(x, summary, colour) {
  graphics::segments(x, summary$lower, x, summary$upper, col = colour)
  graphics::points(x, summary$estimate, pch = solid_circle, col = colour)
}

plot_accumulation <- function(fit, effort, ...) {
  curve <- accumulation(fit, effort)
  axes <- list(
    x = c(0, nrow(curve)),
    y = c(0, max(curve$upper)),
    xlab = "Samples",
    ylab = "Species"
  )
  canvas(axes, ...)
  observed <- curve[!curve$is_forecast, ]
  n_observed <- nrow(observed)
  forecast <- curve[n_observed:nrow(curve), ] # from the last observed point, so that the lines join
  band(observed$effort, observed, blue)
  band(forecast$effort, forecast, orange, lty = 2)
  graphics::points(n_observed, forecast$estimate[1], pch = solid_circle, col = blue)
  graphics::legend("bottomright", c("Observed", "Forecast"), col = c(blue, orange), lty = 1:2, lwd = 2, bty = "n")
  curve
}

plot_gradient <- function(fit, covariate, ...) {
  gradient <- covariate_gradient(fit, covariate, points = gradient_points)
  expected <- richness(fit, gradient, progress = FALSE)
  values <- gradient[[covariate]]
  is_continuous <- nrow(gradient) == gradient_points && !is.character(values) && !is.factor(values)
  axes <- list(y = c(0, max(expected$upper)), xlab = covariate, ylab = "Species per sample")
  if (is_continuous) {
    canvas(c(list(x = range(values), xaxt = "s"), axes), ...)
    band(values, expected, blue)
  } else {
    positions <- seq_along(values)
    canvas(c(list(x = range(positions) + c(-0.5, 0.5), xaxt = "n"), axes), ...)
    whiskers(positions, expected, blue)
    graphics::axis(side = 1, at = positions, labels = as.character(values))
  }
  cbind(gradient, expected[-1]) # less the column of sample ids
}

# The species whose responses lie the most standard deviations from zero, in order of their estimates.
clearest_responses <- function(fit, covariate) {
  design_columns <- rownames(coef(fit))
  if (!isTRUE(covariate %in% design_columns)) {
    fail_on_input(paste("covariate must be one of:", toString(design_columns)))
  }
  fields <- lapply(fit$coefficients, function(values) values[covariate, ])
  responses <- as.data.frame(fields)
  z_scores <- responses$estimate / responses$sd
  clearest <- utils::head(responses[order(-abs(z_scores)), ], max_species_shown)
  clearest[order(clearest$estimate), ]
}

plot_coefficients <- function(fit, covariate, ...) {
  responses <- clearest_responses(fit, covariate)
  axes <- list(x = range(0, responses$lower, responses$upper), xlab = paste("Probit response to", covariate))
  previous <- named_rows(rownames(responses), axes, ...)
  on.exit(graphics::par(previous))
  rows <- seq_len(nrow(responses))
  graphics::abline(v = 0)
  graphics::segments(responses$lower, rows, responses$upper, rows, col = blue)
  graphics::points(responses$estimate, rows, pch = solid_circle, col = blue)
  responses
}

plot_ordination <- function(fit, ...) {
  scores <- ordination(fit)$scores
  canvas(list(x = scores), ...)
  graphics::points(scores, pch = solid_circle, col = blue)
  as.data.frame(scores)
}

plot_frequencies <- function(fit, ...) {
  counts <- frequency_check(fit)
  axes <- list(
    x = c(0.5, nrow(counts) + 0.5),
    y = c(0, max(counts$upper, counts$observed)),
    xlab = "Samples in which a species was found",
    ylab = "Species (bars observed, points expected)"
  )
  canvas(axes, ...)
  half_width <- 0.4
  graphics::rect(
    xleft = counts$presences - half_width,
    ybottom = 0,
    xright = counts$presences + half_width,
    ytop = counts$observed,
    col = sky_blue,
    border = NA
  )
  whiskers(counts$presences, counts, "black")
  counts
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
    fail_on_input("This plot needs a covariate.")
  }
  drawn <- switch(type,
    accumulation = plot_accumulation(x, effort, ...),
    gradient = plot_gradient(x, covariate, ...),
    coefficients = plot_coefficients(x, covariate, ...),
    ordination = plot_ordination(x, ...),
    frequencies = plot_frequencies(x, ...)
  )
  invisible(drawn)
}
