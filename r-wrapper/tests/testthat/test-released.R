# Each file holds a simulated `fit` that a release saved with saveRDS(), and what that release made of it.
for (path in list.files(test_path("released"), full.names = TRUE)) {
  test_that(paste(basename(path), "gives the answers that it gave"), {
    need(pytrace_status()$ready, "Python is not set up")
    saved <- readRDS(path)
    expect_identical(coef(saved$fit), saved$coefficients)
    expect_output(print(saved$fit), "TRACE fit of")
    expect_equal(predict(saved$fit), saved$fitted, tolerance = 1e-8)
    expect_equal(predict(saved$fit, saved$newdata), saved$predicted, tolerance = 1e-8)
    expect_equal(trace_draws(saved$fit, names(saved$draws)), saved$draws, tolerance = 1e-8)

    reopened <- read_trace(write_trace(saved$fit, tempfile(fileext = ".nc")))
    expect_equal(coef(reopened), saved$coefficients, tolerance = 1e-8)
    expect_true(all(names(saved$fit) %in% names(fit_of())))
  })
}
