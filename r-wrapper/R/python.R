# Holds the `status` of the last try to start Python and, once that has worked, the `bridge` module.
state <- new.env(parent = emptyenv())

.onLoad <- function(libname, pkgname) { # nolint: object_name_linter.
  # Loading must never fail, since saved fits can be read without Python.
  state$declaring_problem <- tryCatch(
    {
      declare_requirements()
      NULL
    },
    error = conditionMessage
  )
}

.onAttach <- function(libname, pkgname) { # nolint: object_name_linter.
  if (!has_python_code(bundled())) {
    packageStartupMessage(lacking_python_message)
  } else if (!is.null(state$declaring_problem)) {
    packageStartupMessage("pytrace could not tell reticulate what it needs: ", state$declaring_problem)
  }
}

# Tells reticulate what to install, in case it makes the environment.
declare_requirements <- function() {
  if (reticulate_can_install()) {
    # Looked up by name, since R CMD check objects to a function that an older reticulate lacks.
    py_require <- getExportedValue("reticulate", "py_require")
    py_require(packages_to_install(), python_version = ">=3.11")
  }
}

# Starts the Python at `path`, or reticulate's choice if that is NULL. Gives what went wrong, or NULL.
import_bridge <- function(path) {
  tryCatch(
    with_own_libraries({
      if (!is.null(path)) {
        reticulate::use_python(path, required = TRUE)
      }
      state$bridge <- reticulate::import_from_path("pytrace._bridge", bundled())
      NULL
    }),
    error = conditionMessage
  )
}

# The interpreter that was tried, for the status to name.
python_tried <- function(candidate) {
  if (!is.null(candidate$path)) {
    return(candidate$path)
  }
  running <- if (reticulate::py_available()) reticulate::py_config()$python
  if (is.null(running)) "none" else running
}

set_up_advice <- function(source) {
  remedy <- if (grepl("RETICULATE", source)) "Unset RETICULATE_PYTHON and run" else "Run"
  advice <- paste(remedy, "install_pytrace().")
  if (reticulate::py_available()) {
    advice <- paste(advice, "Then restart R, and use pytrace before other packages that need Python.")
  }
  advice
}

# Tries to start Python, and gives the status that results.
start_python <- function() {
  if (!has_python_code(bundled())) {
    status <- list(
      ready = FALSE, python = "none", chosen_by = "nothing", problem = "there is no code to run",
      advice = lacking_python_message
    )
    return(structure(status, class = "trace_status"))
  }
  candidate <- candidate_python()
  problem <- candidate$problem
  if (is.null(problem)) {
    problem <- import_bridge(candidate$path)
  }
  ready <- is.null(problem)
  status <- list(
    ready = ready,
    python = python_tried(candidate),
    chosen_by = candidate$source,
    problem = problem,
    advice = if (ready) NULL else set_up_advice(candidate$source)
  )
  structure(status, class = "trace_status")
}

# The Python to build the environment from: the one given, or the first on the PATH that is recent enough.
base_python <- function(python) {
  if (is.null(python)) {
    candidates <- Sys.which(c("python3", "python", paste0("python3.", 14:11)))
    subject <- "No Python on the PATH is"
  } else {
    candidates <- python
    subject <- paste(python, "is not")
  }
  base <- Find(is_recent_python, candidates[nzchar(candidates)])
  if (is.null(base)) {
    fail(paste(
      subject, "version 3.11 or later.",
      "Install one, for example with install_pytrace(reticulate::install_python('3.12:latest'))."
    ))
  }
  base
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
  packages <- packages_to_install() # evaluated here, since run_program would swallow its error
  base <- base_python(python)
  message("Installing into ", own_environment(), ". This takes a minute or two.")
  is_new <- !dir.exists(own_environment())
  result <- run_program(base, "-m", "venv", own_environment())
  if (result$ok) {
    result <- run_program(own_python(), "-m", "pip", "install", "--quiet", packages)
  }
  if (!result$ok) {
    if (is_new) { # or the half-made environment would be chosen from now on
      unlink(own_environment(), recursive = TRUE)
    }
    fail(paste0("The installation with ", base, " failed:\n", result$output))
  }
  message("pytrace is ready.")
  invisible(own_python())
}

#' @rdname install_pytrace
#' @export
pytrace_status <- function() {
  if (!isTRUE(state$status$ready)) {
    state$status <- start_python()
  }
  state$status
}

#' @export
format.trace_status <- function(x, ...) {
  lines <- c(
    if (x$ready) "pytrace is ready." else "pytrace cannot use Python.",
    sprintf("Python: %s, chosen by %s.", x$python, x$chosen_by),
    sprintf("Problem: %s.", x$problem), # no line at all if the problem is NULL
    x$advice
  )
  paste(lines, collapse = "\n")
}

#' @export
print.trace_status <- function(x, ...) {
  writeLines(format(x))
  invisible(x)
}
