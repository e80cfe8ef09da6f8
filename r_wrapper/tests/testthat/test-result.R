test_that("a result is a SummarizedExperiment of genes by studies", {
    expect_s4_class(result, "SummarizedExperiment")
    expect_identical(dimnames(result), list(rownames(studies$study1), names(studies)))
    expect_identical(
        assayNames(result),
        c("weights", "pvalues", "statistics", "effects", "errors")
    )
    papers <- quick_meta(studies, test = "penalized_t")
    selected <- substr(rowData(papers)$pattern, 2, 2) != "."
    expect_identical(unname(assay(papers, "weights")[, 2] == 1), selected)
    expect_identical(base::as.data.frame(result), as.data.frame(result))
})

test_that("subsets stay results, and say when studies are gone", {
    some <- subset(result, qvalue <= 0.05)
    expect_s4_class(some, "AWResult")
    expect_identical(aw_top(some, Inf), aw_top(result, Inf, fdr = 0.05))
    expect_output(show(result[0, ]), "0 genes x 3 studies")
    expect_output(show(result[, 2]), "refer to: 'study1', 'study2', 'study3'")
    expect_input_error(aw_categories(result[, 1:2]), "'study3'")
    expect_identical(round_trip(result[, 3:1]), result)
})

test_that("aw_top() sorts, filters and checks", {
    expect_identical(aw_top(result, n = 5)$rank, 1:5)
    expect_identical(nrow(aw_top(result, n = Inf)), 300L)
    opposed <- aw_combine(rbind(1e-9, c(1e-9, 1e-9)), effects = rbind(1, c(1, -1)))
    mixed <- aw_top(opposed, Inf, concordant = FALSE)$direction
    expect_identical(unique(as.character(mixed)), "mixed")
    expect_input_error(aw_top(result, fdr = 5), "fdr=")
    expect_input_error(aw_top(result, n = -1), "n=")
    expect_input_error(aw_top(studies$study1), "SummarizedExperiment")
    unsigned <- aw_combine(assay(result, "pvalues"))
    expect_input_error(aw_top(unsigned, concordant = TRUE), "no directions")
})

test_that("a result that has lost parts says which", {
    assays(result) <- assays(result)[-1]
    expect_input_error(aw_categories(result), "'weights'")
    rowData(result)$qvalue <- NULL
    expect_input_error(aw_top(result), "'qvalue'")
    expect_output(show(result), "300 genes")
})

test_that("a written result is read back whole", {
    path <- aw_write(result, withr::local_tempfile(fileext = ".h5ad"))
    expect_identical(aw_read(path), result)
})

test_that("a result saved in format version 1 still works", {
    old <- saved_result()
    expect_identical(metadata(old)$awmeta$format_version, 1L)
    expect_true(methods::validObject(old))
    expect_output(show(old), "60 genes x 3 studies")
    found <- aw_top(old, Inf, fdr = 0.05)
    expect_gt(nrow(found), 0)
    expect_identical(sum(aw_categories(old)), nrow(found))
    expect_same_numbers(round_trip(old), old)
})

test_that("a later format version is refused", {
    metadata(result)$awmeta$format_version <- 2L
    expect_input_error(aw_top(result), "later version")
})
