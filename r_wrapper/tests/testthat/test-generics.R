expect_plots <- function(x, text, ...) {
    path <- plot(x, ..., file = withr::local_tempfile(fileext = ".svg"))
    testthat::expect_match(readLines(path, warn = FALSE), text, all = FALSE)
}

test_that("calls print, convert and plot", {
    gapped <- aw_simulate(n_genes = 300, n_studies = 3, n_samples = 10, missing = 0.1)
    found <- aw_study_calls(aw_meta(gapped, "condition", test = "t"))
    table <- as.data.frame(found)
    expect_identical(nrow(table), sum(!is.na(found$calls)))
    expect_lt(nrow(table), length(found$calls))
    expect_identical(found$qvalue[cbind(table$gene, as.character(table$study))], table$qvalue)
    expect_output(print(found), paste(sum(table$call != 0), "calls.*up down measured"))
    expect_plots(found, "study3")
})

test_that("a signature converts and plots", {
    found <- aw_signature(aw_meta(studies, "condition", test = "t"), studies, n_genes = 20)
    table <- as.data.frame(found)
    expect_identical(table$gene[table$direction == "up"], found$up)
    expect_identical(table$gene[table$direction == "down"], found$down)
    expect_plots(found, "study3")
})

test_that("a check converts to a table that can be written, and plots", {
    expect_identical(dim(as.data.frame(aw_check(studies, "condition"))), c(0L, 6L))
    assay(studies$study2)[, 1] <- assay(studies$study2)[, 1] + 6
    found <- aw_check(studies, "condition")
    expect_output(utils::write.csv(found), "outlier.*study2_sample1")
    expect_plots(found, "study3", show = "agreement")
})
