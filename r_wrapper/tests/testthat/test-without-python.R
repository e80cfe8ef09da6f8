# These tests run even where there is no Python.

res <- saved_result()

test_that("$ and [[ reach the genes' columns, then the studies'", {
    expect_identical(res$qvalue, rowData(res, use.names = FALSE)$qvalue)
    expect_identical(res[["pattern"]], res$pattern)
    expect_identical(res$contrast, colData(res)$contrast)
    expect_identical(res[[1]], colData(res)[[1]])
    expect_warning(expect_null(res$FDR), "no column 'FDR'.*'qvalue'", class = "awmeta_warning")
    expect_identical(utils::.DollarNames(res, "^qv"), "qvalue")
})

test_that("a condition on $ selects the significant genes, also beside untested ones", {
    found <- rownames(aw_top(res, Inf, fdr = 0.05))
    expect_gt(length(found), 1)
    expect_true(anyNA(res$qvalue))
    expect_setequal(rownames(res[res$qvalue < 0.05, ]), found)
    res$qvalue[match(found[1], rownames(res))] <- 1
    expect_setequal(rownames(res[res$qvalue < 0.05, ]), found[-1])
    expect_identical(dim(res[res$qvalue < 0.05, 2:3]), c(length(found) - 1L, 2L))
    expect_identical(subset(res, qvalue < 0.05), res[res$qvalue < 0.05, ])
})

test_that("a new column goes where it fits", {
    res$mine <- seq_len(nrow(res))
    res[["tissue"]] <- c("a", "b", "c")
    res$year <- 2020
    expect_identical(rowData(res)$mine, seq_len(nrow(res)))
    expect_identical(utils::tail(names(colData(res)), 2), c("tissue", "year"))
    res$mine <- NULL
    expect_identical(rowData(res), rowData(saved_result()))
})

test_that("summary() counts what the patterns say", {
    patterns <- res$pattern[which(res$qvalue <= 0.01)]
    marks <- do.call(rbind, strsplit(patterns, ""))
    found <- summary(res, fdr = 0.01)
    expect_identical(found$n_significant, length(patterns))
    expect_equal(found$studies$up, colSums(marks == "U"))
    expect_equal(found$studies$down, colSums(marks == "D"))
    expect_identical(base::summary(res, fdr = 0.01), found)
    expect_output(print(found), "of 57 tested genes have qvalue <= 0.01.*study3")
    expect_output(print(summary(res[0, ])), "0 of 0")
    expect_identical(weights(res), assay(res, "weights"))
})

test_that("what would be misread is invalid", {
    expect_error(methods::new("AWResult", SummarizedExperiment()), "format_version")
    res@elementMetadata$qvalue <- -log10(res$qvalue)
    expect_error(methods::validObject(res), "'qvalue' must hold numbers between 0 and 1")
})
