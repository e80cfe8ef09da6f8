#' Check the studies
#'
#' Looks for the mistakes that ruin a meta-analysis: swapped labels, samples
#' that occur twice, failed arrays, batches and more. Each finding says what was
#' seen, and what an analysis does about it: mend it, stop, or note it.
#'
#' [aw_meta()] and [aw_combine()] run the same checks, and find the same.
#' `aw_findings()` lists their findings, and needs no Python. `aw_check()` also
#' keeps what the checks measured, and never stops for a finding.
#'
#' @inheritParams aw_meta
#' @param ... Arguments of [aw_meta()] that prepare the studies, such as
#'   `reference`, `covariates` or `exclude`.
#' @param test,method,correlation,accept Those of the analysis that you plan. A
#'   problem that they already account for is not reported.
#' @param x An [AWResult-class], or what `aw_check()` returns.
#' @param by,sample_key,min_cells As in [aw_meta_by()], to get a list with the
#'   check of each cell type.
#' @return `aw_findings()`: a data frame with a row per finding: its `kind`,
#'   `study` and `other_study`, a list of `samples`, a `message` and the
#'   `action` taken. It has no rows if the checks found nothing.
#'   `aw_check()`: a list of class `AWCheck` with those `findings`; data frames
#'   of `samples`, `studies` and `pairs` of studies; the counts of `pvalues` in
#'   20 bins; and the checks that were `not_run`, with the reason.
#' @seealso [aw_report()] and [awmeta-generics] take what `aw_check()` returns.
#' @examplesIf aw_status()$ok
#' studies <- aw_simulate(n_genes = 500, n_samples = 8)
#' assay(studies$study2)[, 1] <- assay(studies$study2)[, 1] + 4
#' aw_check(studies, "condition")
#' aw_check(studies, "condition", exclude = "study2_sample1")
#' @export
aw_check <- function(studies, groupby = NULL, ..., test = "auto",
                     method = "aw", correlation = NULL, accept = NULL,
                     by = NULL, sample_key = NULL, min_cells = 10) {
    options <- given_arguments()
    if (is.function(test)) {
        options$test <- "t" # Any two-group test gives the same checks.
    }
    found <- call_on_studies("check", options, names(formals()))
    if (is.null(by)) as_check(found) else lapply(found, as_check)
}

as_check <- function(parts) {
    parts$findings <- findings_frame(parts$findings)
    structure(parts, class = "AWCheck")
}

#' @rdname aw_check
#' @export
aw_findings <- function(x) {
    if (inherits(x, "AWCheck")) {
        return(x$findings)
    }
    check_result(x)
    findings_frame(result_params(x)[["findings"]])
}

#' @rdname aw_check
#' @export
print.AWCheck <- function(x, ...) {
    found <- x$findings
    writeLines(strwrap(exdent = 2L, c(
        sprintf(
            "AWCheck of %d studies and %d samples. Findings: %d",
            nrow(x$studies), nrow(x$samples), nrow(found)
        ),
        sprintf("%s: %s Action: %s.", found$kind, found$message, found$action)
    )))
    invisible(x)
}

findings_frame <- function(findings) {
    text <- function(name) vapply(findings, `[[`, "", name)
    frame <- data.frame(
        kind = text("kind"), study = text("study"),
        other_study = text("other_study")
    )
    frame$samples <- lapply(findings, function(finding) {
        as.character(finding$samples)
    })
    frame$message <- text("message")
    # The first release acted on no finding, and stored no action.
    frame$action <- vapply(findings, function(x) x$action %||% "noted", "")
    frame
}

encode_check <- function(x) {
    record("check", fields = lapply(unclass(x), encode_frame))
}

# The lines of a result's print-out that say what was done to the studies.
describe_adjustments <- function(x, n_hits) {
    findings <- aw_findings(x)
    mends <- findings[!findings$action %in% c("noted", "accepted"), ]
    studies <- SummarizedExperiment::colData(x)
    adjusted <- which(studies$n_factors > 0)
    weighed <- which(nzchar(as.character(studies$downweighted)))
    without <- result_params(x)[["hits_without_factors"]]
    c(
        sprintf("in %s, awmeta %s", mends$study, mends$action),
        if (length(adjusted)) {
            paste0(
                "hidden factors adjusted for: ",
                toString(paste(
                    studies$n_factors[adjusted], "in", colnames(x)[adjusted]
                )),
                sprintf("; %d hits with them, %d without", n_hits, without)
            )
        },
        if (length(weighed)) {
            paste(
                "noisy samples given less weight in:",
                toString(colnames(x)[weighed])
            )
        }
    )
}
