#' Count the significant genes by pattern
#'
#' @param x An [AWResult-class].
#' @param fdr Genes whose `qvalue` is at most this are significant.
#' @return The counts, named by pattern, commonest first.
#' @seealso `aw_plot(x, "categories")`
#' @examplesIf aw_status()$ok
#' res <- readRDS(system.file("extdata", "result-v1.rds", package = "awmeta"))
#' aw_categories(res)
#' @export
aw_categories <- function(x, fdr = 0.05) {
    call_on_result("MetaResult.categories", given_arguments())
}

#' How stable are the weights?
#'
#' Both functions resample each study's samples and find the weights again.
#' `aw_weight_variability()` tells how often each weight changes.
#' `aw_modules()` groups the significant genes that tend to have the same
#' signed weights.
#'
#' @inheritParams aw_categories
#' @inheritParams aw_meta
#' @param studies The studies that `x` analysed. Without them, `aw_modules()`
#'   resamples nothing and groups by the observed patterns.
#' @param n_boot The number of bootstrap samples.
#' @param test A test with closed-form p-values. By default that of `x`, or
#'   `"moderated_t"` if it has none.
#' @param n_modules Ask for this many modules, in place of `min_similarity`.
#' @param min_size The genes of smaller groups stay unassigned.
#' @param min_similarity Groups are joined while their genes have the same
#'   weights in at least this share of the bootstrap samples.
#' @return `aw_weight_variability()`: a genes by studies matrix, from 0 (the
#'   weight never changes) to 1 (a coin toss). `aw_modules()`: a data frame of
#'   the significant genes, with `module` (0 if unassigned), `module_pattern`,
#'   the gene's own `pattern`, and its `membership` from 0 to 1.
#' @examplesIf aw_status()$ok
#' studies <- aw_simulate(n_genes = 500, n_studies = 3)
#' res <- aw_meta(studies, "condition")
#' head(aw_weight_variability(res, studies, n_boot = 50))
#' table(aw_modules(res, studies, n_boot = 50)$module_pattern)
#' @export
aw_weight_variability <- function(x, studies, n_boot = 200, test = NULL,
                                  seed = 0, n_jobs = NULL, progress = NULL) {
    as.matrix(call_on_result("weight_variability", given_arguments()))
}

#' @rdname aw_weight_variability
#' @export
aw_modules <- function(x, studies = NULL, fdr = 0.05, n_modules = NULL,
                       min_size = 10, min_similarity = 0.25, n_boot = 200,
                       test = NULL, seed = 0, n_jobs = NULL, progress = NULL) {
    call_on_result("modules", given_arguments())
}

#' Which findings rest on one study?
#'
#' Repeats the analysis without each study in turn.
#'
#' @inheritParams aw_categories
#' @inheritParams aw_meta
#' @param studies The studies that `x` analysed. A result of [aw_combine()]
#'   needs none.
#' @param test Needed only if `x` was made with a function of your own, which a
#'   result does not store.
#' @return A data frame of all genes: `qvalue`, the q-value `without_` each
#'   study, `n_lost` (in how many of those analyses the finding is lost),
#'   `robust`, and the studies that it `rests_on`; then the `pooled_effect`,
#'   and what it is `pooled_omitting_` each study.
#' @examplesIf aw_status()$ok
#' studies <- aw_simulate(n_genes = 500, n_studies = 3)
#' res <- aw_meta(studies, "condition")
#' table(aw_leave_one_out(res, studies)$n_lost)
#' @export
aw_leave_one_out <- function(x, studies = NULL, fdr = 0.05, test = NULL,
                             n_jobs = NULL, client = NULL, progress = NULL) {
    call_on_result("leave_one_out", given_arguments())
}

#' Does the effect depend on a property of the studies?
#'
#' A mixed-effects meta-regression of every gene. A property of the samples,
#' such as sex, is better tested within the studies, by `interaction` in
#' [aw_meta()].
#'
#' @inheritParams aw_categories
#' @param moderators A vector named by study, a data frame with a row per study,
#'   or the names of columns of `colData(x)`. Numbers get a slope. Text names
#'   subgroups, which are compared with an obvious baseline or else with the
#'   first in the alphabet. `"error"` gives Egger's test of whether small
#'   studies report larger effects.
#' @param heterogeneity `"shared"` learns the variance between the studies from
#'   all genes. `"reml"` fits each gene alone, as `metafor::rma()` does.
#' @return A data frame of all genes: the `term` in words, its `estimate` and
#'   standard `error`, `pvalue`, `qvalue` and `n_studies`. With several terms,
#'   `pvalue` tests them all, and each has its own `estimate_` and `error_`.
#' @examplesIf aw_status()$ok
#' res <- aw_meta(aw_simulate(n_genes = 500, n_studies = 6), "condition")
#' platform <- setNames(rep(c("array", "rnaseq"), 3), colnames(res))
#' head(aw_meta_regression(res, platform))
#' @export
aw_meta_regression <- function(x, moderators, heterogeneity = "shared") {
    if (is.atomic(moderators) && !is.null(names(moderators))) {
        moderators <- encode_series(moderators)
    }
    call_on_result("meta_regression", given_arguments())
}

#' Do the studies agree on which genes move together?
#'
#' A gene's correlations with all other genes in one study are correlated with
#' those in another, whatever the labels. A study near 0 against all the others
#' may not belong in the meta-analysis.
#' `aw_integrative_correlation(result, studies)` uses exactly the samples and
#' values of a finished analysis.
#'
#' @inheritParams aw_meta
#' @param groupby If given, samples with no label in this column are left out.
#' @return A list of `genes` (a data frame with the `mean` and each pair of
#'   studies), `pairs` (studies by studies) and `n_genes` (the genes that each
#'   pair shares).
#' @examplesIf aw_status()$ok
#' aw_integrative_correlation(aw_simulate(n_genes = 500, n_studies = 3))$pairs
#' @export
aw_integrative_correlation <- function(studies, groupby = NULL,
                                       study_key = NULL, assay = NULL,
                                       scale = "auto", gene_key = NULL,
                                       collapse = "auto") {
    if (is_result(studies)) {
        used <- encode_studies(groupby, result_params(studies)$layer)
        return(call_python("integrative_correlation", list(studies, used)))
    }
    call_on_studies("integrative_correlation", given_arguments())
}

#' Gene sets that are over-represented in each category
#'
#' Each pair of a category of significant genes and a gene set gets a
#' one-sided hypergeometric test, with the tested genes as the background.
#'
#' @inheritParams aw_categories
#' @param gene_sets A named list of gene names, the path of a GMT file, or a
#'   data frame whose two columns are the set and the gene.
#' @param by What divides the significant genes: `"pattern"`, `"direction"` or
#'   `"all"`. Or the table of [aw_modules()], or categories named by gene.
#' @param min_size,max_size Sets with fewer or more tested genes are left out.
#' @return A data frame with a row per test, best first.
#' @examplesIf aw_status()$ok
#' res <- readRDS(system.file("extdata", "result-v1.rds", package = "awmeta"))
#' sets <- list(best = rownames(aw_top(res)), first = rownames(res)[1:10])
#' aw_enrich(res, sets, by = "all")
#' @export
aw_enrich <- function(x, gene_sets, by = "pattern", fdr = 0.05, min_size = 5,
                      max_size = NULL) {
    gene_sets <- as_gene_sets(gene_sets)
    if (is.atomic(by) && !is.null(names(by))) {
        by <- encode_series(by)
    }
    call_on_result("enrich", given_arguments())
}
