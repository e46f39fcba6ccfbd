located <- cbind(
  simulated$XData,
  x = rep(c(0, 100, 200), each = 10) + 1:30, y = 1:30 %% 4, date = as.Date("2020-12-20") + rep(9:0, 3)
)

test_that("folds can be blocks of space, or periods", {
  need(pytrace_status()$ready, "Python is not set up")
  blocked <- cross_validate(simulated$Y, ~depth, located, blocks = c("x", "y"), folds = 3, seed = 1)
  expect_identical(rle(as.vector(blocked$fold))$lengths, rep(10L, 3))
  later <- cross_validate(simulated$Y, ~depth, located, after = "date", folds = 1, seed = 1)
  is_late <- located$date >= as.Date("2020-12-25")
  expect_equal(as.vector(later$fold), as.numeric(is_late))
  expect_true(all(is.na(later$predicted[!is_late, ])))
  expect_gt(mean(evaluate_fit(later)$auc, na.rm = TRUE), 0.5)
  expect_error(cross_validate(simulated$Y, ~depth, located, blocks = c("x", "z")), "no column 'z'")
})

test_that("a fit is cross-validated with its own formula and options", {
  fit <- suppressWarnings(fit_of(XData = located, XFormula = ~depth, factors = 1))
  expect_equal(
    cross_validate(fit, blocks = c("x", "y"), folds = 2, seed = 1),
    cross_validate(simulated$Y, ~depth, located, blocks = c("x", "y"), folds = 2, factors = 1, draws = 100, seed = 1)
  )
  expect_error(cross_validate(fit, ~site), "its own data and formula")
  expect_true(all(c("richness in space", "composition in time") %in% rownames(check_fit(fit))))
})
