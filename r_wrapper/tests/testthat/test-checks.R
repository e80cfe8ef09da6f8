broken <- studies
assay(broken$study2)[, 1] <- assay(broken$study2)[, 1] + 6

test_that("a finding is warned of, kept with the result, and ended by exclude", {
    expect_warning(res <- quick_meta(broken), class = "awmeta_data_warning")
    found <- aw_findings(res)
    expect_identical(found$kind, "outlier")
    expect_identical(found$samples, list("study2_sample1"))
    saved <- aw_write(res, tempfile(fileext = ".h5ad"))
    expect_identical(aw_findings(aw_read(saved)), found)
    expect_silent(quick_meta(broken, checks = FALSE))
    for (exclude in list("study2_sample1", list(study2 = "study2_sample1"))) {
        mended <- expect_silent(quick_meta(broken, exclude = exclude))
        expect_equal(mended$n_samples, c(12, 11, 12))
    }
    expect_identical(dim(aw_findings(saved_result())), c(0L, 6L))
})

test_that("the default mends a fault, says so, and leaves it if it is accepted", {
    bright <- aw_simulate(n_samples = 8)
    assay(bright$study2)[, 9:16] <- assay(bright$study2)[, 9:16] + 1.5
    expect_warning(res <- aw_meta(bright, "condition"), "normalized the samples")
    expect_match(aw_findings(res)$action, "^normalized the samples")
    expect_output(show(res), "in study2, awmeta normalized the samples")
    left <- aw_meta(bright, "condition", accept = "shift")
    expect_identical(aw_findings(left)$action[1], "accepted")
    expect_gt(sum(rowData(left)$qvalue <= 0.05), 3 * sum(rowData(res)$qvalue <= 0.05))
})

test_that("a reversed study stops the run unless it is accepted", {
    swapped <- aw_simulate(n_samples = 8)
    swapped$study2$condition <- rev(swapped$study2$condition)
    expect_input_error(aw_meta(swapped, "condition"), 'accept="reversed"')
    res <- aw_meta(swapped, "condition", accept = "reversed")
    expect_identical(aw_findings(res)$kind, "reversed")
})

test_that("aw_check() gives tables, figures and a report", {
    found <- aw_check(broken, "condition")
    expect_identical(aw_findings(found)$samples, list("study2_sample1"))
    expect_identical(found$studies["study2", "findings"], "outlier")
    expect_output(print(found), "outlier: In study 'study2'")
    page <- readLines(aw_report(found, tempfile(fileext = ".html")), warn = FALSE)
    expect_match(page, "1 finding in 3 studies", all = FALSE)
    clean <- aw_check(broken, "condition", exclude = "study2:study2_sample1")
    page <- readLines(aw_report(clean, tempfile(fileext = ".html")), warn = FALSE)
    expect_match(page, "No findings in 3 studies", all = FALSE)
    file <- tempfile(fileext = ".svg")
    aw_plot(found, "check", show = "agreement", file = file)
    expect_true(file.exists(file))
})

test_that("flip turns a table round", {
    p <- rbind(gene = c(a = 0.001, b = 0.002))
    expect_identical(rowData(aw_combine(p, p, flip = "b"))$pattern, "UD")
})
