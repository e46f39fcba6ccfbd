test_that("a temporal term takes dates, gives its range in days, and survives saving", {
  set.seed(1)
  days <- sort(sample(400, 60))
  samples <- data.frame(date = as.Date("2024-01-01") + days)
  presences <- outer(sin(days / 40), rep(0.8, 80)) + rep(rnorm(80, -1), each = 60) > rnorm(60 * 80)
  colnames(presences) <- paste0("sp", 1:80)
  fit <- suppressWarnings(trace_fit(presences + 0, XFormula = ~ temporal(date), XData = samples, seed = 1))

  # The wave's correlation, cos(lag / 40), is 1 / e after 48 days.
  range <- median(trace_draws(fit)$temporal_range)
  expect_gt(range, 48 / 4)
  expect_lt(range, 48 * 4)

  new <- data.frame(date = as.Date("2024-01-01") + c(63, 188))
  expected <- richness(fit, new)
  expect_gt(expected$lower[1], expected$upper[2])
  expect_equal(richness(read_trace(write_trace(fit, tempfile(fileext = ".nc"))), new), expected)
  expect_true("temporal(date)" %in% rownames(variance_partition(fit)))
})
