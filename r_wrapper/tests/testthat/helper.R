# Use an empty folder as the GEO mirror, so that no test downloads from GEO.
Sys.setenv(AWMETA_GEO_MIRROR = tempdir())

# These are computed when first used, since some tests run without Python.
delayedAssign("studies", aw_simulate(n_genes = 300, n_studies = 3, n_samples = 6))

quick_meta <- function(studies, groupby = "condition", ...) {
    aw_meta(studies, groupby, n_perms = 50, ...)
}

delayedAssign("result", quick_meta(studies))

with_column <- function(name, values, each = studies) {
    lapply(each, function(x) {
        x[[name]] <- values
        x
    })
}

expect_same_numbers <- function(actual, expected = result) {
    testthat::expect_identical(as.data.frame(actual), as.data.frame(expected))
    testthat::expect_identical(
        as.list(assays(actual)), as.list(assays(expected))
    )
}

expect_input_error <- function(code, message) {
    testthat::expect_error(code, message, class = "awmeta_input_error")
}

# Send a value to Python and back. Python's decode() returns it unchanged,
# because the request has been decoded already.
round_trip <- function(x) call_python("_r_bridge.convert.decode", list(x))

saved_result <- function() {
    readRDS(system.file("extdata", "result-v1.rds", package = "awmeta"))
}
