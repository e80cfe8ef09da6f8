#' One study's result table
#'
#' Checks and tests one study as [aw_meta()] would, so that [aw_combine()] can
#' take it beside result tables from elsewhere.
#'
#' @inheritParams aw_meta
#' @param study One study, in any form that [aw_meta()] takes.
#' @param test A test of [aw_meta()] that has closed-form p-values.
#' @param ... The other arguments by which [aw_meta()] prepares a study, such
#'   as `assay`, `scale`, `gene_key`, `covariates`, `pair_by` and `accept`.
#' @return A data frame by gene: the two-sided `pvalue`, `effect`, its standard
#'   `error`, `statistic` and `padj`, then `symbol` and `description` where the
#'   study has them.
#' @examplesIf aw_status()$ok
#' studies <- aw_simulate(n_genes = 500, n_studies = 2)
#' aw_combine(lapply(studies, aw_de_table, "condition"))
#' @export
aw_de_table <- function(study, groupby = NULL, reference = NULL, group = NULL,
                        test = "auto", ...) {
    options <- given_arguments()
    options$study <- NULL
    study <- without_geo_list(study)
    if (is_container(study)) {
        options$scale <- with_known_scales(options$scale %||% "auto", study)
    }
    call_python("de_table", list(encode_study(study, options$assay)), options)
}
