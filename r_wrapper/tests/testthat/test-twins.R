test_that("aw_compare() gives what aw_meta() gives for each method", {
    results <- aw_compare(studies, "condition", n_perms = 50)
    expect_named(results, c("aw", "fisher", "minp", "maxp", "pearson"))
    expect_same_numbers(results$aw)
    expect_named(aw_compare(studies, "condition", methods = "minp", n_perms = 5), "minp")
})

test_that("aw_meta_by() analyses each level apart", {
    sexed <- with_column("sex", rep(c("F", "M"), 6))
    results <- aw_meta_by(sexed, "condition", by = "sex", test = "t")
    females <- lapply(sexed, function(x) x[, x$sex == "F"])
    expect_named(results, c("F", "M"))
    expect_same_numbers(results[["F"]], aw_meta(females, "condition", test = "t"))
})

test_that("aw_combine() leaves NA out, and matches by position without names", {
    p <- rbind(c(0.01, NA, 0.02), c(0.5, 0.5, 0.5))
    res <- aw_combine(p, effects = p - 0.015, method = "fisher")
    expected <- pchisq(-2 * log(0.01 * 0.02), 4, lower.tail = FALSE)
    expect_identical(dimnames(res), list(c("1", "2"), paste0("study", 1:3)))
    expect_equal(rowData(res)$pvalue[1], expected)
    expect_identical(rowData(res)$pattern, c("D?U", "..."))
})

test_that("aw_combine() matches a vector for each study by name", {
    p <- list(a = c(x = 0.01, y = 0.5), b = c(y = 0.02, x = 0.03))
    res <- aw_combine(p, effects = list(a = c(y = 1, x = -2), b = c(x = -4, y = 3)))
    expect_equal(assay(res, "pvalues")["x", ], c(a = 0.01, b = 0.03))
    expect_identical(rowData(res)$effect, c(-3, 2))
})

test_that("aw_combine() takes limma's tables in any order, and their files", {
    tables <- lapply(studies, function(x) {
        fit <- limma::lmFit(assay(x), cbind(1, x$condition == "case"))
        limma::topTable(limma::eBayes(fit), 2, number = Inf)
    })
    res <- aw_combine(tables)
    expect_equal(unname(assay(res, "pvalues")[, 2]), tables$study2[rownames(res), "P.Value"])
    path <- withr::local_tempfile(fileext = ".csv")
    write.csv(tables$study2, path)
    read <- aw_read_de_table(path)
    expect_equal(read$effect, tables$study2$logFC)
    expect_identical(attr(read, "columns")$pvalue, "P.Value")
    expect_equal(rowData(aw_combine(replace(tables, 2, path))), rowData(res))
})

test_that("aw_fisher() keeps names and NA, and agrees with its null", {
    found <- aw_fisher(rbind(gene = c(a = 1e-5, b = 1, c = NA)))
    expect_identical(found$weights, rbind(gene = c(a = 1, b = 0, c = NA)))
    expect_equal(found$log_pvalue, aw_null_logcdf(c(gene = log(1e-5)), 2))
    expect_equal(aw_null_logcdf(c(-1, -9), 1), c(-1, -9))
})

test_that("aw_pseudobulk() equals plain sums", {
    counts <- matrix(0:119 %% 7, 3, dimnames = list(c("a", "b", "c"), NULL))
    cells <- SingleCellExperiment::SingleCellExperiment(
        list(other = counts + 1, counts = Matrix::Matrix(counts, sparse = TRUE)),
        colData = DataFrame(donor = rep(c("d1", "d2"), 20))
    )
    sums <- aw_pseudobulk(cells, "donor", assay = "counts")
    expect_equal(assay(sums, "counts"), t(rowsum(t(counts), cells$donor)))
})

test_that("aw_meta_by() sums single cells itself", {
    cells <- lapply(c(a = 1, b = 2), function(seed) {
        withr::local_seed(seed)
        counts <- matrix(stats::rpois(6400, 20), 50, dimnames = list(paste0("g", 1:50), 1:128))
        donors <- data.frame(donor = gl(8, 16), sick = gl(2, 64) == 2, type = gl(2, 1, 128))
        SummarizedExperiment(list(counts = counts), colData = donors)
    })
    by_type <- function(...) aw_meta_by(..., groupby = "sick", by = "type", test = "moderated_t")
    sums <- lapply(cells, aw_pseudobulk, "donor", by = "type", min_cells = 8)
    summed <- by_type(cells, sample_key = "donor", min_cells = 8)
    expect_same_numbers(summed[[2]], by_type(sums)[[2]])
})

