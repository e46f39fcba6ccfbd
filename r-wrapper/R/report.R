#' Write a report or a taxonomic wheel
#'
#' `trace_report()` writes the findings, figures and methods as one HTML file that works offline. `write_krona()`
#' writes the zoomable wheel alone, or Krona's own text format if `path` ends in `.txt`.
#'
#' @param fit A fit.
#' @param path The file to write.
#' @param by A column of the samples, such as the site, that splits the curves and the wheel.
#' @return The files written, invisibly.
#' @export
trace_report <- function(fit, path, by = NULL) {
  call_python("report", fit = archive_of(fit), path = resolved_path(path), by = by)
  invisible(path)
}

#' @rdname trace_report
#' @export
write_krona <- function(fit, path, by = NULL) {
  files <- call_python("krona", fit = archive_of(fit), path = resolved_path(path), by = by)
  invisible(files)
}
