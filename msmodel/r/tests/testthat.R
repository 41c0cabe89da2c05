library(testthat)
library(msmodel)

test_check("msmodel")
