#' Tables for a paper's supplement
#'
#' `trace_tables()` gives a fit's results as tidy data frames, with taxon names beside the species' ids. The first,
#' `contents`, describes the others. `write_tables()` writes them as one Excel workbook, or as CSV files in a folder.
#' It writes all of them or none, and text that looks like a spreadsheet's formula stays text.
#'
#' @param fit A fit.
#' @param path A file that ends in `.xlsx`, or a folder. In a folder, only the files of an earlier export are replaced.
#' @param level The probability that an interval holds.
#' @param progress Whether to show a progress bar.
#' @return `trace_tables()` gives a named list of data frames, and `write_tables()` its `path`, invisibly.
#' @examples
#' \dontrun{
#' head(trace_tables(fit)$coefficients)
#' write_tables(fit, "results.xlsx")
#' }
#' @export
trace_tables <- function(fit, level = 0.9) {
  call_method(fit, "tables", level = level)
}

#' @rdname trace_tables
#' @export
write_tables <- function(fit, path, level = 0.9, progress = interactive()) {
  if (!is.character(path) || length(path) != 1 || is.na(path) || !nzchar(path)) {
    fail_on_input("path must be the name of a workbook, such as \"results.xlsx\", or of a folder.")
  }
  call_python("write_tables", fit = archive_of(fit), path = resolved_path(path), level = level, progress = progress)
  invisible(path)
}
