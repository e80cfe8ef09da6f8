#' The result of a meta-analysis
#'
#' A [SummarizedExperiment::SummarizedExperiment] of genes by studies. It is
#' plain R data: it survives [saveRDS()], and prints and subsets without
#' Python.
#'
#' @section Content:
#' `rowData(x)` has a row per gene:
#'
#' * `rank`, `statistic`, `pvalue`, and `log10_pvalue`, which stays finite
#'   where `pvalue` underflows.
#' * `qvalue`, Li and Tseng's (2011) estimate of the false discovery rate, and
#'   `padj`, the Benjamini-Hochberg adjusted p-value.
#' * `n_studies`, the number of studies that measured the gene.
#' * `pattern`, a character per study: `U` or `D` selected and up or down, `X`
#'   selected without a direction, `.` not selected, `?` unmeasured.
#' * `direction` and `concordant`: do the selected studies agree?
#' * `effect`, group minus reference in log2 units, averaged over all the
#'   studies that measured the gene and weighted by their sizes, and
#'   `selected_effect`, the same over the selected studies.
#' * Where the studies give errors: `pooled_effect`, by random effects, with its
#'   95% interval `pooled_low` to `pooled_high`, and `i2`, I squared in percent.
#'   The effect-size methods give their own, by default in standard deviations.
#' * `at_floor`, for genes more extreme than every permuted statistic, whose
#'   `pvalue` is only an upper bound. They are ranked by `log10_pvalue_tail`,
#'   which extrapolates the tail of the null distribution.
#'
#' Some methods add columns. The assays `weights`, `pvalues`, `statistics`,
#' `effects` and `errors` hold each study's part, `NA` where it did not measure
#' the gene. `colData(x)` tells what was decided and dropped in each study.
#' `metadata(x)$params` has the settings, seed, version and warnings, under
#' Python's names.
#'
#' @section Subsetting:
#' `x[i, j]` and `subset()` work as for any SummarizedExperiment, and compute
#' nothing again: `rowData` still describes the analysis of all the studies.
#' So a result that has lost studies cannot be written or plotted.
#'
#' @param x,object An `AWResult`.
#' @param row.names,optional,... As in [as.data.frame()].
#' @return `as.data.frame()` gives `rowData(x)` as a data frame, in the order
#'   of `x`.
#' @seealso [AWResult-methods], [aw_meta()], [aw_top()], [aw_write()]
#' @examples
#' res <- readRDS(system.file("extdata", "result-v1.rds", package = "awmeta"))
#' res
#' head(assay(res, "weights"))
#' head(as.data.frame(subset(res, qvalue <= 0.05)))
#' @aliases AWResult
#' @importClassesFrom SummarizedExperiment SummarizedExperiment
#' @export
methods::setClass("AWResult", contains = "SummarizedExperiment")

#' @rdname AWResult-class
#' @importFrom methods show
#' @export
methods::setMethod("show", "AWResult", function(object) {
    table <- result_table(object)
    params <- result_params(object)
    studies <- result_layout(object)$studies
    found <- which(table$qvalue <= 0.05)
    rows <- row_noun(object)
    writeLines(strwrap(exdent = 2L, c(
        paste("AWResult:", nrow(object), rows, "x", ncol(object), "studies"),
        paste("settings:", describe_settings(params)),
        paste("studies:", describe_studies(object)),
        if (!identical(colnames(object), studies)) {
            paste("rowData and its patterns refer to:", listing(studies))
        },
        if (is_ranked(table)) {
            sprintf(
                "%d of %d tested %s have qvalue <= 0.05%s", length(found),
                sum(!is.na(table$qvalue)), rows,
                describe_agreement(table, found)
            )
        },
        describe_adjustments(object, length(found)),
        if (length(params$findings)) {
            sprintf("findings: %d, in aw_findings(x)", length(params$findings))
        },
        if (length(params$warnings)) {
            sprintf(
                "warnings: %d, in metadata(x)$params$warnings",
                length(params$warnings)
            )
        }
    )))
    if (length(found) && is_ranked(table)) {
        columns <- c("pvalue", "qvalue", "pattern", "selected_effect")
        best <- aw_top(object, n = 3L, fdr = 0.05)
        print(best[intersect(columns, names(best))], digits = 3L)
    }
})

row_noun <- function(x) {
    if (is.null(result_params(x)$gene_correlation)) "genes" else "gene sets"
}

describe_settings <- function(params) {
    settings <- params[intersect(c("method", "test", "null"), names(params))]
    settings <- Filter(is.character, settings)
    toString(paste(names(settings), "=", settings))
}

describe_studies <- function(x, most = 6L) {
    contrast <- study_contrasts(x)
    labels <- colnames(x)
    if (!is.null(contrast)) {
        known <- nzchar(contrast)
        labels[known] <- sprintf("%s (%s)", labels, contrast)[known]
    }
    toString(c(utils::head(labels, most), if (ncol(x) > most) "..."))
}

study_contrasts <- function(x) {
    metadata <- SummarizedExperiment::colData(x)
    contrast <- metadata[["contrast"]] %||% metadata[["source_contrast"]]
    if (!is.null(contrast)) {
        flipped <- metadata[["flipped"]] %in% "yes"
        trimws(paste(contrast, ifelse(flipped, "flipped", "")))
    }
}

describe_agreement <- function(table, found) {
    concordant <- table$concordant[found]
    if (all(is.na(concordant))) {
        return("")
    }
    sprintf(", %d of them concordant", sum(concordant, na.rm = TRUE))
}

#' @rdname AWResult-class
#' @method as.data.frame AWResult
#' @export
as.data.frame.AWResult <- function(x, row.names = NULL, optional = FALSE, ...) {
    as.data.frame(result_table(x), row.names, optional, ...)
}

#' @rdname AWResult-class
#' @importFrom BiocGenerics as.data.frame
#' @export
methods::setMethod("as.data.frame", "AWResult", as.data.frame.AWResult)
