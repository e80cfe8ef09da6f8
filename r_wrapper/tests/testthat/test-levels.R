test_that("a SingleCellExperiment gives one answer for all cell types", {
    skip_if_not_installed("SingleCellExperiment")
    set.seed(1)
    donor <- rep(1:20, 60)
    type <- rep(c("B", "NK", "T"), each = 400)
    means <- matrix(2, 200, 1200, dimnames = list(paste0("g", 1:200), NULL))
    means[1:20, type == "B" & donor %% 2 == 1] <- 6
    counts <- array(rpois(length(means), means), dim(means), dimnames(means))
    cells <- SingleCellExperiment::SingleCellExperiment(
        list(logcounts = log1p(counts), counts = counts),
        colData = data.frame(donor, type, ill = donor %% 2, set = donor > 10)
    )
    run <- function(analysis, ...) {
        analysis(cells, "ill", ...,
            by = "type", sample_key = "donor", study_key = "set"
        )
    }
    results <- suppressWarnings(run(aw_meta_by))
    expect_s3_class(results, "AWResults")
    expect_output(print(results), "B +2 +200")
    table <- as.data.frame(results)
    hits <- table[table$qvalue_overall <= 0.001, ]
    expect_setequal(paste(hits$level, hits$gene), paste0("B g", 1:20))
    expect_identical(sum(aw_sharing(results)$calls[1:20, "B"]), 20)

    saved <- aw_read(aw_write(results, tempfile(fileext = ".h5ad")))
    expect_equal(as.data.frame(saved), table)
    expect_gt(file.size(aw_report(results, tempfile(fileext = ".html"))), 1e4)
    figure <- aw_plot(results, "levels", file = tempfile(fileext = ".pdf"))
    expect_true(file.exists(figure))
    expect_s3_class(run(aw_check)$NK, "AWCheck")
    signatures <- suppressWarnings(aw_signature(results, cells, n_genes = 5))
    expect_identical(signatures$B$validation$auc, c(1, 1))
    sets <- split(rownames(cells), rep(letters[1:10], each = 20))
    found <- suppressWarnings(run(aw_pathways, gene_sets = sets))
    expect_identical(rownames(aw_top(found$B, n = 1)), "a")
})

test_that("designs and moderators take R's own forms", {
    studies <- aw_simulate(200, 4, 12)
    for (name in names(studies)) {
        studies[[name]]$sex <- rep(c("F", "M"), 12)
        studies[[name]]$kind <- rep(c("a", "b", "c"), 8)
    }
    res <- aw_meta(studies, "kind",
        reference = "a", group = c("b", "c"), interaction = "sex",
        subset = list(condition = "case"), checks = FALSE
    )
    expect_identical(unique(res$contrast), "b + c vs a, M less F")
    expect_identical(unique(res$left_out), "12 outside the subset")
    platform <- data.frame(study = names(studies), platform = gl(2, 2))
    expect_identical(aw_meta_regression(res, platform)$term[1], "2 vs 1")
})
