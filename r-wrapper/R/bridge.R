fail <- function(text, class = NULL, ...) {
  stop(errorCondition(text, class = unique(c(class, "trace_error")), ...))
}

advise <- function(text) {
  warning(warningCondition(text, class = "trace_warning"))
}

# Python reads unmarked text as UTF-8, so other native encodings must be translated first.
as_utf8 <- function(x) {
  if (!isTRUE(l10n_info()$`Latin-1`) && !isTRUE(l10n_info()$codepage != 65001) || isS4(x)) {
    return(x)
  }
  kept <- attributes(x)
  if (is.character(x)) x <- enc2utf8(x) else if (is.list(x)) x <- lapply(x, as_utf8)
  for (name in intersect(c("names", "levels", "dimnames", "row.names"), names(kept))) {
    kept[[name]] <- as_utf8(kept[[name]])
  }
  attributes(x) <- kept
  x
}

# Every call goes through here as serialised plain data. NULL arguments take Python's defaults.
call_python <- function(operation, ...) {
  arguments <- list(...)
  if (length(arguments) && (is.null(names(arguments)) || !all(nzchar(names(arguments))))) {
    fail("Further arguments must be named.", "trace_input_error")
  }
  status <- pytrace_status()
  if (!status$ready) fail(format(status), "trace_setup_error")
  request <- serialize(as_utf8(list(operation = operation, arguments = arguments)), NULL, version = 2)
  reply <- unserialize(state$bridge$call(request))
  if (identical(reply$kind, "interrupt")) {
    signalCondition(structure(list(message = reply$error, call = NULL), class = c("interrupt", "condition")))
    invokeRestart("abort")
  }
  if (!is.null(reply$error)) fail(reply$error, reply$kind, traceback = reply$traceback)
  for (text in reply$warnings) advise(text)
  reply$value
}

archive_of <- function(fit) {
  if (!inherits(fit, "trace_fit")) fail("Expected a fit from trace_fit() or read_trace().", "trace_input_error")
  fit$archive
}

call_method <- function(fit, operation, ...) {
  call_python(operation, self = archive_of(fit), ...)
}

# So that set.seed() governs whatever was given no seed.
seed_or_random <- function(seed) {
  if (is.null(seed)) sample.int(.Machine$integer.max, 1) else seed
}

formula_text <- function(formula) {
  if (is.character(formula) || is.null(formula)) formula else paste(deparse(formula, 500), collapse = " ")
}

model_formula <- function(XFormula, XData) {
  if (!is.null(XFormula)) formula_text(XFormula) else if (is.null(XData)) "~ 1" else "~ ."
}

factor_counts <- function(factors) {
  if (is.null(names(factors))) factors else as.list(factors)
}

survey_parts <- function(Y, XData = NULL, taxonomy = NULL, TrData = NULL) {
  if (inherits(Y, "trace_survey")) {
    if (is.null(XData)) XData <- Y$XData
    if (is.null(taxonomy)) taxonomy <- Y$taxonomy
    if (is.null(TrData)) TrData <- Y$TrData
    Y <- Y$Y
  }
  if (identical(class(Y)[1], "phyloseq")) {
    Y@phy_tree <- NULL
    Y@refseq <- NULL
  } else if (inherits(Y, "Matrix")) {
    Y <- methods::as(methods::as(Y, "generalMatrix"), "CsparseMatrix")
  }
  list(counts = Y, samples = XData, taxonomy = taxonomy, traits = TrData)
}
