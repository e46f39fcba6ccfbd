test_that("every kind of table gives the same fit", {
  need_packages("Matrix", "tibble", "phyloseq")
  expected <- coef(fit_of())
  Y <- simulated$Y
  tibbles <- lapply(list(Y, simulated$XData), tibble::as_tibble)
  sparse <- Matrix::Matrix(Y, sparse = TRUE)
  bundle <- phyloseq::phyloseq(phyloseq::otu_table(t(Y), TRUE), phyloseq::sample_data(simulated$XData))
  expect_identical(coef(fit_of(as.data.frame(Y))), expected)
  expect_identical(coef(fit_of(Y > 0)), expected)
  expect_identical(coef(fit_of(sparse)), expected)
  expect_identical(coef(fit_of(methods::as(sparse, "TsparseMatrix"))), expected)
  expect_identical(coef(fit_of(tibbles[[1]], tibbles[[2]])), expected)
  expect_identical(coef(fit_of(bundle, NULL)), expected)
  expect_identical(coef(fit_of(XData = simulated$XData[30:1, ])), expected)
})

test_that("automatic row names follow a shuffle", {
  Y <- data.frame(simulated$Y, row.names = NULL, check.names = FALSE)
  XData <- data.frame(simulated$XData, row.names = NULL)
  expect_warning(y_shuffled <- fit_of(Y[30:1, ], XData), "matched by number")
  expect_warning(x_shuffled <- fit_of(Y, XData[30:1, ]), "matched by number")
  expect_equal(coef(y_shuffled), coef(fit_of()))
  expect_equal(coef(x_shuffled), coef(fit_of()))
})

test_that("levels, their order and accents cross intact", {
  XData <- transform(simulated$XData, wet = depth > 0, day = as.Date("2024-05-01") + 1:30, unused = NA)
  XData$grade <- ordered(rep(c("low", "mid", "top"), each = 10))
  XData$scaled <- scale(XData$depth)
  formula <- ~ site + wet + day + grade + scaled
  estimates <- coef(fit_of(XData = XData, XFormula = formula))
  expect_identical(rownames(estimates), colnames(model.matrix(formula, XData)))
  expect_identical(colnames(estimates), colnames(simulated$Y))
  latin <- simulated$Y
  colnames(latin) <- iconv(colnames(latin), "UTF-8", "latin1")
  expect_identical(colnames(coef(fit_of(latin))), colnames(simulated$Y))
})

test_that("NA means not assessed in every type", {
  holed <- simulated$Y
  holed[10:30, 1] <- NA
  for (Y in list(holed, holed > 0, holed * 1.0)) {
    expect_gt(mean(predict(fit_of(Y, missing = "unassessed"))[, 1]), 0.6)
  }
  expect_lt(mean(predict(fit_of())[, 1]), 0.5)
})

test_that("errors and advice are plain conditions", {
  XData <- simulated$XData
  XData$count <- c(1:3, NA, 5:30)
  expect_error(fit_of(XData = XData, XFormula = ~count), "'count' is missing.*'s4'", class = "trace_input_error")
  expect_error(fit_of(t(simulated$Y)), "samples in columns", class = "trace_input_error")
  expect_error(fit_of(nChains = 2), "no argument 'nChains'", class = "trace_input_error")
  expect_error(fit_of(1:5), "must be a data frame or a matrix", class = "trace_input_error")
  expect_warning(fit_of(XFormula = ~ depth + I(2 * depth)), "collinear", class = "trace_warning")
})

test_that("surveys are read from files", {
  need_packages("Matrix")
  expected <- coef(fit_of(XFormula = ~depth))
  files <- tempfile(fileext = c(".csv", ".csv"))
  write.csv2(t(simulated$Y), files[1], fileEncoding = "UTF-8")
  write.csv(simulated$XData, files[2], fileEncoding = "UTF-8")
  survey <- read_survey(files[1], files[2])
  expect_equal(as.matrix(survey$Y), (simulated$Y > 0) * 1)
  expect_equal(coef(fit_of(survey, NULL, ~depth)), expected)
})
