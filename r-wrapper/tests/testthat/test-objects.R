# The sample table as Python understood it. Times come back as dates with a fraction of a day.
samples_read <- function(...) {
  need(pytrace_status()$ready, "Python is not set up")
  file <- tempfile(fileext = ".csv")
  writeLines(c("sample,OTU_1,OTU_2", "a,1,0", "b,0,2", "c,3,4"), file)
  table <- data.frame(row.names = c("a", "b", "c"))
  for (name in ...names()) table[[name]] <- list(...)[[name]]
  read_survey(file, table)$XData
}

test_that("times keep the day on their own clock, or on the session's", {
  before <- Sys.getenv("TZ", unset = NA)
  on.exit(if (is.na(before)) Sys.unsetenv("TZ") else Sys.setenv(TZ = before))
  samples_read(x = 1:3) # so that Python starts before the zone changes
  Sys.setenv(TZ = "Pacific/Auckland")
  clock <- c("2012-06-06 23:30", "2012-12-07 00:30", NA)
  found <- samples_read(
    denver = as.POSIXct(clock, "America/Denver"), here = as.POSIXct(clock), fields = as.POSIXlt(clock, "Asia/Tokyo")
  )
  for (column in found) expect_identical(format(column, "%F"), c("2012-06-06", "2012-12-07", NA))
})

test_that("odd columns are read, or named", {
  found <- samples_read(region = addNA(factor(c("NA", NA, "EU"))), n = list(1, NULL, 3))
  expect_identical(as.character(found$region), c("NA", NA, "EU"))
  expect_identical(found$n, c(1, NA, 3))
  expect_warning(found <- samples_read(day = .Date(c(1, Inf, 3))), "infinite")
  expect_identical(found$day, .Date(c(1, NA, 3)))
  expect_warning(found <- samples_read(x = 1:3, many = list(1:2, 3, 4)), "'many'.*left out")
  expect_named(found, "x")
})

test_that("any class of matrix gives the same fit", {
  Y <- simulated$Y
  at <- which(Y > 0, arr.ind = TRUE)
  slam <- list(i = at[, 1], j = at[, 2], v = Y[at], nrow = nrow(Y), ncol = ncol(Y), dimnames = dimnames(Y))
  wanted <- coef(fit_of(Y))
  expect_identical(coef(fit_of(structure(slam, class = "simple_triplet_matrix"))), wanted)
  expect_identical(coef(fit_of(as.table(Y))), wanted)
  expect_identical(coef(fit_of(structure(Y * 2^-1074, class = "integer64"))), wanted)
})

test_that("an Hmsc model's offset can be fitted, and what cannot be is named", {
  model <- hmsc_model(Loff = simulated$Y * 0 + seq_len(nrow(simulated$Y)) / 100, XRRRData = simulated$XData)
  need(pytrace_status()$ready, "Python is not set up")
  expect_warning(
    expect_warning(fit <- trace_fit(model, ~ offset(Loff), seed = 1), "model, .~offset\\(Loff"),
    "not carried over.*XRRR"
  )
  expect_identical(coef(fit), coef(trace_fit(model$Y, ~ offset(o), data.frame(o = model$Loff[, 1]), seed = 1)))
})
