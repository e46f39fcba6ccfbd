test_that("levels, factors, traits and taxonomy work from R, and survive the archive", {
  species <- colnames(simulated$Y)
  taxonomy <- data.frame(family = rep_len(c("A", "B", NA), length(species)), row.names = species)
  traits <- data.frame(size = sin(seq_along(species)), row.names = species)
  fit <- fit_of(
    XFormula = ~ depth + (1 | site), factors = c(sample = 2), taxonomy = taxonomy, ranks = "family",
    TrData = traits, TrFormula = ~size
  )
  fit <- read_trace(write_trace(fit, tempfile(fileext = ".nc")))
  expect_identical(dimnames(trace_draws(fit)$trait_effect)[3:4], list(trait = "size", covariate = "depth"))
  expect_identical(dim(ordination(fit)$scores), c(30L, 2L))
  expect_gt(min(eigen(associations(fit)$estimate)$values), 0)
  expect_equal(unname(colSums(variance_partition(fit))), rep(1, length(species)))
  expect_equal(rowSums(discover(fit, 4, by = "family")$estimate), setNames(discover(fit, 4)$estimate, 1:4))
  known <- (simulated$Y > 0)[1:2, 1:20]
  expect_equal(predict(fit, simulated$XData[1:2, ], given = known)[, 1:20], known * 1, ignore_attr = TRUE)
})

test_that("a fit can be judged and tabulated from R", {
  fit <- fit_of()
  checked <- cross_validate(simulated$Y, ~depth, simulated$XData, by = "site", folds = 3, seed = 1)
  expect_true(all(tapply(checked$fold, simulated$XData$site, sd) == 0))
  expect_gt(mean(evaluate_fit(fit)$auc, na.rm = TRUE), mean(evaluate_fit(checked)$auc, na.rm = TRUE))
  expect_equal(sd(residuals(fit)), 1, tolerance = 0.1)
  expect_lt(trace_waic(fit)$elpd, 0)
  along <- covariate_gradient(fit, "depth", others = list(site = "lower"))
  expect_identical(unique(along$site), "lower")
  expect_gt(cor(along$depth, richness(fit, along)$estimate), 0.9)
  expect_gt(subset(richness_effects(fit), covariate == "depth")$lower, 1)
  expect_identical(rarest_species(fit, 3)$presences, rep(1L, 3))
})

test_that("plots draw what they return, and a report is written", {
  fit <- fit_of(factors = 2)
  pdf(NULL)
  on.exit(dev.off())
  expect_identical(as.character(plot(fit, "gradient", "site")$site), levels(simulated$XData$site))
  expect_identical(nrow(plot(fit, "gradient", "depth")), 40L)
  drawn <- plot(fit, "coefficients", "depth")
  expect_equal(drawn$estimate, unname(coef(fit)["depth", rownames(drawn)]))
  expect_identical(dim(plot(fit, "ordination")), c(30L, 2L))
  expect_identical(plot(fit, "frequencies"), frequency_check(fit))
  expect_match(readLines(trace_report(fit, tempfile(fileext = ".html"))), "<h2>Methods", all = FALSE)
})

test_that("smooths, depth and checks work from R, and survive the archive", {
  deep <- simulated$Y[rowSums(simulated$Y) > 0, ]
  fit <- suppressWarnings(fit_of(deep, simulated$XData[rownames(deep), ], ~ s(depth) + log(total_count)))
  fit <- read_trace(write_trace(fit, tempfile(fileext = ".nc")))
  curve <- richness_curve(fit, "total_count")
  expect_gte(min(curve$total_count), min(rowSums(deep)))
  expect_gt(cor(curve$total_count, curve$estimate), 0.9)
  at_median <- data.frame(depth = 0, total_count = median(rowSums(deep)))
  expect_warning(assumed <- richness(fit, at_median["depth"]), "no total_count", class = "trace_warning")
  expect_equal(assumed$estimate, richness(fit, at_median)$estimate)
  checks <- check_fit(fit_of())
  expect_type(checks$ok, "logical")
  expect_true("richness along depth" %in% rownames(checks))
})

test_that("a filtered table and a plan's advantage reach R", {
  kept <- simulated$Y[, colSums(simulated$Y > 0) >= 2]
  widths <- vapply(list(fit_of(), fit_of(kept, min_prevalence = 2)), function(fit) {
    with(discover(fit, 30)[30, ], upper - lower)
  }, numeric(1))
  expect_gt(widths[2], widths[1])
  planned <- plan_samples(fit_of(), simulated$XData, budget = 5)
  expect_true(all(planned$advantage_lower < planned$advantage_upper))
})
