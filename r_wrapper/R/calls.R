#' In which studies does each gene change?
#'
#' These are the calls behind a result's `pattern`. Each gene and study gets a
#' probability of a change, by empirical Bayes, from the patterns that are
#' common among all genes (adapted from Wei, Tenzen and Ji 2015). A call needs a
#' probability of 0.5, and a one-sided p-value of 0.1 in its study. Dependent
#' studies (`correlation=`, `subject_key=`) are each judged on their own data.
#'
#' @param x An [AWResult-class]. If it is one-sided, only that direction counts.
#' @param fdr The expected share of false calls, over all genes and studies.
#' @return A list of class `AWCalls`, with three genes by studies matrices that
#'   are `NA` where unmeasured:
#'   `calls` (1 up, -1 down, 0 no call), `probability` (of a change in the
#'   likelier direction) and `qvalue`. It also has `fdr`, `row` (`"gene"` or
#'   `"gene set"`), and `signed`, which is `FALSE` if the studies give no
#'   direction and 1 means a change either way.
#' @seealso [awmeta-generics], [aw_replicability()]
#' @examplesIf aw_status()$ok
#' studies <- aw_simulate(n_genes = 500, n_studies = 3, n_samples = 10)
#' found <- aw_study_calls(aw_meta(studies, "condition", test = "t"))
#' colSums(found$calls != 0)
#' @export
aw_study_calls <- function(x, fdr = 0.05) {
    as_calls(call_on_result("study_calls", given_arguments()))
}

as_calls <- function(found) {
    tables <- vapply(found, is.data.frame, NA)
    found[tables] <- lapply(found[tables], as.matrix)
    structure(found, class = "AWCalls")
}

#' In how many studies does each gene change?
#'
#' Tests the null hypothesis that a gene changes in fewer than `r` studies, so
#' that no single study can make a finding. The test drops the gene's `r - 1`
#' smallest p-values and combines the rest (Benjamini and Heller 2008). Where
#' studies share samples, each counts only for what it adds to the larger ones.
#'
#' @inheritParams aw_study_calls
#' @param r The least number of studies in which a gene must change.
#' @param method `"fisher"`, `"simes"` or `"bonferroni"` combine the rest, with
#'   Benjamini and Hochberg's q-values. `"adafilter"` (Wang and others 2022) has
#'   Bonferroni's p-values, and finds more by adjusting only for the genes that
#'   could be significant.
#' @param concordant Must the `r` changes have one direction?
#' @return A data frame of all genes, `NA` where fewer than `r` studies measured
#'   one: `pvalue`, `qvalue`, `direction`, and `n_at_least`, a 95% lower
#'   confidence limit for the number of studies in which it changes, which is
#'   not adjusted for the number of genes.
#' @examplesIf aw_status()$ok
#' studies <- aw_simulate(n_genes = 500, n_studies = 3, n_samples = 10)
#' table <- aw_replicability(aw_meta(studies, "condition", test = "t"), r = 3)
#' head(table[order(table$pvalue), ])
#' @export
aw_replicability <- function(x, r = 2, method = "adafilter",
                             concordant = TRUE) {
    call_on_result("replicability", given_arguments())
}