test_that("the readers return R's containers", {
    path <- withr::local_tempfile(fileext = ".csv")
    write.csv(assay(studies$study1), path)
    sheet <- as.data.frame(colData(studies$study1))[12:1, , drop = FALSE]
    study <- aw_read_study(path, samples = sheet)
    expect_equal(assay(study), assay(studies$study1))
    expect_identical(as.character(study$condition), as.character(studies$study1$condition))

    path <- withr::local_tempfile(fileext = ".rds")
    saveRDS(studies, path)
    expect_identical(lapply(aw_read_studies(path), assay), lapply(studies, assay))

    path <- withr::local_tempfile(fileext = ".gmt")
    writeLines(c("one\t\tA", "two\t\tA\tB"), path)
    expect_identical(aw_read_gmt(path), list(one = "A", two = c("A", "B")))
    expect_input_error(aw_dataset("mouse"), "mouse_metabolism")
})

test_that("aw_enrich() equals phyper()", {
    found <- rownames(aw_top(result, Inf, fdr = 0.05))
    set <- rownames(result)[21:80]
    expected <- phyper(sum(set %in% found) - 1, 60, 240, length(found), FALSE)
    expect_equal(aw_enrich(result, list(set = set), by = "all")$pvalue, expected)
    categories <- stats::setNames(rep("mine", length(found)), found)
    expect_equal(aw_enrich(result, list(set = set), by = categories)$pvalue, expected)
})

test_that("aw_power() of one study equals power.t.test()", {
    table <- aw_power(n_studies = 1, methods = "fisher")
    expected <- power.t.test(5, 1.2, strict = TRUE)$power
    expect_lt(abs(table$power - expected), 4 * table$error)
})

test_that("the interpretation tools describe the result, and every figure draws", {
    variability <- aw_weight_variability(result, studies, n_boot = 20)
    expect_identical(dimnames(variability), dimnames(result))
    modules <- aw_modules(result, studies, n_boot = 20)
    expect_setequal(rownames(modules), rownames(aw_top(result, Inf, fdr = 0.05)))
    left_out <- aw_leave_one_out(result, studies)
    expect_identical(left_out$without_study1, rowData(quick_meta(studies[-1]))$qvalue)
    agreement <- aw_integrative_correlation(studies)
    expect_identical(aw_integrative_correlation(result, studies), agreement)
    expect_equal(unname(diag(as.matrix(agreement$pairs))), rep(1, 3))

    expect_drawn <- function(text, ...) {
        path <- aw_plot(..., file = withr::local_tempfile(fileext = ".svg"))
        expect_true(any(grepl(text, readLines(path), fixed = TRUE)))
    }
    sets <- list(early = rownames(result)[1:30])
    expect_drawn("gene7", result, "volcano", genes = "gene7")
    expect_drawn("gene7", result, "heatmap", studies, genes = "gene7")
    expect_drawn("gene7", result, "forest", gene = "gene7")
    expect_drawn("control", result, "gene", studies, gene = "gene7")
    expect_drawn("study2", result, "modules", table = modules)
    expect_drawn("mine", list(mine = result, yours = result), "compare")
    expect_drawn("study2", left_out, "leave_one_out")
    expect_drawn("study2", agreement, "correlation")
    expect_drawn("early", aw_enrich(result, sets, by = modules), "enrichment")
    expect_drawn("Fisher", aw_power(3, n_sims = 200), "power")
})

test_that("a figure reaches R's device at the size asked for", {
    withr::local_pdf(NULL)
    image <- aw_plot(result, "categories", width = 5, height = 4, dpi = 50)
    expect_identical(dim(image), c(200L, 250L))
    expect_length(grid::getNames(), 1)
    expect_input_error(aw_plot(result, "vulcano"), "volcano")
    expect_input_error(aw_plot(result, file = "x.doc"), "file=")
})

test_that("aw_report() writes the findings", {
    path <- aw_report(result, withr::local_tempfile(fileext = ".html"), studies)
    expect_true(any(grepl("study3", readLines(path, warn = FALSE))))
})
