test_that("dissimilarities add up, and convert to a dist with labels", {
  fit <- fit_of()
  new <- data.frame(site = c("upper", "\u00d6land", "lower"), depth = c(-1, 0, 1), row.names = c("a", "\u00e9", "c"))
  between <- dissimilarity(fit, new, index = "jaccard")
  expect_equal(between$turnover + between$nestedness, between$estimate)
  expect_true(all(between$lower <= between$estimate & between$estimate <= between$upper))
  distances <- as.dist(between)
  expect_s3_class(distances, "dist")
  expect_equal(labels(distances), rownames(new))
  expect_equal(as.vector(distances), between$estimate[lower.tri(between$estimate)])
  expect_equal(as.matrix(between), between$estimate)
  expect_output(print(between), "Jaccard dissimilarity of 3 samples")
  expect_error(dissimilarity(fit, new, index = "bray"), "sorensen", class = "trace_input_error")
})

test_that("vegan takes the dissimilarities, whose mean is near that of its own", {
  need_packages("vegan")
  between <- dissimilarity(fit_of())
  distances <- as.dist(between)
  expect_equal(rownames(vegan::wcmdscale(distances, k = 2)), rownames(simulated$Y))
  expect_equal(nrow(vegan::meandist(distances, simulated$XData$site)), 3)
  expect_lt(abs(mean(distances) - mean(vegan::vegdist(simulated$Y, binary = TRUE))), 0.03)
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  expect_setequal(rownames(plot(between, "turnover")), rownames(simulated$Y))
})

test_that("a group's richness is vegan's exact rarefaction within its samples", {
  need_packages("vegan")
  fit <- fit_of()
  groups <- trace_diversity(fit, "site", effort = 4)
  expect_equal(groups$site, levels(simulated$XData$site))
  exact <- function(rows) suppressWarnings(vegan::specaccum(rows, "exact"))$richness[4]
  expect_equal(groups$estimate, unname(sapply(split(as.data.frame(simulated$Y), simulated$XData$site), exact)))
  by_default <- trace_diversity(fit, "site")
  expect_equal(by_default$coverage, rep(by_default$coverage[1], 3))
  expect_equal(trace_diversity(fit, effort = 30)$estimate, ncol(simulated$Y))
  expect_error(trace_diversity(fit, "habitat"), "'site', 'depth'", class = "trace_input_error")
  expect_error(trace_diversity(fit, "site", 0.9, 5), "not both", class = "trace_input_error")
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  expect_identical(plot(by_default), by_default)
  expect_equal(nrow(plot(trace_diversity(fit))), 1)
})

test_that("by is one column, as a name or a formula", {
  fit <- fit_of()
  expect_identical(trace_diversity(fit, ~site, effort = 4), trace_diversity(fit, "site", effort = 4))
  for (by in list(~ site + depth, depth ~ site, ~ log(depth), simulated$XData$site, c("site", "depth"), 1, NA)) {
    expect_error(trace_diversity(fit, by), "^by must be the name of one column.{0,60}$", class = "trace_input_error")
  }
})
