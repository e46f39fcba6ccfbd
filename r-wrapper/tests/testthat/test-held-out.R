test_that("blanked rows are predicted as new samples, and are not counted", {
  need(pytrace_status()$ready, "Python is not set up")
  need_packages("ncdf4", "jsonlite")
  Y <- simulated$Y
  Y[c(2, 5), ] <- NA
  XData <- simulated$XData
  XData$depth[5] <- NA
  fit <- suppressWarnings(fit_of(Y, XData), classes = "trace_warning")
  clean <- fit_of(Y[-c(2, 5), ], XData[-c(2, 5), ])
  file <- tempfile(fileext = ".nc")
  write_trace(fit, file)
  for (each in list(fit, read_trace(file))) {
    predicted <- predict(each)
    expect_equal(each$samples, rownames(Y))
    expect_equal(rownames(predicted), rownames(Y))
    expect_equal(predicted[2, ], predict(clean, XData[2, ])[1, ])
    expect_true(all(is.na(predicted[5, ])))
    expect_equal(richness(each)$sample, rownames(Y))
    expect_equal(dim(residuals(each)), dim(predicted))
    expect_equal(dim(simulate(each, seed = 1)$sim_1), dim(predicted))
    expect_equal(dim(trace_draws(each, "sample_effect")$sample_effect)[3], nrow(Y))
    expect_equal(accumulation(each), accumulation(clean))
  }
})
