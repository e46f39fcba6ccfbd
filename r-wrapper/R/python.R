state <- new.env(parent = emptyenv())

# The Python code ships inside this package, so the two can never be of different versions.
bundled <- function(...) {
  system.file("python", ..., package = "pytrace")
}

requirements <- function() {
  lines <- readLines(bundled("pyproject.toml"))
  start <- match("dependencies = [", lines)
  if (is.na(start) || !nzchar(bundled("pytrace", "__init__.py"))) {
    fail(paste(
      "This copy of the R package lacks its Python code. Install it from a clone that has its symbolic links;",
      "on Windows, clone with: git clone -c core.symlinks=true"
    ))
  }
  lines <- lines[-seq_len(start)]
  gsub('^ *"|",$', "", lines[seq_len(match("]", lines) - 1)])
}

.onLoad <- function(libname, pkgname) { # nolint: object_name_linter.
  # Recent versions of reticulate can make an environment by themselves. Loading must never fail.
  try(silent = TRUE, {
    if ("py_require" %in% getNamespaceExports("reticulate")) {
      getExportedValue("reticulate", "py_require")(c(requirements(), "matplotlib"), python_version = ">=3.11")
    }
  })
}

own_environment <- function() {
  file.path(tools::R_user_dir("pytrace", "data"), "python")
}

own_python <- function() {
  file.path(own_environment(), if (.Platform$OS.type == "windows") "Scripts/python.exe" else "bin/python")
}

# The interpreter to use, named by why it was chosen. NULL leaves the choice to reticulate.
chosen_python <- function() {
  choices <- c(
    "the variable RETICULATE_PYTHON" = sub("^managed$", "", Sys.getenv("RETICULATE_PYTHON")),
    "install_pytrace()" = if (file.exists(own_python())) own_python() else ""
  )
  if (any(nzchar(choices))) choices[nzchar(choices)][1]
}

# R puts the system's libraries first, which can make another Python load the wrong libpython.
with_own_libraries <- function(code) {
  saved <- Sys.getenv("LD_LIBRARY_PATH", NA)
  if (!is.na(saved)) {
    on.exit(Sys.setenv(LD_LIBRARY_PATH = saved))
    paths <- strsplit(saved, ":", fixed = TRUE)[[1]]
    is_system <- grepl("^(/usr)?/lib(64|/.*-linux-.*)?$", paths)
    Sys.setenv(LD_LIBRARY_PATH = paste(paths[!is_system], collapse = ":"))
  }
  code
}

run <- function(program, ...) {
  output <- tryCatch(
    suppressWarnings(with_own_libraries(system2(program, shQuote(c(...)), stdout = TRUE, stderr = TRUE))),
    error = function(problem) structure("it could not be run", status = 127)
  )
  list(ok = is.null(attr(output, "status")), output = paste(utils::tail(output, 8), collapse = "\n"))
}

# Once Python has started inside R it cannot be swapped, so look at it from outside first.
python_problem <- function(python) {
  result <- run(python, "-c", paste(
    "import sys, importlib.util as util",
    "if sys.version_info < (3, 11): sys.exit('it is Python %d.%d, and 3.11 is the least' % sys.version_info[:2])",
    "lacking = [name for name in sys.argv[1:] if not util.find_spec(name)]",
    "sys.exit('it lacks ' + ', '.join(lacking) if lacking else 0)",
    sep = "\n"
  ), chartr("-", "_", sub("[<>=].*", "", requirements())))
  if (!result$ok) result$output
}

# A list with the interpreter's `path`, where it is known beforehand, its `source`, and any `problem`.
candidate_python <- function() {
  if (reticulate::py_available()) {
    return(list(source = "reticulate, which had already started it"))
  }
  path <- chosen_python()
  if (!is.null(path)) {
    return(list(path = unname(path), source = names(path), problem = python_problem(path)))
  }
  if ("py_require" %in% getNamespaceExports("reticulate")) {
    return(list(source = "reticulate"))
  }
  path <- tryCatch(with_own_libraries(reticulate::py_discover_config()$python), error = function(e) NULL)
  list(path = path, source = "reticulate", problem = if (is.null(path)) "none was found" else python_problem(path))
}

start_python <- function() {
  found <- candidate_python()
  if (is.null(found$problem)) {
    found$problem <- tryCatch(error = conditionMessage, with_own_libraries({
      if (!is.null(found$path)) reticulate::use_python(found$path, required = TRUE)
      state$bridge <- reticulate::import_from_path("pytrace._bridge", bundled())
      NULL
    }))
  }
  is_running <- reticulate::py_available()
  remedy <- if (grepl("RETICULATE", found$source)) "Unset RETICULATE_PYTHON and run" else "Run"
  restart <- if (is_running) " Then restart R, and use pytrace before other packages that need Python."
  structure(class = "trace_status", list(
    ready = is.null(found$problem), python = c(found$path, if (is_running) reticulate::py_config()$python, "none")[1],
    chosen_by = found$source, problem = found$problem,
    advice = if (!is.null(found$problem)) paste0(remedy, " install_pytrace().", restart)
  ))
}

#' Set up, and check the set-up
#'
#' `install_pytrace()` makes a private Python environment with all that pytrace needs. Run it once.
#' `pytrace_status()` says which Python was tried, whether it works, and what to do if not.
#'
#' The first of these is used: a Python that reticulate has already started, the one that the environment
#' variable `RETICULATE_PYTHON` names, the one from `install_pytrace()`, and reticulate's own choice.
#'
#' @param python A Python 3.11 or later to build the environment from. By default, one on the `PATH`.
#' @return `install_pytrace()` returns the new interpreter's path, invisibly. `pytrace_status()` returns a
#'   list with `ready`, `python`, `chosen_by`, `problem` and `advice`.
#' @export
install_pytrace <- function(python = NULL) {
  candidates <- if (is.null(python)) Sys.which(c("python3", "python", paste0("python3.", 14:11))) else python
  is_recent <- function(path) run(path, "-c", "import sys; sys.exit(sys.version_info < (3, 11))")$ok
  base <- Find(is_recent, candidates[nzchar(candidates)])
  if (is.null(base)) {
    fail(paste(
      if (is.null(python)) "No Python on the PATH is" else paste(python, "is not"), "version 3.11 or later.",
      "Install one, for example with install_pytrace(reticulate::install_python('3.12:latest'))."
    ))
  }
  message("Installing into ", own_environment(), ". This takes a minute or two.")
  is_new <- !dir.exists(own_environment())
  result <- run(base, "-m", "venv", own_environment())
  if (result$ok) result <- run(own_python(), "-m", "pip", "install", "--quiet", requirements(), "matplotlib")
  if (!result$ok) {
    if (is_new) unlink(own_environment(), recursive = TRUE)
    fail(paste0("The installation with ", base, " failed:\n", result$output))
  }
  message("pytrace is ready.")
  invisible(own_python())
}

#' @rdname install_pytrace
#' @export
pytrace_status <- function() {
  if (!isTRUE(state$status$ready)) state$status <- start_python()
  state$status
}

#' @export
format.trace_status <- function(x, ...) {
  paste(collapse = "\n", c(
    if (x$ready) "pytrace is ready." else "pytrace cannot use Python.",
    sprintf("Python: %s, chosen by %s.", x$python, x$chosen_by),
    sprintf("Problem: %s.", x$problem), x$advice
  ))
}

#' @export
print.trace_status <- function(x, ...) {
  writeLines(format(x))
  invisible(x)
}
