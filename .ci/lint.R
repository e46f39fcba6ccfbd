# Lints the files that are named on the command line, with the settings in .lintr.
# The package's functions are attached first, so that lintr knows them when another file uses them.
functions <- attach(NULL, name = "pytrace-sources")
for (file in list.files("r-wrapper/R", full.names = TRUE)) sys.source(file, functions)
found <- lapply(commandArgs(TRUE), lintr::lint)
for (lints in Filter(length, found)) print(lints)
quit(status = sum(lengths(found)) > 0)
