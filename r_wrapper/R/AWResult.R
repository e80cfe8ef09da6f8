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
#' * `replication_qvalue`, for a change in one direction in two or more studies.
#' * `pattern`, a character per study: `U` up, `D` down, `X` changed without a
#'   direction, `.` no change shown, `?` unmeasured. The letters are the calls
#'   of [aw_study_calls()]. Under `test = "penalized_t"` they mark the studies
#'   that AW selected.
#' * `direction` and `concordant`: do the letters agree?
#' * Where the studies give errors: `pooled_effect`, by random effects, with its
#'   95% interval `pooled_low` to `pooled_high`, and `i2`, I squared in percent.
#'   It is in standard deviations if the studies' scales differ. The effect-size
#'   methods give their own, by default in standard deviations.
#' * `effect`, group minus reference in log2 units, averaged over all the
#'   studies that measured the gene and weighted by their sizes, and
#'   `selected_effect`, the same over the studies with a letter, and shrunk.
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
        describe_replication(table, found, params),
        describe_bare_ids(object, table),
        describe_adjustments(object, length(found)),
        if (pools_standardized(params)) {
            "pooled effects are in standard deviations (Hedges' g)"
        },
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
        effect <- c("pooled_effect", "pooled_low", "pooled_high")
        if (!all(effect %in% names(table))) effect <- "effect"
        columns <- c("pattern", effect, "pvalue", "qvalue")
        best <- aw_top(object, n = 3L, fdr = 0.05)
        best$pattern <- shown_patterns(best$pattern)
        print(best[intersect(columns, names(best))], digits = 3L)
    }
})

row_noun <- function(x) {
    if (isTRUE(result_params(x)$of_variants)) {
        return("variants")
    }
    if (is.null(result_params(x)$gene_correlation)) "genes" else "gene sets"
}

# The patterns of over a dozen studies are shown as counts, as in Python.
shown_patterns <- function(patterns) {
    if (all(nchar(as.character(patterns)) <= 12L)) {
        return(patterns)
    }
    words <- c(U = "up", D = "down", X = "changed")
    vapply(strsplit(as.character(patterns), ""), function(symbols) {
        counts <- table(factor(symbols, names(words)))
        shown <- paste(counts, words)[counts > 0L]
        if (length(shown)) toString(shown) else "none"
    }, character(1L))
}

# Tells how to get symbols if the genes have only Entrez or Ensembl ids.
describe_bare_ids <- function(x, table) {
    ids <- rownames(x)
    is_id <- grepl("^(ENS[A-Z]*G)?[0-9]+(\\.[0-9]+)?$", ids)
    is_numbered <- identical(ids, as.character(seq_along(ids)))
    if (row_noun(x) == "genes" && !"symbol" %in% names(table) &&
        !is_numbered && isTRUE(mean(is_id) > 0.5)) {
        "for the genes' symbols, run again with map_genes = TRUE"
    }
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

pools_standardized <- function(params) {
    pooling <- params[["pooling"]] %||% params[["details"]]
    identical(pooling[["units"]], "standard deviations")
}

describe_replication <- function(table, found, params) {
    replicating <- table[["replication_qvalue"]][found] <= 0.05
    in_most <- params[["in_most"]]
    c(
        if (length(replicating)) {
            paste(
                sum(replicating, na.rm = TRUE),
                "of them replicate in two or more studies"
            )
        },
        if (!is.null(in_most)) {
            paste(
                params$method, "tests for a change in any study. By",
                "aw_replicability(),", in_most$count, "change in at least",
                in_most$r
            )
        }
    )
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
