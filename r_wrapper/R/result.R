# A result as plain R data. Saved results must stay readable, so a change to
# this layout needs a new format version and a way to read the old ones.
#
# Version 1 is a SummarizedExperiment of genes x studies with
#   assays            those of `result_assays`, as doubles
#   rowData, colData  MetaResult.table and MetaResult.studies
#   metadata$params   MetaResult.params
#   metadata$awmeta   format_version, and the studies in the order of `pattern`

result_format <- 1L
result_assays <- c("weights", "pvalues", "statistics", "effects", "errors")

decode_result <- function(table, assays, studies, params) {
    names <- list(rownames(table), rownames(studies))
    as_result_class(SummarizedExperiment::SummarizedExperiment(
        lapply(assays, `dimnames<-`, names),
        rowData = as_s4_frame(table, names[[1L]]),
        colData = as_s4_frame(studies, names[[2L]]),
        metadata = list(
            params = params,
            awmeta = list(format_version = result_format, studies = names[[2L]])
        )
    ))
}

# The class does not exist when awmeta.r runs this code without the package.
as_result_class <- function(x) {
    if (isNamespace(topenv())) methods::new("AWResult", x) else x
}

is_result <- function(x) {
    isS4(x) && methods::is(x, "SummarizedExperiment") &&
        !is.null(result_layout(x)$format_version)
}

result_layout <- function(x) S4Vectors::metadata(x)[["awmeta"]]

result_params <- function(x) S4Vectors::metadata(x)[["params"]]

check_result <- function(x) {
    if (!is_result(x)) {
        input_error(
            "A result, such as aw_meta() returns, is needed here, not an ",
            "object of class '", class(x)[1L], "'."
        )
    }
    if (result_layout(x)$format_version > result_format) {
        input_error(
            "This result was saved by a later version of awmeta. Update ",
            "awmeta to use it."
        )
    }
}

result_table <- function(x) {
    check_result(x)
    as.data.frame(SummarizedExperiment::rowData(x), optional = TRUE)
}

encode_result <- function(x) {
    check_result(x)
    studies <- result_layout(x)$studies
    if (!setequal(colnames(x), studies)) {
        input_error(
            "This result has the studies ", listing(colnames(x)), ", but its ",
            "statistics and patterns come from ", listing(studies), ". Use ",
            "it with all of those, or analyse the chosen studies again."
        )
    }
    lost <- setdiff(result_assays, SummarizedExperiment::assayNames(x))
    if (length(lost)) {
        input_error("This result has lost the assays ", listing(lost), ".")
    }
    x <- x[, studies]
    assays <- SummarizedExperiment::assays(x, withDimnames = FALSE)
    record("result",
        table = encode_frame(SummarizedExperiment::rowData(x)),
        assays = encode(lapply(as.list(assays)[result_assays], encode_array)),
        studies = encode_frame(SummarizedExperiment::colData(x)),
        params = encode(result_params(x))
    )
}

#' The best genes of a result
#'
#' Like `limma::topTable()`. It needs no Python.
#'
#' @param x An [AWResult-class].
#' @param n The largest number of genes to return; `Inf` for all.
#' @param fdr Keep the genes whose `qvalue` is at most this. The default keeps
#'   every tested gene.
#' @param concordant `TRUE` keeps the genes whose letters agree in
#'   direction, `FALSE` those whose studies disagree, `NULL` both.
#' @param min_effect Keep the genes whose `effect`, the mean over all studies,
#'   is at least so far from 0; 1 is twofold in log2 units.
#' @return A data frame of the columns of `rowData(x)`, best gene first.
#' @examples
#' res <- readRDS(system.file("extdata", "result-v1.rds", package = "awmeta"))
#' aw_top(res, n = 3)
#' aw_top(res, n = Inf, fdr = 0.05, concordant = TRUE)
#' @export
aw_top <- function(x, n = 10, fdr = 1, concordant = NULL, min_effect = 0) {
    table <- result_table(x)
    if (!is_ranked(table)) {
        input_error("rowData(x) has lost its column 'rank' or 'qvalue'.")
    }
    if (!is_within(n, 0, Inf) || n != round(n)) {
        input_error("n= must be a whole number, or Inf.")
    }
    if (!is_within(fdr, 0, 1)) {
        input_error("fdr= must be a number between 0 and 1.")
    }
    table <- filter_effect(table, min_effect)
    table <- table[which(table$qvalue <= fdr), , drop = FALSE]
    if (!is.null(concordant)) {
        table <- filter_concordant(table, concordant)
    }
    table[utils::head(order(table$rank), n), , drop = FALSE]
}

filter_effect <- function(table, min_effect) {
    if (!is_within(min_effect, 0, Inf)) {
        input_error("min_effect= must be a number, 0 or more.")
    }
    if (min_effect == 0) {
        return(table)
    }
    if (nrow(table) && all(is.na(table[["effect"]]))) {
        input_error("This result has no effects: leave min_effect= out.")
    }
    table[which(abs(table[["effect"]]) >= min_effect), , drop = FALSE]
}

filter_concordant <- function(table, concordant) {
    if (!isTRUE(concordant) && !isFALSE(concordant)) {
        input_error("concordant= must be TRUE, FALSE or NULL.")
    }
    if (nrow(table) && all(is.na(table$concordant))) {
        input_error("This result has no directions: leave concordant= out.")
    }
    table[which(table$concordant == concordant), , drop = FALSE]
}

is_ranked <- function(table) all(c("rank", "qvalue") %in% names(table))

is_within <- function(x, lowest, highest) {
    is.numeric(x) && isTRUE(x >= lowest & x <= highest)
}
