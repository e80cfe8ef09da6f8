test_that("a data frame is read as its file is, and keeps its notes", {
    wald <- data.frame(
        target_id = c("T1", "T2"), ext_gene = c("GA", "GB"),
        pval = c(0.001, 0.5), b = log(c(2, 0.5)), se_b = 0.2
    )
    read <- aw_read_de_table(wald)
    expect_equal(read$effect, c(1, -1))
    res <- aw_combine(list(a = read[2:1, ], b = read))
    expect_identical(res$source_tool, c("sleuth", "sleuth"))
    expect_identical(aw_top(res)$symbol, c("GA", "GB"))
})

test_that("combining asks for a contrast in R's words", {
    both <- data.frame(
        gene = c("GA", "GB"), logFC = 2, P.Value = 0.1,
        logFC = -1, P.Value = 0.2
    )
    expect_error(
        aw_combine(list(a = both, b = both)),
        "are arguments of the function aw_read_de_table"
    )
    expect_equal(aw_read_de_table(both, contrast = 1)$effect, c(-1, -1))
})

test_that("aw_de_table gives limma's table", {
    skip_if_not_installed("limma")
    study <- aw_simulate(n_genes = 200, n_studies = 2)[[1L]]
    is_case <- study$condition != study$condition[1L]
    fit <- limma::lmFit(SummarizedExperiment::assay(study), cbind(1, is_case))
    table <- aw_de_table(study, "condition", test = "moderated_t")
    expect_equal(table$effect, unname(fit$coefficients[, 2L]), tolerance = 1e-5)
    expect_equal(
        table$pvalue, unname(limma::eBayes(fit)$p.value[, 2L]),
        tolerance = 1e-4
    )
})

test_that("aw_meta takes a result table beside matrices", {
    run <- function(x, ...) {
        aw_meta(x, "condition", test = "moderated_t", checks = FALSE, ...)
    }
    mixed <- studies
    mixed$study2 <- aw_de_table(
        studies$study2, "condition",
        reference = "case", test = "moderated_t"
    )
    expect_equal(
        as.data.frame(run(mixed, flip = "study2")), as.data.frame(run(studies))
    )
    error <- tryCatch(run(mixed, null = "permutation", flip = "study2"),
        error = identity
    )
    expect_identical(error$code, "cannot_permute_tables")
})

test_that("each study can have its own test", {
    tests <- stats::setNames(rep("t", length(studies)), names(studies))
    tests[["study1"]] <- "welch"
    res <- aw_meta(studies, "condition", test = tests, checks = FALSE)
    expect_identical(SummarizedExperiment::colData(res)$test, unname(tests))
})

test_that("variants are aligned, named as such, and drawn", {
    first <- data.frame(
        SNP = c("rs1", "rs2", "rs3"), CHR = c(1L, 1L, 2L), BP = c(10L, 90L, 5L),
        A1 = "A", A2 = "G", BETA = c(0.6, 0.1, 0), SE = 0.1
    )
    first$P <- 2 * pnorm(-first$BETA / first$SE)
    swapped <- transform(first, A1 = "G", A2 = "A", BETA = -BETA)
    res <- aw_combine(list(a = first, b = swapped), method = "fixed_effects")
    expect_equal(res$pooled_effect, first$BETA)
    expect_equal(res$position, first$BP)
    expect_output(show(res), "3 variants x 2 studies")
    path <- aw_plot(res, "manhattan", file = tempfile(fileext = ".png"))
    expect_gt(file.size(path), 1000)
})

test_that("many studies print as counts, and bare ids get advice", {
    table <- data.frame(
        gene = c("7157", "4609", "672"), logFC = 1, P.Value = c(1e-9, 0.5, 0.9)
    )
    tables <- stats::setNames(rep(list(table), 13L), letters[1:13])
    res <- aw_combine(tables, checks = FALSE)
    expect_output(show(res), "7157 +13 up")
    expect_output(show(res), "map_genes = TRUE")
    expect_output(print(summary(res)), "1 (13 up)", fixed = TRUE)
})
