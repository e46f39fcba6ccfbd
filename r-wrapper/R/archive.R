format_version <- 1

# Runs `read` on an open NetCDF file that holds these bytes.
with_archive <- function(bytes, read, name = "The fit") {
  path <- tempfile(fileext = ".nc")
  on.exit(unlink(path))
  writeBin(bytes, path)
  damaged <- function(problem) fail(paste(name, "is damaged, cut short or not a pytrace fit."), "trace_input_error")
  withCallingHandlers(
    error = function(problem) if (!inherits(problem, "trace_error")) damaged(),
    utils::capture.output({ # ncdf4 prints its errors as well as raising them
      file <- ncdf4::nc_open(path, suppress_dimvals = TRUE)
      on.exit(ncdf4::nc_close(file), add = TRUE, after = FALSE)
      result <- read(file)
    })
  )
  result
}

marked <- function(text) {
  text <- as.character(text)
  Encoding(text) <- "UTF-8"
  text
}

# ncdf4 reverses the dimensions, so this has covariates before species, and chains last.
read_array <- function(file, name) {
  paths <- vapply(file$var[[name]]$dim, function(dimension) dimension$name, "")
  labels <- lapply(paths, function(path) if (!basename(path) %in% c("chain", "draw")) read_labels(file, path))
  values <- ncdf4::ncvar_get(file, name, collapse_degen = FALSE)
  array(values, dim(values), structure(labels, names = basename(paths)))
}

read_labels <- function(file, name) {
  marked(ncdf4::ncvar_get(file, name))
}

read_fit <- function(file, path) {
  root <- ncdf4::ncatt_get(file, 0)
  if (is.null(root$pytrace_version) || is.null(root$call)) {
    fail(paste(path, "is a NetCDF file, but not a pytrace fit."), "trace_input_error")
  }
  if (root$format_version > format_version) {
    fail(paste(path, "has a newer format: upgrade pytrace to open it."), "trace_input_error")
  }
  call <- jsonlite::parse_json(root$call)
  found <- jsonlite::parse_json(root$diagnostics)
  figures <- lapply(found[intersect(c("r_hat", "effective_size"), names(found))], unlist)
  fields <- c("estimate", "sd", "lower", "upper", "support")
  list(
    formula = call$formula, method = call$method, seed = as.numeric(root$seed),
    samples = read_labels(file, "survey/sample"),
    coefficients = sapply(fields, function(name) read_array(file, paste0("coefficients/", name)), simplify = FALSE),
    diagnostics = c(
      found[c("converged", "iterations")], figures[lengths(figures) > 0], list(advice = as.character(found$advice))
    )
  )
}

#' Save and open fits
#'
#' An archive is one NetCDF file that R and Python both open. `read_trace()` needs no Python, and nor do
#' `print()`, `coef()` and [trace_draws()] on its result.
#'
#' @param fit A fit.
#' @param path The file. An existing one is replaced only once the new one is complete.
#' @param associations A result of [associations()], to keep in the file.
#' @return `read_trace()` returns the fit, and `write_trace()` the path, invisibly.
#' @export
write_trace <- function(fit, path, associations = NULL) {
  call_method(fit, "to_netcdf", path = normalizePath(path, mustWork = FALSE), associations = associations)
  invisible(path)
}

#' @rdname write_trace
#' @export
read_trace <- function(path) {
  if (!utils::file_test("-f", path)) fail(paste(path, "does not exist."), "trace_input_error")
  bytes <- readBin(path, "raw", file.size(path))
  parts <- with_archive(bytes, function(file) read_fit(file, path), path)
  structure(c(parts, list(archive = bytes)), class = "trace_fit")
}
