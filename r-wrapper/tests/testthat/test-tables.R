numbered <- list(
  Y = data.frame(simulated$Y, row.names = NULL, check.names = FALSE),
  XData = data.frame(simulated$XData, row.names = NULL)
)
by_depth <- order(numbered$XData$depth)
renumbered <- function(table) data.frame(table, row.names = NULL, check.names = FALSE)

test_that("tables that were sorted alike get no advice", {
  expect_equal(coef(expect_silent(fit_of(numbered$Y[by_depth, ], numbered$XData[by_depth, ]))), coef(fit_of()))
  expect_silent(matched(renumbered(numbered$Y[by_depth, ]), renumbered(numbered$XData[by_depth, ])))
  expect_silent(matched(unname(simulated$Y)[-2, ], numbered$XData[-2, ]))
})

test_that("row numbers that disagree with the order are pointed out, and the remedy works", {
  need_packages("tibble")
  Y <- numbered$Y[by_depth, ]
  XData <- numbered$XData[by_depth, ]
  expect_warning(matched(Y, renumbered(XData)), "same order", class = "trace_warning")
  expect_warning(matched(renumbered(Y), XData), "by number, not by position")
  expect_warning(matched(as.matrix(Y), tibble::as_tibble(XData)), "same order")
  expect_warning(matched(Y, merge(XData, data.frame(site = levels(XData$site), wet = 1:3))), "same order")
  expect_warning(matched(tibble::as_tibble(Y), XData), "matched by position")
  traits <- data.frame(size = seq_len(ncol(Y)) / 2)[rev(seq_len(ncol(Y))), , drop = FALSE]
  expect_warning(matched(unname(simulated$Y), TrData = traits), "TrData.*position")
  XData <- renumbered(XData)
  rownames(XData) <- rownames(Y)
  expect_equal(coef(expect_silent(fit_of(Y, XData))), coef(fit_of()))
})

test_that("a column of ids outranks row numbers", {
  expected <- coef(fit_of())
  named <- cbind(numbered$XData, sample = rownames(simulated$Y))[by_depth, ]
  expect_equal(coef(expect_silent(fit_of(XData = named))), expected)
  Y <- simulated$Y
  rownames(Y) <- 1:30
  merged <- renumbered(cbind(numbered$XData, plot = 1:30)[by_depth, ])
  expect_warning(fit <- fit_of(Y, merged), "column 'plot'")
  expect_equal(coef(fit), expected)
})

test_that("NA from joining or pivoting is questioned", {
  expected <- coef(fit_of())
  pivoted <- replace(simulated$Y, simulated$Y == 0, NA)
  expect_warning(fit <- fit_of(pivoted), "taken as absences")
  expect_equal(coef(fit), expected)
  joined <- simulated$Y
  joined[1:15, colSums(joined[1:15, ]) == 0] <- NA
  expect_warning(matched(joined), 'missing = "absent"', class = "trace_warning")
  expect_equal(coef(expect_silent(fit_of(joined, missing = "absent"))), expected)
  expect_error(fit_of(missing = "zero"), "missing must be", class = "trace_input_error")
})

test_that("a survey keeps its cells and says how it was read", {
  need_packages("Matrix")
  need(pytrace_status()$ready, "Python is not set up")
  file <- tempfile(fileext = ".csv")
  writeLines(c("sample,oak,ash", "a,3,NA", "b,NA,2", "c,5,1"), file)
  survey <- read_survey(file, missing = "unassessed")
  text <- expect_silent(summary(survey))
  expect_match(text, "count as not assessed")
  expect_match(text, "cells not assessed +2")
})

test_that("columns are named by role", {
  need_packages("Matrix")
  need(pytrace_status()$ready, "Python is not set up")
  file <- tempfile(fileext = ".csv")
  writeLines(c("what,where,when,amount", "oak,a,1,3", "ash,a,2,1", "ash,b,1,2", "elm,b,1,0"), file)
  survey <- read_survey(file, columns = c(sample = "where", species = "what", count = "amount"))
  expect_equal(as.matrix(survey$Y)[, c("oak", "ash")], rbind(a = c(oak = 1, ash = 1), b = c(0, 1)))
  several <- list(sample = c("where", "when"), species = "what", count = "amount")
  expect_equal(nrow(read_survey(file, columns = several)$Y), 3)
  expect_equal(nrow(read_survey(file, columns = unlist(several))$Y), 3)
  expect_error(read_survey(file, columns = "where"), "by its role", class = "trace_input_error")
})

test_that("a sorted data frame is joined to a file by its ids", {
  need_packages("Matrix")
  need(pytrace_status()$ready, "Python is not set up")
  file <- tempfile(fileext = ".csv")
  writeLines(c("plot,oak,ash", "1,3,0", "2,0,2", "3,5,1"), file)
  samples <- data.frame(plot = c(2L, 3L, 1L), ph = c(5.2, 5.3, 5.1))
  expect_equal(read_survey(file, samples[order(samples$ph), ])$XData$ph, c(5.1, 5.2, 5.3))
  expect_warning(read_survey(file, samples[order(samples$ph), "ph", drop = FALSE]), "another order")
})

test_that("samples that lack a covariate can be left out", {
  XData <- simulated$XData
  XData$depth[4] <- NA
  expected <- coef(fit_of(simulated$Y[-4, ], XData[-4, ]))
  expect_error(fit_of(XData = XData), "drop_incomplete = TRUE", class = "trace_input_error")
  expect_warning(fit <- fit_of(XData = XData, na.action = na.omit), "1 of the 30 samples.*'s4'")
  expect_equal(coef(fit), expected)
  expect_warning(folds <- cross_validate(simulated$Y, ~depth, XData, folds = 2, drop_incomplete = TRUE), "'s4'")
  expect_equal(nrow(folds$predicted), 29)
  expect_warning(backtest(simulated$Y, ~depth, XData, splits = 1, na.action = "na.omit"), "'s4'")
  expect_error(fit_of(na.action = na.pass), "must be na.omit", class = "trace_input_error")
})
