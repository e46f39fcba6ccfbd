# The newest layout that this code reads. It is FORMAT_VERSION in pytrace/support/netcdf.py.
format_version <- 2

# On Windows the NetCDF library opens only paths in ASCII. The same folders are in pytrace/support/ascii_paths.py.
ascii_folder <- function() {
  folders <- c(tempdir(check = TRUE), Sys.getenv(c("PUBLIC", "PROGRAMDATA")), "/tmp", "/var/tmp")
  usable <- folders[!grepl("[^ -~]", folders, useBytes = TRUE) & file.access(folders, 2) == 0]
  if (length(usable) == 0) {
    fail("NetCDF needs a path in plain ASCII. Set TMPDIR to a folder that has one, and restart R.")
  }
  usable[[1]]
}

# Runs `read` on an open NetCDF file that holds these bytes. `name` is what an error message calls them.
with_archive <- function(bytes, read, name = "The fit") {
  folder <- tempfile(tmpdir = ascii_folder())
  stopifnot(dir.create(folder, mode = "0700"))
  on.exit(unlink(folder, recursive = TRUE))
  path <- file.path(folder, "fit.nc")
  writeBin(bytes, path)
  report_damage <- function(problem) {
    if (!inherits(problem, "trace_error")) {
      fail_on_input(paste(name, "is damaged, cut short or not a pytrace fit."))
    }
  }
  withCallingHandlers(
    utils::capture.output({ # ncdf4 prints its errors as well as raising them
      file <- ncdf4::nc_open(path, suppress_dimvals = TRUE)
      on.exit(ncdf4::nc_close(file), add = TRUE, after = FALSE)
      result <- read(file)
    }),
    error = report_damage
  )
  result
}

# The archive's text is UTF-8, but ncdf4 does not mark it so.
read_labels <- function(file, name) {
  labels <- as.character(ncdf4::ncvar_get(file, name))
  Encoding(labels) <- "UTF-8"
  labels
}

read_dimension_labels <- function(file, path) {
  if (basename(path) %in% c("chain", "draw")) NULL else read_labels(file, path)
}

# ncdf4 reverses the dimensions, so this has covariates before species, and chains last.
read_array <- function(file, name) {
  paths <- vapply(file$var[[name]]$dim, function(dimension) dimension$name, character(1))
  labels <- lapply(paths, function(path) read_dimension_labels(file, path))
  names(labels) <- basename(paths)
  values <- ncdf4::ncvar_get(file, name, collapse_degen = FALSE)
  array(values, dim = dim(values), dimnames = labels)
}

read_coefficients <- function(file) {
  fields <- c("estimate", "sd", "lower", "upper", "support")
  read_field <- function(field) read_array(file, paste0("coefficients/", field))
  sapply(fields, read_field, simplify = FALSE)
}

parse_diagnostics <- function(json) {
  stored <- jsonlite::parse_json(json)
  mcmc_names <- intersect(c("r_hat", "effective_size"), names(stored))
  mcmc <- lapply(stored[mcmc_names], unlist)
  c(
    stored[c("converged", "iterations")],
    mcmc[lengths(mcmc) > 0],
    list(advice = as.character(stored$advice))
  )
}

# The same list that Python makes of a new fit, in pytrace/_bridge/outgoing.py, less the archive.
read_fit <- function(file, path) {
  root <- ncdf4::ncatt_get(file, varid = 0) # the attributes of the file as a whole
  if (is.null(root$pytrace_version) || is.null(root$call)) {
    fail_on_input(paste(path, "is a NetCDF file, but not a pytrace fit."))
  }
  if (root$format_version > format_version) {
    fail_on_input(paste(path, "has a newer format: upgrade pytrace to open it."))
  }
  call <- jsonlite::parse_json(root$call)
  list(
    formula = call$formula,
    method = call$method,
    seed = as.numeric(root$seed),
    samples = read_labels(file, "survey/sample"),
    coefficients = read_coefficients(file),
    diagnostics = parse_diagnostics(root$diagnostics)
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
  call_method(fit, "to_netcdf", path = resolved_path(path), associations = associations)
  invisible(path)
}

#' @rdname write_trace
#' @export
read_trace <- function(path) {
  if (!utils::file_test("-f", path)) {
    fail_on_input(paste(path, "does not exist."))
  }
  bytes <- readBin(path, "raw", file.size(path))
  parts <- with_archive(bytes, function(file) read_fit(file, path), name = path)
  structure(c(parts, list(archive = bytes)), class = "trace_fit")
}
