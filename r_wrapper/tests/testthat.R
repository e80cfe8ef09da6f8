library(testthat)
suppressPackageStartupMessages(library(awmeta))

test_check("awmeta")
