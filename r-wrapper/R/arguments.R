# The user's arguments in the forms that Python takes.

# A fit crosses as the bytes of its NetCDF file.
archive_of <- function(fit) {
  if (!inherits(fit, "trace_fit")) {
    fail_on_input("Expected a fit from trace_fit() or read_trace().")
  }
  fit$archive
}

# R resolves the path, since Python may have another idea of "~". The file need not exist.
resolved_path <- function(path) {
  normalizePath(path, mustWork = FALSE)
}

# So that set.seed() governs whatever was given no seed.
seed_or_random <- function(seed) {
  if (is.null(seed)) sample.int(.Machine$integer.max, 1) else seed
}

formula_text <- function(formula) {
  if (is.character(formula) || is.null(formula)) {
    return(formula)
  }
  lines <- deparse(formula, width.cutoff = 500) # the widest that deparse() allows
  paste(lines, collapse = " ")
}

# Without a formula, every column of XData is a covariate.
model_formula <- function(XFormula, XData) {
  if (!is.null(XFormula)) {
    return(formula_text(XFormula))
  }
  if (is.null(XData)) "~ 1" else "~ ."
}

# Numbers of factors by level go as a list, because a vector would lose its names on the way.
factor_counts <- function(factors) {
  if (is.null(names(factors))) factors else as.list(factors)
}

fixed_priors <- function(priors) {
  if (length(priors) == 0) NULL else as.list(priors)
}

# The rows of Y may have been dropped or reordered since it was read. If they were renamed, the totals are not known.
totals_by_row <- function(survey) {
  totals <- unname(survey$total_count[rownames(survey$Y)])
  if (length(totals) == nrow(survey$Y) && !anyNA(totals)) totals else NULL
}

# Tables that are given take the place of those inside a result of read_survey().
survey_parts <- function(Y, XData = NULL, taxonomy = NULL, TrData = NULL) {
  totals <- NULL
  if (inherits(Y, "trace_survey")) {
    totals <- totals_by_row(Y)
    if (is.null(XData)) XData <- Y$XData
    if (is.null(taxonomy)) taxonomy <- Y$taxonomy
    if (is.null(TrData)) TrData <- Y$TrData
    Y <- Y$Y
  }
  if (identical(class(Y)[1], "phyloseq")) {
    # The tree and the sequences can be large, and are not used.
    Y@phy_tree <- NULL
    Y@refseq <- NULL
  } else if (inherits(Y, "Matrix")) {
    # Matrix has many layouts, and Python needs to know only this one.
    general <- methods::as(Y, "generalMatrix")
    Y <- methods::as(general, "CsparseMatrix")
  }
  list(counts = Y, samples = XData, taxonomy = taxonomy, traits = TrData, totals = totals)
}
