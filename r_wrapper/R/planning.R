#' Simulate studies whose truth is known
#'
#' @inheritParams aw_meta
#' @param n_genes,n_studies The numbers of genes and of studies.
#' @param n_samples The number of samples in each of a study's two groups: one
#'   number, or one for each study.
#' @param changed How many genes change in `all` studies, in `some`, in `one`,
#'   and in `opposite` directions, such as `c(all = 100, one = 50)`. By
#'   default a tenth change in all, and a tenth in one.
#' @param effect The size of a change, in standard deviations.
#' @param missing The share of genes that each study does not measure.
#' @param variance_spread How much the genes' variances differ; 0 for not at
#'   all.
#' @return A list of SummarizedExperiments. The column `condition` is `control`
#'   or `case`, and `rowData` holds the truth: `category`, `changed` (in any
#'   study) and `effect` (in this one).
#' @examplesIf aw_status()$ok
#' studies <- aw_simulate(300, 2, changed = c(all = 20, one = 10))
#' table(rowData(studies$study1)$category)
#' @export
aw_simulate <- function(n_genes = 2000, n_studies = 4, n_samples = 5,
                        changed = NULL, effect = 2, missing = 0,
                        variance_spread = 0, seed = 0) {
    call_python("simulate", options = given_arguments())
}

#' The power of each method for a planned design
#'
#' Simulates one gene. Each of the first four arguments may be a vector, and
#' all their combinations are computed.
#'
#' @inheritParams aw_simulate
#' @inheritParams aw_meta
#' @inheritParams aw_compare
#' @param n_studies The number of studies. Or a result, to learn what one
#'   further study of `n_samples` would add to it.
#' @param n_samples The number of samples in each of a study's two groups.
#' @param n_affected The number of studies in which the gene changes. By
#'   default each number from 1 to `n_studies`.
#' @param alpha The level of the test.
#' @param test `"t"`, or `"z"` for a known variance, as in the paper.
#' @param n_sims The number of simulations.
#' @return A data frame with a row per design and method: the `power`, and its
#'   simulation `error`. For a result, a row per `n_samples`: the expected
#'   `n_significant`, `n_new`, `n_lost` and `n_replicating` genes, and as `power`
#'   the share of today's hits that the new study alone would confirm.
#' @seealso `aw_plot(table, "power")`
#' @examplesIf aw_status()$ok
#' aw_power(n_studies = 4, n_affected = c(1, 4), n_sims = 2000)
#' @export
aw_power <- function(n_studies = 10, n_samples = 5, effect = 1.2,
                     n_affected = NULL,
                     methods = c("aw", "fisher", "minp", "maxp"),
                     method_options = NULL, alpha = 0.05, test = "t",
                     alternative = "two-sided", n_sims = 20000, seed = 0) {
    call_python("power", options = given_arguments())
}
