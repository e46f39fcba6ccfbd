# Absent things skip a test, except in CI.
need <- function(available, reason) {
  if (!available && nzchar(Sys.getenv("CI"))) stop(reason)
  testthat::skip_if_not(available, reason)
}

need_packages <- function(...) {
  for (name in c(...)) need(requireNamespace(name, quietly = TRUE), paste(name, "is not installed"))
}

simulated <- local({
  set.seed(1)
  sites <- c("upper", "\u00d6land", "lower")
  samples <- data.frame(site = factor(rep(sites, 10), sites), depth = rnorm(30), row.names = paste0("s", 1:30))
  counts <- matrix(rpois(30 * 150, exp(rep(rnorm(150, -3, 1.5), each = 30) + samples$depth / 2)), 30)
  dimnames(counts) <- list(rownames(samples), c("Bol\u00e8te r\u00e9ticul\u00e9", paste0("sp", 2:150)))
  counts[1:9, 1] <- 1L
  list(Y = counts[, colSums(counts) > 0], XData = samples)
})

fit_of <- function(Y = simulated$Y, XData = simulated$XData, XFormula = ~ site + depth, seed = 1, ...) {
  need(pytrace_status()$ready, "Python is not set up")
  withCallingHandlers(
    trace_fit(Y, XFormula, XData, draws = 100, seed = seed, ...),
    # The simulated species all respond alike, so a fit with a tree rightly says this.
    warning = function(advice) {
      if (grepl("says little of the phylogenetic signal", conditionMessage(advice))) invokeRestart("muffleWarning")
    }
  )
}

# Runs code in a new R process, and returns what it printed.
in_new_process <- function(code, env = character()) {
  script <- tempfile(fileext = ".R")
  writeLines(c(sprintf(".libPaths(%s)", deparse1(.libPaths())), "library(pytrace)", deparse(code)), script)
  output <- system2(file.path(R.home("bin"), "Rscript"), script, env = c("R_TESTS=", env), stdout = TRUE, stderr = TRUE)
  paste(output, collapse = "\n")
}

# A tree of the simulated species, in another order than theirs.
simulated_tree <- function(further = NULL) {
  need_packages("ape")
  tips <- c(colnames(simulated$Y), further)
  set.seed(2)
  ape::rcoal(length(tips), tip.label = sample(tips))
}

with_tree <- function(tree = simulated_tree()) {
  need_packages("phyloseq")
  phyloseq::phyloseq(phyloseq::otu_table(simulated$Y, FALSE), phyloseq::sample_data(simulated$XData), tree)
}

hmsc_model <- function(...) structure(list(Y = simulated$Y, XData = simulated$XData, ...), class = "Hmsc")

survey_of <- function(...) {
  need(pytrace_status()$ready, "Python is not set up")
  files <- tempfile(fileext = c(".csv", ".csv"))
  write.csv(simulated$Y, files[1], fileEncoding = "UTF-8")
  write.csv(simulated$XData, files[2], fileEncoding = "UTF-8")
  read_survey(files[1], files[2], ...)
}

advice_of <- function(code) {
  need(pytrace_status()$ready, "Python is not set up")
  testthat::capture_warnings(code)
}

# The sample table as Python understood it.
samples_read <- function(...) {
  need(pytrace_status()$ready, "Python is not set up")
  file <- tempfile(fileext = ".csv")
  writeLines(c("sample,OTU_1,OTU_2", "a,1,0", "b,0,2", "c,3,4"), file)
  table <- data.frame(row.names = c("a", "b", "c"))
  for (name in ...names()) table[[name]] <- list(...)[[name]]
  read_survey(file, table)$XData
}

# The survey as Python matched it, without the cost of a fit.
matched <- function(Y, XData = NULL, ...) {
  need(pytrace_status()$ready, "Python is not set up")
  call_python("survey_summary", survey = survey_parts(Y, XData, ...))
}
