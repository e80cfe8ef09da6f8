#' R's usual functions on a result
#'
#' None of these needs Python, except `plot()`.
#'
#' `x$name` and `x[["name"]]` give a column of `rowData(x)`, or else of
#' `colData(x)`. Any other name gives `NULL` and a warning. A new column goes to
#' `rowData(x)` if it has a value for each gene, and not one for each study.
#' `x[i, ]` leaves out the genes for which a logical `i` is `NA`, such as those
#' that were not tested.
#'
#' @param x,object An [AWResult-class].
#' @param name,i,j,value,drop As in [Extract].
#' @param pattern What the names to complete must match.
#' @param fdr Count the genes whose `qvalue` is at most this.
#' @param type,... For `plot()`, as in [aw_plot()].
#' @return `weights()`: the matrix of genes by studies. `summary()`: a list that
#'   prints as a short report, with `n_tested`, `n_significant`, the counts of
#'   `directions` and `patterns`, and a data frame of `studies`, which tells for
#'   how many of the significant genes each was `selected`, and how many have
#'   the letter for `up` or `down` there.
#' @seealso [autoplot.AWResult()]
#' @examples
#' res <- readRDS(system.file("extdata", "result-v1.rds", package = "awmeta"))
#' res[res$qvalue < 0.05, ]
#' summary(res)
#' head(weights(res))
#' @name AWResult-methods
NULL

#' @rdname AWResult-methods
#' @importFrom stats weights
#' @export
weights.AWResult <- function(object, ...) {
    SummarizedExperiment::assay(object, "weights")
}

#' @rdname AWResult-methods
#' @export
plot.AWResult <- function(x, type = "volcano", ...) aw_plot(x, type, ...)

#' @rdname AWResult-methods
#' @method summary AWResult
#' @export
summary.AWResult <- function(object, fdr = 0.05, ...) {
    found <- aw_top(object, n = Inf, fdr = fdr)
    selected <- weights.AWResult(object)[rownames(found), , drop = FALSE] > 0
    count <- function(is) as.integer(colSums(is, na.rm = TRUE))
    studies <- data.frame(selected = count(selected))
    rownames(studies) <- colnames(object)
    if (!all(is.na(found$direction))) {
        places <- match(colnames(object), result_layout(object)$studies)
        letter <- outer(as.character(found$pattern), places, function(x, k) {
            substr(x, k, k)
        })
        studies$up <- count(letter == "U")
        studies$down <- count(letter == "D")
    }
    studies$contrast <- study_contrasts(object)
    patterns <- shown_patterns(found$pattern)
    structure(class = "summary.AWResult", list(
        n_tested = sum(!is.na(object$qvalue)), n_significant = nrow(found),
        fdr = fdr, rows = row_noun(object),
        directions = c(table(found$direction)),
        patterns = sort(c(table(as.character(patterns))), TRUE),
        studies = studies
    ))
}

#' @rdname AWResult-methods
#' @importFrom S4Vectors summary
#' @export
methods::setMethod("summary", "AWResult", summary.AWResult)

#' @export
print.summary.AWResult <- function(x, ...) {
    counts <- function(n) toString(paste(n, names(n)))
    writeLines(strwrap(exdent = 2L, c(
        sprintf(
            "%d of %d tested %s have qvalue <= %g", x$n_significant,
            x$n_tested, x$rows, x$fdr
        ),
        if (any(x$directions > 0L)) paste("directions:", counts(x$directions)),
        if (x$n_significant) {
            common <- utils::head(x$patterns, 6L)
            names(common) <- sub("^([0-9].*)", "(\\1)", names(common))
            paste("commonest patterns:", counts(common))
        }
    )))
    print(x$studies)
    invisible(x)
}

# Users may drop, add and rename parts as in any SummarizedExperiment. So this
# checks only the metadata that awmeta needs, and that p-values lie in [0, 1].
methods::setValidity("AWResult", function(object) {
    layout <- result_layout(object)
    if (!is.list(layout) || !is.character(layout$studies) ||
        !is_within(layout$format_version, 1, Inf)) {
        return("metadata(x)$awmeta must hold the format_version and studies")
    }
    table <- SummarizedExperiment::rowData(object, use.names = FALSE)
    is_share <- function(x) all(is.na(x) | (is.numeric(x) & x >= 0 & x <= 1))
    columns <- intersect(c("pvalue", "qvalue", "padj"), names(table))
    faulty <- Filter(function(name) !is_share(table[[name]]), columns)
    problems <- sprintf("'%s' must hold numbers between 0 and 1", faulty)
    if (length(problems)) problems else TRUE
})
