test_that("results have Hmsc's shapes", {
  fit <- fit_of()
  new <- simulated$XData[3, ]
  species <- ncol(simulated$Y)
  expect_identical(unname(dimnames(predict(fit))), dimnames(simulated$Y))
  expect_gt(cor(colMeans(predict(fit)), colMeans(simulated$Y > 0)), 0.98)
  expect_identical(dim(predict(fit, new, draws = 1)), c(1L, species, 1L))
  expect_identical(dim(coef(fit, "support")), c(4L, species))
  expect_equal(with(richness(fit, new), estimate - unseen), sum(predict(fit, new)))
  forecast <- discover(fit, 5)
  expect_named(forecast, c("effort", "estimate", "sd", "lower", "upper"))
  expect_identical(dim(attr(forecast, "draws")), c(5L, 1000L))
  expect_identical(discover(fit, new)$sample, "s3")
  expect_output(print(fit), "30 samples")
  expect_output(print(summary(fit)), "New species to expect")
})

test_that("set.seed governs what was given no seed", {
  draw <- function(seed) {
    set.seed(seed)
    fit <- fit_of(seed = NULL)
    list(trace_draws(fit), simulate(fit))
  }
  expect_identical(draw(5), draw(5))
  expect_false(any(mapply(identical, draw(5), draw(6))))
})

test_that("draws go into coda and posterior", {
  need_packages("coda", "posterior")
  fit <- fit_of(chains = 2)
  chains <- coda::as.mcmc.list(fit, c("gamma", "beta"))
  expect_identical(c(coda::nchain(chains), coda::niter(chains)), c(2L, 100L))
  slopes <- colMeans(as.matrix(chains))[sprintf("beta[%s,depth]", colnames(simulated$Y))]
  expect_lt(max(abs(slopes - coef(fit)["depth", ]) / coef(fit, "sd")["depth", ]), 0.35)
  draws <- posterior::as_draws(fit)
  expect_true("nu[depth]" %in% posterior::variables(draws))
  expect_equal(as.vector(draws[, 2, "gamma"]), as.vector(chains[[2]][, "gamma"]))
})

test_that("vegan and corrplot take the results", {
  need_packages("vegan", "corrplot")
  fit <- fit_of()
  pdf(NULL)
  on.exit(dev.off())
  richnesses <- sapply(simulate(fit, 50, seed = 1), vegan::specnumber)
  expect_equal(mean(richnesses), mean(rowSums(predict(fit))), tolerance = 0.05)
  curve <- as_specaccum(fit, 20)
  expect_equal(curve$richness[1:30], suppressWarnings(vegan::specaccum(simulated$Y))$richness)
  plot(curve, ci.type = "polygon")
  expect_gt(par("usr")[2], 49)
  found <- associations(fit, species = colSums(simulated$Y > 0) > 5, omega = 1)
  expect_equal(corrplot::corrplot(found$estimate)$corr, found$estimate)
  expect_identical(nrow(associated_pairs(found)), sum(upper.tri(found$lower) & found$lower * found$upper > 0))
  groups <- setNames(rep("all", ncol(simulated$Y)), colnames(simulated$Y))
  expect_equal(association_shares(found, groups)$pairs, choose(nrow(found$estimate), 2))
  expect_identical(nrow(plot(fit)), 60L)
})

test_that("planning works from R", {
  fit <- fit_of()
  candidates <- transform(simulated$XData, price = rep(1:3, 10))
  chosen <- plan_samples(fit, candidates, budget = 8, costs = "price")
  expect_lte(sum(candidates[rownames(chosen), "price"]), 8)
  expect_equal(chosen$cumulative, discover(fit, candidates[rownames(chosen), ])$estimate)
  goal <- sample_coverage(fit, 10)$estimate[11]
  expect_identical(effort_needed(fit, coverage = goal - 1e-9)$estimate, 10)
  expect_gte(species_pool(fit)$lower, ncol(simulated$Y))
  expect_identical(frequency_check(fit)$observed[1], sum(colSums(simulated$Y > 0) == 1))
  local <- discover(fit, 3, relative_to = simulated$XData$site == "upper")
  expect_gt(local$estimate[3], discover(fit, 3)$estimate[3])
  scores <- backtest(simulated$Y, ~depth, simulated$XData, splits = 2, seed = 1)$scores
  expect_identical(rownames(scores)[1:2], c("pytrace", "Chao2"))
})
