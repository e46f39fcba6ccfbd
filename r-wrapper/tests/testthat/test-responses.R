# Simulated: 40 species that peak along ph, of which the first 25 like light and the others shun it.
planted <- local({
  set.seed(2)
  samples <- data.frame(ph = runif(150, 3, 8), light = rnorm(150))
  samples$day <- as.Date("2020-01-01") + round(20 * samples$ph)
  optima <- runif(40, 5, 6)
  logit <- 0.5 - outer(samples$ph, optima, "-")^2 + outer(samples$light, rep(c(1.5, -1.5), c(25, 15)))
  present <- matrix(rbinom(length(logit), 1, plogis(logit)), 150, dimnames = list(NULL, paste0("sp", 1:40)))
  list(Y = present, XData = samples, optima = optima)
})

planted_fit <- function(formula) suppressWarnings(fit_of(planted$Y, planted$XData, formula))

test_that("niches gives a row for each species, and plots the best known", {
  found <- niches(planted_fit(~ poly(ph, 2) + light), "ph")
  expect_named(found, c("species", "optimum", "lower", "upper", "breadth", "support", "levels_off"))
  expect_identical(found$species, colnames(planted$Y))
  expect_gt(mean(!is.na(found$optimum)), 0.8)
  expect_lt(mean(abs(found$optimum - planted$optima), na.rm = TRUE), 0.2)
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  shown <- plot(found)
  expect_identical(nrow(shown), 30L)
  expect_false(is.unsorted(shown$optimum))
})

test_that("an optimum along dates is a date", {
  found <- niches(planted_fit(~ s(day) + light), "day")
  expect_s3_class(found$optimum, "Date")
  expect_lt(mean(abs(as.numeric(found$optimum - as.Date("2020-01-01")) - 20 * planted$optima), na.rm = TRUE), 4)
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  expect_identical(nrow(plot(stats::na.omit(found)[1:3, ])), 3L)
})

test_that("a straight line has no optimum, and an unknown covariate is named", {
  fit <- planted_fit(~ ph + light)
  expect_warning(found <- niches(fit, "ph"), "s(ph)", fixed = TRUE)
  expect_true(all(is.na(found$optimum)))
  expect_error(plot(found), "No species has an optimum")
  expect_error(niches(fit, "depth"), "no covariate 'depth'.*'light'")
})

test_that("communities has species in columns, and honours k", {
  fit <- planted_fit(~ poly(ph, 2) + light)
  groups <- communities(fit)
  expect_identical(colnames(groups$membership), colnames(planted$Y))
  expect_equal(unname(colSums(groups$membership)), rep(1, 40))
  expect_identical(unname(apply(groups$membership, 2, which.max)), rep(1:2, c(25, 15)))
  expect_identical(unname(sign(groups$response[, "light"])), c(1, -1))
  expect_output(print(groups), "2: 15 species")
  one <- communities(fit, k = 1)
  expect_identical(dim(one$membership), c(1L, 40L))
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  expect_identical(dim(plot(one)), c(1L, 3L))
  expect_error(communities(fit, k = 0), "whole number")
})
