# Studies without row names. Each has different genes in a different order, so
# matching rows by position would be wrong.

entrez <- c(7L * seq_len(280L)^2, 100000000L + seq_len(20L))
frames <- withr::with_seed(1, lapply(studies, function(x) {
    frame <- data.frame(GeneID = entrez, assay(x), row.names = NULL)[sample(300L), ]
    rownames(frame) <- NULL
    frame[runif(300L) < 0.8, ]
}))
sheets <- lapply(studies, function(x) {
    data.frame(condition = x$condition, row.names = make.names(colnames(x)))
})
bare <- function(frame) `rownames<-`(as.matrix(frame[-1L]), NULL)
named <- function(frame) `rownames<-`(bare(frame), as.integer(frame$GeneID))
as_tibble <- function(frame) {
    structure(`rownames<-`(frame, NULL), class = c("tbl_df", "tbl", "data.frame"))
}
analyse <- function(contain) quick_meta(Map(contain, frames, sheets), scale = "log")
expected <- analyse(function(frame, sheet) list(named(frame), sheet))

containers <- list(
    tibble = function(frame, sheet) list(as_tibble(frame), sheet),
    labelled = function(frame, sheet) list(as_tibble(frame), sheet$condition),
    filtered = function(frame, sheet) list(frame, sheet),
    experiment = function(frame, sheet) {
        SummarizedExperiment(list(x = bare(frame)), rowData = as_tibble(frame)[1L], colData = sheet)
    },
    elist = function(frame, sheet) {
        methods::new("EList", list(E = bare(frame), genes = frame[1L], targets = sheet))
    },
    entrez = function(frame, sheet) {
        list(data.frame(frame[-1L], row.names = as.integer(frame$GeneID)), sheet)
    }
)

test_that("the id column names the genes, in objects and in their files", {
    loadNamespace("limma")
    for (contain in containers) {
        expect_same_numbers(expect_silent(analyse(contain)), expected)
    }
    folder <- withr::local_tempdir()
    for (contain in containers) {
        res <- analyse(function(frame, sheet) {
            study <- contain(frame, sheet)
            path <- tempfile(tmpdir = folder, fileext = ".rds")
            saveRDS(if (is_pair(study)) study[[1L]] else study, path)
            if (is_pair(study)) aw_read_study(path, samples = sheet) else path
        })
        expect_same_numbers(res, expected)
    }
})

test_that("a DGEList is named by its genes", {
    counts <- function(values) round(2^(values + 6))
    by_name <- quick_meta(Map(function(frame, sheet) {
        edgeR::DGEList(counts(named(frame)), samples = sheet)
    }, frames, sheets))
    lists <- Map(function(frame, sheet) {
        edgeR::DGEList(counts(bare(frame)), samples = sheet, genes = frame[1L])
    }, frames, sheets)
    expect_same_numbers(quick_meta(lists), by_name)
    path <- withr::local_tempfile(fileext = ".rda")
    save(lists, file = path)
    expect_same_numbers(quick_meta(path), by_name)
})

test_that("row numbers alone are refused", {
    for (contain in list(
        function(frame, sheet) list(frame[-1L], sheet),
        function(frame, sheet) list(as.matrix(frame[-1L]), sheet),
        function(frame, sheet) list(as_tibble(frame[-1L]), sheet),
        function(frame, sheet) SummarizedExperiment(list(x = bare(frame)), colData = sheet)
    )) {
        expect_input_error(analyse(contain), "no row names but row numbers")
    }
})

test_that("aw_combine() goes by the id column too", {
    tables <- lapply(frames, function(x) transform(x[1L], pvalue = GeneID %% 97 / 97 + 0.001))
    for (given in list(tables, lapply(tables, as_tibble))) {
        given$study2$pvalue <- given$study2$pvalue / 1.1
        p <- assay(aw_combine(given[1:2], checks = FALSE), "pvalues")
        genes <- as.character(as.integer(given$study2$GeneID))
        expect_equal(unname(p[genes, 2L]), given$study2$pvalue)
    }
    expect_input_error(aw_combine(lapply(tables, `[`, "pvalue")), "names the genes")
})
