#' Draw a result
#'
#' Python draws the figure. It is shown on the current graphics device as an
#' image, or saved in `file`, where PDF and SVG stay vector graphics. To
#' restyle one of the first six, see [autoplot.AWResult()].
#'
#' | `type` | `object`, if not a result | Also takes |
#' |---|---|---|
#' | `"volcano"` | | `fdr`, `n_labels`, `genes` |
#' | `"heatmap"` | with `studies` | `fdr`, `concordant`, `n_genes`, `genes` |
#' | `"categories"` | | `fdr`, `n_patterns` |
#' | `"pvalues"` | | `bins` |
#' | `"forest"` | with `gene` | |
#' | `"manhattan"` | of variants | `n_labels`, `genes` |
#' | `"funnel"` | with `gene` | |
#' | `"survival"` | with `studies` and `gene`; or from [aw_signature()] | |
#' | `"gene"` | with `studies` and `gene` | |
#' | `"modules"` | with the `table` of [aw_modules()] | `studies`, `n_modules` |
#' | `"compare"` | a named list of results | `fdr`, `n_patterns` |
#' | `"levels"` | from [aw_meta_by()] | `genes`, `n_genes`, `fdr` |
#' | `"study_calls"` | from [aw_study_calls()] | `n_patterns` |
#' | `"leave_one_out"` | from [aw_leave_one_out()] | `fdr` |
#' | `"correlation"` | from [aw_integrative_correlation()] | |
#' | `"enrichment"` | from [aw_enrich()] | `fdr`, `n_sets`, `n_categories` |
#' | `"pathways"` | from [aw_pathways()] | `fdr`, `n_sets`, `grouped` |
#' | `"signature"` | from [aw_signature()] | |
#' | `"check"` | from [aw_check()] | `show` |
#' | `"power"` | from [aw_power()] | `x` |
#' | `"acceptance_regions"` | names of methods | `alpha`, `alternative` |
#'
#' @param object What to draw; see the table.
#' @param type The kind of figure.
#' @param studies The studies that were analysed, for figures of their samples.
#' @param ... Options of the figure; see the table. `show` is `"components"`,
#'   `"pvalues"`, `"agreement"` or `"similarity"`.
#' @param file A path that ends in `.pdf`, `.svg`, `.png` or `.tiff`.
#' @param width,height In inches. By default the size fits the content.
#' @param dpi The resolution of images.
#' @return Invisibly, `file`, or else the image as a `nativeRaster`.
#' @examplesIf aw_status()$ok
#' studies <- aw_simulate(n_genes = 500, n_studies = 3)
#' res <- aw_meta(studies, "condition")
#' aw_plot(res, "heatmap", studies, n_genes = 30)
#' best <- rownames(aw_top(res, n = 1))
#' aw_plot(res, "forest", gene = best, file = tempfile(fileext = ".pdf"))
#' @export
aw_plot <- function(object = NULL, type = "volcano", studies = NULL, ...,
                    file = NULL, width = NULL, height = NULL, dpi = 200) {
    options <- list(
        ...,
        image_format = image_format(file),
        width = width, height = height, dpi = dpi
    )
    options <- with_figure_studies(options, object, studies)
    if (identical(type, "leave_one_out")) {
        options$fdr <- options$fdr %||% attr(object, "fdr")
    }
    if (identical(type, "correlation") && is_plain_list(object)) {
        object <- object$pairs
    }
    arguments <- c(list(type), if (!is.null(object)) list(object))
    image <- call_python("_r_bridge.render", arguments, options)
    if (is.null(file)) show_image(image) else save_image(image, file)
}

with_figure_studies <- function(options, result, studies) {
    if (!is.null(studies)) {
        check_result(result)
        options$studies <- encode_studies(studies, result_params(result)$layer)
    }
    options
}

image_format <- function(file) {
    format <- tolower(tools::file_ext(file %||% "screen.png"))
    known <- c("pdf", "svg", "png", "tiff", "tif")
    if (length(format) != 1L || !format %in% known) {
        input_error("file= must end in .pdf, .svg, .png or .tiff.")
    }
    if (!is.null(file) && !dir.exists(dirname(file))) {
        input_error("The folder '", dirname(file), "' of file= does not exist.")
    }
    format
}

show_image <- function(image) {
    raster <- png::readPNG(image, native = TRUE)
    grid::grid.newpage()
    grid::grid.raster(raster)
    invisible(raster)
}

save_image <- function(image, file) {
    writeBin(image, file)
    invisible(file)
}

#' Write a report to share
#'
#' One HTML file that works offline: the answer, the checks, the studies and
#' their agreement, a gene table with pooled effects, calls and replication,
#' figures, and the methods with their references.
#'
#' @inheritParams aw_categories
#' @param x An [AWResult-class], or what [aw_check()] or [aw_meta_by()] returns.
#' @param path The HTML file to write.
#' @param studies The studies that were analysed, to include the heatmap.
#' @param pathways,signature From [aw_pathways()] and [aw_signature()] on the
#'   same studies. Each adds a section.
#' @return `path`, invisibly.
#' @examplesIf aw_status()$ok
#' res <- readRDS(system.file("extdata", "result-v1.rds", package = "awmeta"))
#' aw_report(res, tempfile(fileext = ".html"))
#' @export
aw_report <- function(x, path, studies = NULL, fdr = 0.05, pathways = NULL,
                      signature = NULL) {
    if (inherits(x, "AWCheck")) {
        call_python("StudyCheck.report", list(x), list(path = path))
    } else if (inherits(x, "AWResults")) {
        call_python("MetaResults.report", list(x), list(path = path, fdr = fdr))
    } else {
        call_on_result("MetaResult.report", given_arguments())
    }
    invisible(path)
}
