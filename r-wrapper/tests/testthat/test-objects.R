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

test_that("times come back as the same instants in the same zones", {
  for (zone in c("America/Denver", "UTC+2", "ABC-5:45")) {
    times <- .POSIXct(c(1352014200, 1352017800.25, NA), zone) # Denver's clocks showed 01:30 twice that night
    times <- times[c(1, 2, 2)] + c(0, 0, 3600)
    for (found in samples_read(ct = times, lt = as.POSIXlt(times))) {
      expect_equal(as.numeric(found), as.numeric(times), tolerance = 1e-14)
      expect_identical(format(found, "%F %T"), format(times, "%F %T"))
    }
  }
})

test_that("a prediction depends on the instant, and not on its zone", {
  instants <- 1338000000 + 3600 * 7 * rep(1:10, 3)
  in_zone <- function(zone) {
    data.frame(when = .POSIXct(instants, zone), visit = .POSIXct(instants, zone), row.names = rownames(simulated$Y))
  }
  fit_in <- function(zone) fit_of(XData = in_zone(zone), XFormula = ~ when + (1 | visit))
  in_utc <- fit_in("UTC") # which is how the release saved any time
  wanted <- predict(in_utc, in_zone("UTC"))
  file <- write_trace(fit_in("America/Denver"), tempfile(fileext = ".nc"))
  for (fit in list(in_utc, read_trace(file))) {
    for (zone in c("America/Denver", "Asia/Tokyo")) expect_equal(predict(fit, in_zone(zone)), wanted)
  }
  expect_identical(attr(call_method(fit, "richness_curve", covariate = "when")$when, "tzone"), "America/Denver")

  need_packages("terra")
  grid <- terra::rast(nrows = 1, ncols = 2)
  map_at <- function(fit, time) terra::values(trace_map(fit, grid, constants = list(when = time)))
  expect_equal(map_at(fit, in_zone("Asia/Tokyo")$when[4]), map_at(in_utc, in_zone("UTC")$when[4]))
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
  expect_match(advice_of(fit <- trace_fit(model, ~ offset(Loff), seed = 1)), "not carried over.*XRRR")
  expect_identical(coef(fit), coef(trace_fit(model$Y, ~ offset(o), data.frame(o = model$Loff[, 1]), seed = 1)))
})

test_that("the parts of an Hmsc model that go unused are named, and no others", {
  model <- hmsc_model(XFormula = ~depth)
  expect_match(advice_of(fit <- trace_fit(model, seed = 1)), "~ 1 does not.*covariates \\(depth\\).*model, '~depth'")
  expect_identical(coef(fit), coef(trace_fit(model$Y, seed = 1)))
  expect_match(advice_of(cross_validate(model, folds = 2, seed = 1)), "covariates \\(depth", all = FALSE)
  expect_length(advice_of(trace_fit(model, ~site, seed = 1)), 0)

  model$studyDesign <- data.frame(plot = factor(rep(1:6, 5)))
  model$ranLevels <- list(plot = list(xDim = 0))
  model$TrData <- data.frame(size = seq_len(ncol(model$Y)) %% 7)
  model$TrFormula <- ~size
  expect_match(advice_of(trace_fit(model, ~depth, seed = 1)), "model's term \\(1 \\| plot\\), TrFormula\\. ")
  followed <- advice_of(trace_fit(model, ~ depth + (1 | plot), TrFormula = ~size, seed = 1))
  expect_false(any(grepl("Hmsc", followed)))
})

test_that("a covariate among the counts is pointed out", {
  Y <- cbind(simulated$Y, pH = seq(4.1, 7, 0.1))
  expect_match(advice_of(fit_of(Y)), "'pH' of Y look like covariates", all = FALSE)
  expect_match(advice_of(fit_of(as.data.frame(Y))), "'pH' of Y look like covariates", all = FALSE)
})

test_that("annotations may be several, one or none, and a reading is not questioned again", {
  file <- tempfile(fileext = ".csv")
  write.csv(cbind(simulated$Y, a = seq(4.1, 7, 0.1), b = 1:30), file, fileEncoding = "UTF-8")
  need(pytrace_status()$ready, "Python is not set up")
  expect_named(read_survey(file, annotations = c("a", "b"))$XData, c("a", "b"))
  expect_named(suppressWarnings(read_survey(file, annotations = "b"))$XData, "b")
  for (none in list("", character())) {
    expect_warning(survey <- read_survey(file, annotations = none), "annotations = c(...).", fixed = TRUE)
    expect_identical(colnames(survey$Y), c(colnames(simulated$Y), "a", "b"))
  }
  expect_false(any(grepl("look like", advice_of(fit_of(survey)))))
})

test_that("options in messages are spelt in R, and work as spelt", {
  file <- tempfile(fileext = ".csv")
  writeLines(c("sample,species,depth,height", "a,oak,0,2", "a,ash,3,1", "b,oak,2,0", "c,ash,1,5"), file)
  need(pytrace_status()$ready, "Python is not set up")
  expect_match(advice_of(read_survey(file)), "columns = list(count = NULL)", fixed = TRUE, all = FALSE)
  expect_identical(sum(suppressWarnings(read_survey(file, columns = list(count = NULL)))$Y), 4)
  gappy <- transform(simulated$XData, depth = c(NA, depth[-1]))
  expect_error(fit_of(XData = gappy), "drop_incomplete = TRUE\\.$")
})
