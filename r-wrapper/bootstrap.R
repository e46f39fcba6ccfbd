# Where the links in inst/python do not work, this copies the Python code in, so that R CMD build takes it along.
# Run it in this folder. pak and recent versions of pkgbuild do so by themselves.
source("R/bundling.R")
if (!has_python_code("inst/python") && has_python_code("..")) {
  copy_python_code("..", "inst/bootstrapped")
}
