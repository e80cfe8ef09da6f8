fits <- lapply(studies, function(x) {
    limma::eBayes(limma::lmFit(assay(x), stats::model.matrix(~ I(x$condition == "case"))))
})

test_that("limma's fits are combined by their one contrast", {
    tables <- lapply(fits, limma::topTable, 2, number = Inf, sort.by = "none")
    expect_same_numbers(aw_combine(fits), aw_combine(tables))
    expect_equal(assay(aw_combine(fits), "pvalues")[, 2], fits$study2$p.value[, 2])
    expect_equal(assay(aw_meta(fits), "pvalues"), assay(aw_combine(fits), "pvalues"))
})

test_that("a fit of several coefficients needs a choice", {
    condition <- factor(studies$study1$condition, c("control", "case"))
    design <- cbind(control = condition == "control", case = condition == "case") + 0
    means <- limma::lmFit(assay(studies$study1), design)
    expect_input_error(aw_combine(list(means, fits$study2)), "eBayes")
    expect_input_error(aw_combine(list(limma::eBayes(means), fits$study2)), "'control', 'case'")
    contrasts <- limma::makeContrasts(a = "case - control", b = "control - case", levels = design)
    both <- limma::eBayes(limma::contrasts.fit(means, contrasts))
    table <- aw_read_de_table(both, contrast = "b")
    expect_equal(table$effect, -unname(fits$study1$coefficients[, 2]))
    expect_identical(attr(table, "source")$contrast, "control vs case")
    expect_input_error(aw_read_de_table(both, contrast = "c"), "'a', 'b'")
})

test_that("covariates and groupby may be formulas", {
    batched <- with_column("batch", rep(c("a", "b"), 6))
    adjust <- function(...) aw_meta(batched, ..., test = "moderated_t")
    expected <- adjust("condition", covariates = "batch")
    expect_false(identical(expected$pvalue, adjust("condition")$pvalue))
    expect_identical(adjust(~condition, covariates = ~batch), expected)
    each <- list(study1 = ~batch, study2 = "batch", study3 = ~batch)
    expect_same_numbers(adjust("condition", covariates = each), expected)
    by_formula <- adjust("condition", covariates = ~ factor(batch))
    expect_equal(rowData(by_formula)$pvalue, rowData(expected)$pvalue)
    expect_input_error(adjust("condition", covariates = y ~ batch), "one-sided formula")
    expect_input_error(adjust("condition", covariates = ~ system(batch)), "calls 'system'")
    expect_input_error(adjust(~ batch + condition), "covariates=")
})

test_that("getGEO()'s list of one is its study, and gives the name", {
    fetched <- Map(function(x, number) {
        samples <- Biobase::AnnotatedDataFrame(as.data.frame(colData(x)))
        set <- Biobase::ExpressionSet(assay(x), samples)
        stats::setNames(list(set), paste0("GSE", number, "_series_matrix.txt.gz"))
    }, studies, 1:3)
    expect_same_numbers(quick_meta(fetched))
    expect_identical(colnames(quick_meta(unname(fetched))), paste0("GSE", 1:3))
    two_platforms <- list(c(fetched[[1]], fetched[[2]]), fetched[[3]])
    expect_input_error(quick_meta(two_platforms), "'study1' is a list of 2 studies")
})

counted <- function(seed, design = ~condition) {
    withr::local_seed(seed)
    counts <- matrix(as.integer(stats::rnbinom(1600, mu = 200, size = 10)), 200)
    dimnames(counts) <- list(paste0("gene", 1:200), paste0(seed, letters[1:8]))
    samples <- data.frame(condition = gl(2, 4, labels = c("WT", "KO")), batch = gl(2, 1, 8))
    DESeq2::DESeqDataSetFromMatrix(counts, samples, design)
}

test_that("DESeq2's contrasts are shown, and opposite ones stop", {
    skip_if_not_installed("DESeq2")
    tested <- function(seed, ...) {
        fit <- DESeq2::DESeq(counted(seed), fitType = "mean", quiet = TRUE)
        DESeq2::results(fit, c("condition", ...))
    }
    tables <- list(a = tested(1, "KO", "WT"), b = tested(2, "WT", "KO"))
    expect_error(
        aw_combine(tables), "'condition WT vs KO'.*flip=\"b\"",
        class = "awmeta_input_error"
    )
    res <- aw_combine(tables, accept = "opposite_contrasts")
    expect_output(show(res), "a (condition KO vs WT), b (condition WT vs KO)", fixed = TRUE)
    turned <- expect_silent(aw_combine(tables, flip = "b"))
    expect_equal(unname(assay(turned, "effects")[, "b"]), -tables$b$log2FoldChange)
    expect_output(show(turned), "WT vs KO\\s+flipped")
})

test_that("a DESeqDataSet's design and offsets are used, also from a file", {
    skip_if_not_installed("DESeq2")
    sets <- list(a = counted(1, ~ batch + condition), b = counted(2))
    run <- function(...) aw_meta(sets, "condition", "WT", test = "moderated_t", ...)
    expected <- expect_silent(run(covariates = list(a = "batch")))
    expect_warning(res <- run(), "'a'.*adjusted for 'batch'", class = "awmeta_warning")
    expect_equal(rowData(res), rowData(expected))

    factors <- matrix(1, 200, 8)
    factors[1L, sets$b$condition == "KO"] <- 2
    DESeq2::normalizationFactors(sets$b) <- factors
    expect_warning(res <- run(), "adjusted for 'batch'")
    change <- assay(res, "effects")[, "b"] - assay(expected, "effects")[, "b"]
    expect_equal(change[[1L]] - median(change, na.rm = TRUE), -1, tolerance = 0.05)
    sets <- lapply(sets, function(set) {
        saveRDS(set, path <- tempfile(fileext = ".rds"))
        path
    })
    expect_warning(from_files <- run(), "adjusted for 'batch'")
    expect_equal(rowData(from_files), rowData(res))
})
