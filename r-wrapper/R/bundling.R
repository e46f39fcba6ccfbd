# Getting the Python code into the installed package.
#
# The code lives above this package, in the repository, and inst/python links to it. A zip file or a clone on Windows
# has scraps of text in place of the links, so the code is then sought while the package is installed. A configure
# script could do that too, but it would need Rtools on Windows, and a permission that zip files lose.

python_parts <- c("pytrace", "pyproject.toml")

lacking_python_message <- paste(
  "This copy of the R package lacks its Python code. Download or clone the whole repository, and run",
  "'R CMD INSTALL r-wrapper' in it. To make a tarball, run 'Rscript bootstrap.R' in r-wrapper before 'R CMD build'."
)

has_python_code <- function(folder) {
  all(file.exists(file.path(folder, c("pytrace/_bridge/__init__.py", "pyproject.toml"))))
}

copy_python_code <- function(from, to) {
  unlink(to, recursive = TRUE)
  dir.create(to, recursive = TRUE)
  if (!all(file.copy(file.path(from, python_parts), to, recursive = TRUE, copy.mode = FALSE))) {
    stop("Cannot copy the Python code to ", to, ". Is the disk full?", call. = FALSE)
  }
  unlink(grep("/__pycache__$", list.dirs(to), value = TRUE), recursive = TRUE)
}

fetch_commit <- function(url, commit) {
  folder <- tempfile()
  dir.create(folder)
  git <- function(...) system2("git", shQuote(c("-C", folder, ...))) == 0
  if (git("init", "--quiet") && git("fetch", "--quiet", "--depth", "1", "--", url, commit)) {
    git("checkout", "--quiet", "--detach", "FETCH_HEAD")
  }
  folder
}

# remotes builds the package apart from its repository, but notes in DESCRIPTION where that was. Gives folders to try.
origins <- function() {
  noted <- as.list(read.dcf("DESCRIPTION", c("RemoteType", "RemoteUrl", "RemoteSha"))[1, ])
  if (noted$RemoteType %in% c("git", "xgit", "git2r") && !is.na(noted$RemoteSha)) {
    return(fetch_commit(noted$RemoteUrl, noted$RemoteSha))
  }
  if (!noted$RemoteType %in% "local") {
    return(character())
  }
  if (dir.exists(noted$RemoteUrl) || !endsWith(noted$RemoteUrl, ".zip")) {
    return(c(noted$RemoteUrl, dirname(noted$RemoteUrl)))
  }
  folder <- tempfile()
  utils::unzip(noted$RemoteUrl, exdir = folder)
  c(folder, list.dirs(folder, recursive = FALSE))
}

# The working folder is the package's source, and `installed` already holds what was in inst.
complete_installation <- function(installed) {
  unlink(file.path(installed, "bootstrapped"), recursive = TRUE)
  target <- file.path(installed, "python")
  if (has_python_code(target)) {
    return(invisible())
  }
  found <- Find(has_python_code, c("..", "inst/bootstrapped"))
  if (is.null(found)) {
    found <- Find(has_python_code, origins())
  }
  if (is.null(found)) {
    stop(lacking_python_message, call. = FALSE)
  }
  copy_python_code(found, target)
}

# R runs this file once, as it installs the package, and sets these variables meanwhile.
if (Sys.getenv("R_INSTALL_PKG") == "pytrace" && nzchar(Sys.getenv("R_PACKAGE_DIR"))) {
  complete_installation(Sys.getenv("R_PACKAGE_DIR"))
}
