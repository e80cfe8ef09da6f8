# The results of several levels, such as cell types: a named list of results,
# with the class AWResults and the attribute "skipped".

decode_results <- function(results, skipped) {
    structure(results, skipped = skipped, class = c("AWResults", "list"))
}

# A list that was cut down with `[` has lost its class, but still counts.
is_results <- function(x) {
    is.list(x) && length(x) > 0L && !is.null(names(x)) &&
        all(vapply(x, is_result, NA))
}

encode_results <- function(x) {
    if (!is_results(x)) {
        input_error("x= must be what aw_meta_by() returns.")
    }
    record("results",
        results = encode_list(unclass(x)[names(x)]),
        skipped = encode(attr(x, "skipped"))
    )
}

#' One answer for all cell types
#'
#' [aw_meta_by()] returns a list of results with the class `AWResults`.
#' `attr(x, "skipped")` says which study was left out of which level, and why.
#' [aw_write()], [aw_report()], [aw_signature()] and `aw_plot(x, "levels")` take
#' the whole list.
#'
#' `aw_sharing()` says in which levels each gene changes. The same donors are
#' usually in every cell type, so each level is judged on its own evidence.
#'
#' @param x What [aw_meta_by()] returns.
#' @param fdr The expected share of false calls, over all genes and levels.
#' @param row.names,optional,... Not used.
#' @return `as.data.frame()`: a row per `level` and `gene`, in which `qvalue`
#'   holds the false discovery rate within a level, and `qvalue_overall` over
#'   all of them. `aw_sharing()`: genes by levels calls, as of
#'   [aw_study_calls()].
#' @examplesIf aw_status()$ok
#' studies <- aw_simulate(n_genes = 500, n_studies = 3, n_samples = 8)
#' for (name in names(studies)) studies[[name]]$organ <- rep(c("gut", "eye"), 8)
#' results <- aw_meta_by(studies, "condition", by = "organ")
#' head(as.data.frame(results))
#' aw_sharing(results)
#' @export
aw_sharing <- function(x, fdr = 0.05) {
    arguments <- list(encode_results(x))
    as_calls(call_python("MetaResults.sharing", arguments, list(fdr = fdr)))
}

#' @rdname aw_sharing
#' @method as.data.frame AWResults
#' @export
as.data.frame.AWResults <- function(x, row.names = NULL, optional = FALSE,
                                    ...) {
    call_python("_r_bridge.levels_table", list(encode_results(x)))
}

#' @rdname aw_sharing
#' @export
print.AWResults <- function(x, ...) {
    counts <- vapply(x, function(result) {
        qvalues <- result_table(result)$qvalue
        c(
            studies = ncol(result), tested = sum(!is.na(qvalues)),
            found = sum(qvalues <= 0.05, na.rm = TRUE)
        )
    }, numeric(3L))
    writeLines("AWResults: found at q <= 0.05 within each level")
    print(t(counts))
    if (NROW(attr(x, "skipped"))) {
        writeLines("attr(x, \"skipped\") says what was left out.")
    }
    invisible(x)
}

#' Do the proportions of cell types change?
#'
#' Each type's cells are counted in every sample, and compared with those of the
#' types that do not seem to change. So one type's rise does not make the others
#' fall, provided that most types stay as they are.
#'
#' @inheritParams aw_compare
#' @param cells A SingleCellExperiment with `study_key`, or a list of them.
#' @param by The column with each cell's type.
#' @param sample_key The column that names each cell's sample or donor.
#' @param min_cells Samples of fewer cells are left out.
#' @return An [AWResult-class] whose rows are cell types. An effect of 1 means
#'   that the type doubles.
#' @examplesIf aw_status()$ok
#' donor <- rep(1:20, 300)
#' type <- sample(c("B", "T", "NK", "DC"), 6000, replace = TRUE)
#' type[donor %% 2 == 1 & runif(6000) < 0.2] <- "B"
#' cells <- SummarizedExperiment(
#'     matrix(0, 1, 6000),
#'     colData = data.frame(donor, type, ill = donor %% 2, set = donor > 10)
#' )
#' aw_abundance(cells, "ill", by = "type", sample_key = "donor",
#'     study_key = "set")
#' @export
aw_abundance <- function(cells, groupby, by, sample_key, ..., min_cells = 10) {
    options <- given_arguments()
    names(options)[names(options) == "cells"] <- "studies"
    call_on_studies("abundance", options, names(formals()))
}
