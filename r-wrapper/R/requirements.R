# The Python code in this package, and what it needs.

# The Python code ships inside this package, so the two can never be of different versions.
bundled <- function(...) {
  system.file("python", ..., package = "pytrace")
}

# The dependencies in pyproject.toml, such as "numpy>=2.0". That file has one on each line.
requirements <- function() {
  if (!has_python_code(bundled())) {
    fail(lacking_python_message, "trace_setup_error")
  }
  lines <- readLines(bundled("pyproject.toml"))
  opening <- match("dependencies = [", lines)
  rest <- lines[-seq_len(opening)]
  closing <- match("]", rest)
  entries <- rest[seq_len(closing - 1)]
  gsub('^ *"|",$', "", entries)
}

# The names by which Python imports the requirements.
required_modules <- function() {
  packages <- sub("[<>=].*", "", requirements())
  packages[packages == "biopython"] <- "Bio"
  chartr("-", "_", packages)
}

# matplotlib is optional in Python, and draws the figures of trace_report().
packages_to_install <- function() {
  c(requirements(), "matplotlib")
}
