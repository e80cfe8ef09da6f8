drawn <- function(...) {
    withr::local_pdf(NULL)
    figure <- ggplot2::autoplot(...)
    testthat::expect_s3_class(figure, "ggplot")
    testthat::expect_silent(ggplot2::ggplotGrob(figure + ggplot2::theme_classic()))
    figure$data
}

test_that("the ggplot figures hold the result's numbers", {
    skip_if_not_installed("ggplot2")
    points <- drawn(result, genes = "gene7")
    expect_identical(points$effect, rowData(result)[points$gene, "pooled_effect"])
    expect_identical(points$evidence, -rowData(result)[points$gene, "log10_pvalue_tail"])
    expect_identical(sum(points$kind != "not significant"), sum(result$qvalue <= 0.05))
    expect_identical(points$gene[points$named], "gene7")
    expect_match(ggplot2::autoplot(result)$labels$x, "fold change")

    lines <- drawn(result, "forest", gene = "gene7")
    high <- assay(result, "effects")["gene7", ] + 1.96 * assay(result, "errors")["gene7", ]
    pooled <- rowData(result)["gene7", c("pooled_high", "prediction_high")]
    expect_equal(lines$high, unname(c(high, unlist(as.list(pooled)))))
    forest <- ggplot2::autoplot(result, "forest", gene = "gene7")
    expect_match(forest$labels$x, "log2 fold change")
    expect_match(forest$labels$caption, "%; study1: 6 vs 6")

    bars <- drawn(result, "categories")
    expect_equal(bars$count, unname(aw_categories(result)[as.character(bars$pattern)]))
    bars <- drawn(result, "pvalues", bins = 2)
    expect_equal(bars$count[3], sum(assay(result, "pvalues")[, 2] < 0.5))
})

test_that("the ggplot figures hold the studies' values, with their groups", {
    skip_if_not_installed("ggplot2")
    values <- unname(assay(studies$study2)["gene7", ])
    groups <- as.character(studies$study2$condition)
    dots <- subset(drawn(result, "gene", studies, gene = "gene7"), study == "study2")
    expect_equal(dots$value[order(dots$value)], sort(values))
    expect_identical(as.character(dots$group)[order(dots$value)], groups[order(values)])

    cells <- drawn(result, "heatmap", studies, genes = c("gene9", "gene7"))
    cells <- subset(cells, study == "study2" & gene == "gene7")
    expect_equal(sort(cells$z), sort(c(scale(values))))
    expect_identical(as.character(cells$group)[order(cells$z)], groups[order(values)])
})

test_that("the ggplot figures cope with what a result lacks", {
    skip_if_not_installed("ggplot2")
    expect_identical(nrow(drawn(result, "heatmap", studies, fdr = 1e-300)), 0L)
    expect_identical(nrow(drawn(result, "categories", fdr = 1e-300)), 0L)
    bare <- aw_combine(assay(result, "pvalues"))
    expect_identical(nrow(drawn(bare)), 300L)
    expect_input_error(drawn(bare, "forest", gene = "gene7"), "no effects")
    aged <- with_column("age", c(1:6, 12:7))
    trait <- aw_meta(aged, "age", test = "pearson_r", n_perms = 20)
    expect_setequal(drawn(trait, "gene", aged, gene = "gene7")$trait, 1:12)
    expect_input_error(drawn(result, "modules"), "aw_plot")
})

test_that("plot() saves each format", {
    starts <- list(pdf = "%PDF", svg = "<?xm", tiff = "II*", tif = "II*")
    for (ending in names(starts)) {
        path <- withr::local_tempfile(fileext = paste0(".", ending))
        plot(result, "forest", gene = "gene7", file = path)
        expect_identical(readChar(path, nchar(starts[[ending]]), TRUE), starts[[ending]])
    }
})
