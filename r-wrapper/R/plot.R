# From Okabe and Ito's palette, which colour-blind readers can tell apart.
blue <- "#0072B2"
sky_blue <- "#56B4E9"
orange <- "#D55E00"
grey <- "#999999"

solid_circle <- 19 # as a value of pch
filled_circle <- 21

# Enough for a curve to look smooth.
gradient_points <- 40

# About as many names, and as long, as stay legible on a device of the default size.
max_species_shown <- 30
max_name_width <- 48
name_size <- 0.7
min_named_row_inches <- 0.07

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

# The key of an image, in the right margin beyond `offset` inches. Each colour lies between two of the breaks.
colour_bar <- function(colours, breaks, offset = 0) {
  sides <- graphics::grconvertX(graphics::grconvertX(1, "npc", "inches") + offset + c(0.15, 0.35), "inches")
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

# One panel of a grid, with the traits from the top. Its names go in the outer margin.
trait_panel <- function(panel, has_names, ...) {
  effects <- panel$effects
  rows <- rev(seq_len(nrow(effects)))
  axes <- list(
    x = c(-1, 1) * panel$reach, y = c(0.5, nrow(effects) + 0.5),
    xlab = "", ylab = "", axes = FALSE, yaxs = "i"
  )
  canvas(axes, ...)
  tick <- max(grDevices::axisTicks(c(0, 0.8 * panel$reach), log = FALSE, nint = 2)) # clear of the next panel's
  graphics::axis(1, c(-tick, 0, tick), c(-tick, 0, tick), cex.axis = name_size)
  graphics::abline(h = 0.5)
  striped <- rows[seq_along(rows) %% 2 == 0]
  if (length(striped) > 0) {
    graphics::rect(-panel$reach, striped - 0.5, panel$reach, striped + 0.5, col = "grey96", border = NA)
  }
  colours <- ifelse(effects$lower > 0, orange, ifelse(effects$upper < 0, blue, grey))
  graphics::abline(v = 0)
  graphics::segments(effects$lower, rows, effects$upper, rows, col = colours)
  faces <- ifelse(colours == grey, "white", colours)
  graphics::points(effects$estimate, rows, pch = filled_circle, col = colours, bg = faces, cex = 0.8)
  titles <- c(short_labels(panel$title), panel$remark)
  size <- name_size * min(1, 0.85 * graphics::par("fin")[1] / widest_inches(titles))
  graphics::mtext(titles, line = c(0.9, 0.2), cex = size)
  if (has_names) {
    size <- min(name_size, graphics::par("pin")[2] / length(rows) / graphics::par("cin")[1] * 0.9)
    graphics::mtext(short_labels(effects$label), side = 2, line = 0.3, at = rows, las = 1, cex = size)
  }
}

plot_traits <- function(fit, main = NULL, ...) {
  picture <- call_python("trait_picture", fit = fit$archive)
  panels <- picture$panels
  previous <- graphics::par(c("mfrow", "cex", "omi", "mai", "mgp"))
  on.exit(graphics::par(previous))
  graphics::par(mfrow = picture$grid)
  graphics::par(cex = 1) # which mfrow has made smaller
  left <- widest_inches(short_labels(panels[[1]]$effects$label)) + 0.1
  graphics::par(omi = c(0.5, left, 0.4 * !is.null(main), 0), mai = c(0.3, 0.06, 0.4, 0.06), mgp = c(3, 0.4, 0))
  for (k in seq_along(panels)) {
    trait_panel(panels[[k]], has_names = (k - 1) %% picture$grid[2] == 0, ...)
  }
  graphics::mtext(picture$label, side = 1, line = c(0.2, 1.1), outer = TRUE, cex = 0.8)
  graphics::title(main, outer = TRUE)
  effects <- do.call(rbind, unname(lapply(panels, `[[`, "effects")))
  effects[names(effects) != "label"]
}

# To the right of the heat map: each species if there is room, and otherwise the large taxa.
name_tree_rows <- function(picture, row_inches) {
  size <- row_inches / graphics::par("cin")[1]
  if (has_room_for_names(picture, row_inches)) {
    at <- seq_along(picture$species) - 1
    graphics::mtext(short_labels(picture$species), side = 4, line = 0.2, at = at, las = 1, cex = min(size, name_size))
    return(invisible())
  }
  taxa <- picture$taxa[(picture$taxa$last - picture$taxa$first + 1) * size >= name_size, ]
  if (nrow(taxa) > 0) {
    x <- graphics::grconvertX(graphics::grconvertX(1, "npc", "inches") + 0.04, "inches")
    inset <- 0.015 / row_inches - 0.5 # which parts one taxon's bar from the next
    graphics::segments(x, taxa$first + inset, x, taxa$last - inset, xpd = NA, lend = "butt")
    at <- (taxa$first + taxa$last) / 2
    graphics::mtext(short_labels(taxa$name), side = 4, line = 0.4, at = at, las = 1, cex = name_size)
  }
}

has_room_for_names <- function(picture, row_inches) {
  length(picture$species) > 0 && row_inches >= min_named_row_inches
}

# To the left of the heat map, which starts at 0.
draw_branches <- function(picture, width, row_inches) {
  x_of <- function(depth) -width * (1 - 0.98 * depth)
  thickness <- min(max(20 * row_inches, 0.3), 1)
  tips <- seq_along(picture$tip_depths) - 1
  graphics::segments(x_of(picture$tip_depths), tips, 0, tips, col = "grey85", lwd = thickness / 2)
  branches <- picture$branches
  graphics::segments(x_of(branches$x0), branches$y0, x_of(branches$x1), branches$y1, lwd = thickness, xpd = NA)
  if (length(picture$ranks) > 0) {
    at <- x_of(seq_along(picture$ranks) / (length(picture$ranks) + 1))
    ranks <- short_labels(picture$ranks)
    graphics::mtext(ranks, side = 1, line = 0.4, at = at, las = 2, cex = name_size, col = "grey40")
  }
  if (nzchar(picture$apart)) {
    middle <- (max(which(is.na(picture$responses[[1]]))) - 1 + nrow(picture$responses)) / 2
    graphics::text(x_of(1), middle, picture$apart, adj = 1, cex = name_size, xpd = NA)
  }
}

plot_tree <- function(fit, covariate, ...) {
  picture <- call_python("tree_picture", fit = fit$archive, covariates = covariate)
  responses <- as.matrix(picture$responses)
  n_rows <- nrow(responses)
  n_columns <- ncol(responses)
  covariates <- short_labels(colnames(responses))
  bottom <- widest_inches(c(covariates, short_labels(picture$ranks))) + 0.2
  top <- if (is.null(list(...)[["main"]])) 0.5 else 1.1
  row_inches <- (graphics::par("fin")[2] - bottom - top) / n_rows
  names <- if (has_room_for_names(picture, row_inches)) picture$species else picture$taxa$name
  name_inches <- widest_inches(c("", short_labels(names)))
  previous <- graphics::par(mai = c(bottom, 0.2, top, name_inches + 1.2))
  on.exit(graphics::par(previous))

  width <- max(7, n_columns) * min(n_columns / 3, 1) # of the tree, in columns
  axes <- list(x = c(-width, n_columns), y = c(0, n_rows), ylim = c(n_rows, 0) - 0.5, xlab = "", ylab = "")
  canvas(c(axes, axes = FALSE, xaxs = "i", yaxs = "i"), ...)
  colours <- grDevices::hcl.colors(101, "RdBu", rev = TRUE)
  breaks <- seq(-picture$limit, picture$limit, length.out = length(colours) + 1)
  fills <- colours[findInterval(responses, breaks, all.inside = TRUE)]
  y <- row(responses) - 1
  graphics::rect(col(responses) - 0.98, y - 0.5, col(responses) - 0.02, y + 0.5, col = fills, border = fills, lwd = 0.3)
  graphics::mtext(covariates, side = 1, line = 0.4, at = seq_len(n_columns) - 0.5, las = 2, cex = name_size)
  draw_branches(picture, width, row_inches)
  name_tree_rows(picture, row_inches)
  heading <- c(picture$title, picture$note)
  size <- name_size * min(1.15, (graphics::par("fin")[1] - 0.4) / widest_inches(heading))
  graphics::mtext(heading, line = c(1.2, 0.3), adj = 0, cex = size)
  colour_bar(colours, breaks, name_inches)
  line <- (name_inches + 0.95) / graphics::par("csi")
  graphics::mtext("Probit response per standard deviation", side = 4, line = line, cex = 0.8)

  drawn <- picture$responses
  if (length(picture$species) > 0) drawn <- cbind(species = picture$species, drawn)
  drawn[!is.na(responses[, 1]), , drop = FALSE]
}

#' Plot a fit
#'
#' `"traits"` and `"tree"` show responses to one standard deviation of each design column. A trait's effect is for
#' one standard deviation of a number, or for a level against its reference level. The tree names its species if the
#' device is tall enough, at 14 an inch. Past 400 species, a row is the mean of neighbours. The strongest 1% of
#' responses take the colours at the ends of the key.
#'
#' @param x A fit.
#' @param type The species accumulation curve with its forecast; richness along a `covariate`; the clearest
#'   responses to a design column; samples on the latent factors; or rare species, observed and expected. Also
#'   `"traits"`, for the traits' effects on commonness and on each response, and `"tree"`, for species' responses
#'   along the phylogeny or taxonomy.
#' @param covariate For `"gradient"` a covariate, and for `"coefficients"` a row name of [coef()]. For `"tree"`,
#'   any number of those: by default all but the intercept.
#' @param effort As for [discover()]. By default, as many samples again.
#' @param ... Passed to [plot()].
#' @return What was drawn, as a data frame, invisibly. Bands and bars are 90% intervals.
#' @export
plot.trace_fit <- function(x, type = c("accumulation", "gradient", "coefficients", "ordination", "frequencies"),
                           covariate = NULL, effort = length(x$samples), ...) {
  listed <- eval(formals(plot.trace_fit)$type) # a released default stays as it is, so it lacks the later types
  type <- if (identical(type, listed)) listed[1] else match.arg(type, c(listed, "traits", "tree"))
  if (type %in% c("gradient", "coefficients") && is.null(covariate)) {
    fail_on_input("This plot needs a covariate.")
  }
  drawn <- switch(type,
    accumulation = plot_accumulation(x, effort, ...),
    gradient = plot_gradient(x, covariate, ...),
    coefficients = plot_coefficients(x, covariate, ...),
    ordination = plot_ordination(x, ...),
    frequencies = plot_frequencies(x, ...),
    traits = plot_traits(x, ...),
    tree = plot_tree(x, covariate, ...)
  )
  invisible(drawn)
}
