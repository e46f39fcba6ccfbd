# The words that the code draws, each with its height above the foot of the page, in points.
drawn_text <- function(code, ...) {
  path <- tempfile(fileext = ".pdf")
  grDevices::pdf(path, compress = FALSE, useKerning = FALSE, ...)
  tryCatch(code, finally = grDevices::dev.off())
  lines <- readLines(path, warn = FALSE, encoding = "latin1")
  parts <- do.call(rbind, regmatches(lines, regexec("([0-9.]+) Tm \\((.*)\\) Tj$", lines)))
  stats::setNames(as.numeric(parts[, 2]), parts[, 3])
}

peaks <- structure(
  data.frame(species = c("a", "b"), optimum = 1:2, lower = 0:1, upper = 2:3, breadth = 2),
  class = c("trace_niches", "data.frame")
)

test_that("a title lies clear above the legend", {
  groups <- structure(
    data.frame(site = c("a", "b"), estimate = 5, lower = 4, upper = 6, observed = 5, is_forecast = FALSE),
    class = c("trace_diversity", "data.frame")
  )
  heights <- drawn_text(plot(groups, main = "Dune"))
  expect_gt(heights[["Dune"]], heights[["Rarefied"]] + 12)
  expect_gt(heights[["a"]], heights[["b"]])
  heights <- drawn_text(plot(peaks, main = "Dune"))
  expect_gt(heights[["Dune"]], heights[["Its interval"]] + 12)
})

test_that("the niches' bars are explained", {
  expect_true(all(c("Optimum", "Its interval", "Breadth") %in% names(drawn_text(plot(peaks)))))
})

test_that("a long label keeps both ends, and a hash its start", {
  peaks$species <- c(paste0(strrep("a", 40), strrep("z", 40)), strrep("0123456789abcdef", 2))
  shortened <- c(paste0(strrep("a", 24), "...", strrep("z", 21)), "0123456789")
  expect_true(all(shortened %in% names(drawn_text(plot(peaks)))))
  peaks$species <- c(strrep("x", 48), "0123456789abcdef")
  expect_true(all(peaks$species %in% names(drawn_text(plot(peaks)))))
})

test_that("the key of the dissimilarities has round ticks that rise", {
  among <- function(...) {
    estimate <- as.matrix(structure(c(...), Size = 3, Labels = c("a", "b", "c"), class = "dist"))
    structure(list(estimate = estimate), class = "trace_dissimilarity", title = "index")
  }
  ticks <- function(heights) heights[grepl("^[0-9.]+$", names(heights))]
  key <- ticks(drawn_text(plot(among(0.23, 0.41, 0.67))))
  expect_named(key, c("0.2", "0.3", "0.4", "0.5", "0.6", "0.7"))
  expect_false(is.unsorted(key))
  expect_named(ticks(drawn_text(plot(among(0.3, 0.4, 0.5), zlim = c(0.13, 0.57)))), c("0.2", "0.3", "0.4", "0.5"))
  expect_gt(length(ticks(drawn_text(plot(among(0, 0, 0))))), 1)
})

test_that("the traits' picture shows each effect per standard deviation, and leaves the device as it was", {
  species <- colnames(simulated$Y)
  traits <- data.frame(size = 100 * sin(seq_along(species)), guild = rep_len(c("a", "b"), length(species)))
  rownames(traits) <- species
  fit <- fit_of(XFormula = ~ site + depth, TrData = traits, TrFormula = ~ size + guild)
  words <- names(drawn_text({
    before <- graphics::par("mfrow", "mai", "omi", "cex")
    drawn <- plot(fit, "traits", main = "Dune")
    expect_identical(graphics::par("mfrow", "mai", "omi", "cex"), before)
  }))
  expect_identical(setdiff(c("Dune", "Commonness", "depth", "size", "guild: b vs a"), words), character())
  spread <- function(x) sqrt(mean((x - mean(x))^2))
  draws <- trace_draws(fit)$trait_effect[, , "size", "depth"] * spread(traits$size) * spread(simulated$XData$depth)
  row <- drawn[drawn$trait == "size" & drawn$covariate %in% "depth", ]
  expect_equal(c(row$estimate, row$lower), c(mean(draws), stats::quantile(draws, 0.05, names = FALSE)))
  expect_error(plot(fit_of(), "traits"), "no traits", class = "trace_input_error")
})

test_that("the tree's picture names its species from the top, in ape's order", {
  tree <- simulated_tree()
  fit <- fit_of(phyloTree = tree)
  heights <- drawn_text(drawn <- plot(fit, "tree", covariate = "depth"), height = 12)
  tips <- ape::reorder.phylo(tree, "cladewise")$edge[, 2]
  tips <- tree$tip.label[tips[tips <= length(tree$tip.label)]]
  expect_identical(drawn$species, tips)
  depth <- simulated$XData$depth
  expect_equal(drawn$depth, unname(coef(fit)["depth", tips]) * sqrt(mean((depth - mean(depth))^2)))
  plain <- grep("^sp", tips, value = TRUE)
  expect_false(is.unsorted(-heights[plain], strictly = TRUE))
  expect_match(names(heights), "Phylogenetic signal", all = FALSE)
  expect_error(plot(fit, "tree", covariate = "dept"), "no design column", class = "trace_input_error")
})
