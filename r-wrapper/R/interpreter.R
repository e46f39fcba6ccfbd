# Choosing a Python interpreter, and trying it out in a process of its own.

# Enough to show why a program failed, without pages of pip's progress.
max_output_lines <- 8

# Where install_pytrace() puts its environment.
own_environment <- function() {
  file.path(tools::R_user_dir("pytrace", "data"), "python")
}

own_python <- function() {
  program <- if (.Platform$OS.type == "windows") "Scripts/python.exe" else "bin/python"
  file.path(own_environment(), program)
}

# Recent versions of reticulate can make an environment by themselves.
reticulate_can_install <- function() {
  "py_require" %in% getNamespaceExports("reticulate")
}

# R puts the system's libraries first, which can make another Python load the wrong libpython.
with_own_libraries <- function(code) {
  saved <- Sys.getenv("LD_LIBRARY_PATH", unset = NA)
  if (!is.na(saved)) {
    on.exit(Sys.setenv(LD_LIBRARY_PATH = saved))
    paths <- strsplit(saved, ":", fixed = TRUE)[[1]]
    is_system <- grepl("^(/usr)?/lib(64|/.*-linux-.*)?$", paths)
    Sys.setenv(LD_LIBRARY_PATH = paste(paths[!is_system], collapse = ":"))
  }
  code
}

# Never fails: a list with `ok`, and the end of the program's `output`.
run_program <- function(program, ...) {
  launch <- function() {
    with_own_libraries(system2(program, shQuote(c(...)), stdout = TRUE, stderr = TRUE))
  }
  not_run <- structure("it could not be run", status = 127) # a shell's status for a command not found
  output <- tryCatch(suppressWarnings(launch()), error = function(problem) not_run)
  last_lines <- utils::tail(output, max_output_lines)
  list(
    ok = is.null(attr(output, "status")),
    output = paste(last_lines, collapse = "\n")
  )
}

is_recent_python <- function(python) {
  run_program(python, "-c", "import sys; sys.exit(sys.version_info < (3, 11))")$ok
}

# Why this Python will not do, or NULL.
# Once Python has started inside R it cannot be swapped, so look at it from outside first.
python_problem <- function(python) {
  script <- paste(
    "import sys, importlib.util as util",
    "if sys.version_info < (3, 11): sys.exit('it is Python %d.%d, and 3.11 is the least' % sys.version_info[:2])",
    "lacking = [name for name in sys.argv[1:] if not util.find_spec(name)]",
    "sys.exit('it lacks ' + ', '.join(lacking) if lacking else 0)",
    sep = "\n"
  )
  modules <- required_modules() # evaluated here, since run_program would swallow its error
  result <- run_program(python, "-c", script, modules)
  if (result$ok) NULL else result$output
}

checked_candidate <- function(path, source) {
  list(path = path, source = source, problem = python_problem(path))
}

# A list with the interpreter's `path`, where it is known beforehand, its `source`, and any `problem`.
candidate_python <- function() {
  if (reticulate::py_available()) {
    return(list(source = "reticulate, which had already started it"))
  }
  requested <- Sys.getenv("RETICULATE_PYTHON")
  if (nzchar(requested) && requested != "managed") { # that word leaves the choice to reticulate
    return(checked_candidate(requested, "the variable RETICULATE_PYTHON"))
  }
  if (file.exists(own_python())) {
    return(checked_candidate(own_python(), "install_pytrace()"))
  }
  if (reticulate_can_install()) {
    return(list(source = "reticulate"))
  }
  discovered <- tryCatch(
    with_own_libraries(reticulate::py_discover_config()$python),
    error = function(problem) NULL
  )
  if (is.null(discovered)) {
    return(list(source = "reticulate", problem = "none was found"))
  }
  checked_candidate(discovered, "reticulate")
}
