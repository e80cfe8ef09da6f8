# `$` and `[[` for the gene table. In a SummarizedExperiment they reach only
# colData, so res$qvalue would be NULL, and a filter on it would find no genes.

gene_columns <- function(x) names(SummarizedExperiment::rowData(x))

study_columns <- function(x) names(SummarizedExperiment::colData(x))

get_column <- function(x, name) {
    if (name %in% gene_columns(x)) {
        return(SummarizedExperiment::rowData(x, use.names = FALSE)[[name]])
    }
    if (!name %in% study_columns(x)) {
        warn(paste0(
            "This result has no column '", name, "'. Its genes have ",
            listing(gene_columns(x), 30L), "."
        ))
    }
    SummarizedExperiment::colData(x)[[name]]
}

set_column <- function(x, name, value) {
    fits_genes <- NROW(value) == nrow(x) && NROW(value) != ncol(x)
    is_new <- !name %in% study_columns(x)
    if (name %in% gene_columns(x) || (is_new && fits_genes)) {
        SummarizedExperiment::rowData(x)[[name]] <- value
    } else {
        SummarizedExperiment::colData(x)[[name]] <- value
    }
    x
}

#' @rdname AWResult-methods
#' @export
methods::setMethod("$", "AWResult", function(x, name) get_column(x, name))

#' @rdname AWResult-methods
#' @export
methods::setMethod("$<-", "AWResult", function(x, name, value) {
    set_column(x, name, value)
})

#' @rdname AWResult-methods
#' @export
methods::setMethod(
    "[[", c("AWResult", "character", "missing"),
    function(x, i, j, ...) get_column(x, i)
)

#' @rdname AWResult-methods
#' @export
methods::setMethod(
    "[[<-", c("AWResult", "character", "missing"),
    function(x, i, j, ..., value) set_column(x, i, value)
)

#' @rdname AWResult-methods
#' @export
methods::setMethod(
    "[", c("AWResult", "logical"),
    function(x, i, j, ..., drop = TRUE) {
        i <- i & !is.na(i)
        methods::callNextMethod()
    }
)

#' @rdname AWResult-methods
#' @importFrom utils .DollarNames
#' @export
.DollarNames.AWResult <- function(x, pattern = "") { # nolint: object_name.
    grep(pattern, union(gene_columns(x), study_columns(x)), value = TRUE)
}
