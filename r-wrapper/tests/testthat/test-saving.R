test_that("a fit predicts after saveRDS, in a new process", {
  fit <- fit_of()
  path <- tempfile()
  saveRDS(fit, path)
  in_new_process(bquote(saveRDS(predict(readRDS(.(path))), .(path))))
  expect_identical(readRDS(path), predict(fit))
})

test_that("an archive gives back the same object", {
  path <- tempfile(fileext = ".nc")
  for (fit in list(fit_of(), fit_of(XFormula = ~1), suppressWarnings(fit_of(method = "laplace", iterations = 20)))) {
    found <- associations(fit, omega = 0.3)
    write_trace(fit, path, found)
    reopened <- read_trace(path)
    expect_identical(reopened[names(fit) != "archive"], fit[names(fit) != "archive"])
    expect_identical(trace_draws(reopened, c("alpha", "gamma")), trace_draws(fit, c("alpha", "gamma")))
    expect_identical(predict(reopened), predict(fit))
    expect_identical(associations(reopened, omega = 0.3), found)
  }
})

test_that("without Python an archive still opens, and the status says what to do", {
  path <- write_trace(fit_of(), tempfile(fileext = ".nc"))
  output <- in_new_process(env = "RETICULATE_PYTHON=/absent/python", bquote({
    fit <- read_trace(.(path))
    cat(dim(coef(fit)), dim(trace_draws(fit, "beta")$beta), "\n")
    tryCatch(predict(fit), trace_setup_error = function(e) cat(conditionMessage(e)))
  }))
  expect_match(output, sprintf("4 %1$d 100 1 %1$d 3", ncol(simulated$Y)))
  expect_match(output, "/absent/python, chosen by the variable RETICULATE_PYTHON.*install_pytrace")
})

test_that("damaged and newer files are refused", {
  path <- write_trace(fit_of(), tempfile(fileext = ".nc"))
  cut <- tempfile()
  writeBin(readBin(path, "raw", 50000), cut)
  expect_error(read_trace(cut), "cut short", class = "trace_input_error")
  file <- ncdf4::nc_open(path, write = TRUE)
  ncdf4::ncatt_put(file, 0, "format_version", 99L)
  ncdf4::nc_close(file)
  expect_error(read_trace(path), "upgrade", class = "trace_input_error")
})

test_that("a long fit shows progress and can be interrupted", {
  skip_on_os("windows")
  path <- tempfile()
  saveRDS(list(simulated$Y, fit_of(method = "laplace", XFormula = ~1)), path)
  output <- in_new_process(bquote({
    saved <- readRDS(.(path))
    invisible(predict(saved[[2]]))
    system(sprintf("(sleep 3; kill -INT %d)", Sys.getpid()), wait = FALSE)
    tryCatch(
      trace_fit(saved[[1]], method = "laplace", iterations = 1e5, progress = TRUE),
      interrupt = function(condition) cat("stopped\n")
    )
    cat(nrow(predict(saved[[2]])), "rows afterwards")
  }))
  expect_match(output, "Sampling.*stopped.*30 rows afterwards")
})

test_that("no export masks base R or vegan", {
  need_packages("vegan")
  others <- unlist(lapply(c("base", "stats", "utils", "graphics", "methods", "vegan"), getNamespaceExports))
  expect_length(intersect(getNamespaceExports("pytrace"), others), 0)
})
