library(testthat)
library(pytrace)

test_check("pytrace")
