#' Adaptively weighted meta-analysis of gene expression studies
#'
#' Finds the genes that change in at least one of several studies, and tells
#' in which. Start with [aw_meta()] and `vignette("awmeta")`.
#'
#' The statistics are computed by the Python package of the same name, so R
#' and Python give the same numbers. The first call sets the Python side up, or
#' else [aw_setup()] does, and [aw_status()] tells what is wrong with it.
#' Loading this package starts and installs nothing.
#'
#' @section Functions:
#' * Analyses: [aw_meta()], [aw_compare()], [aw_meta_by()], [aw_combine()],
#'   [aw_fisher()].
#' * Results: [AWResult-class], [aw_top()], [aw_categories()], [aw_plot()],
#'   [aw_report()], [aw_write()], [aw_read()].
#' * Interpretation: [aw_weight_variability()], [aw_modules()],
#'   [aw_study_calls()], [aw_replicability()],
#'   [aw_leave_one_out()], [aw_integrative_correlation()], [aw_enrich()].
#' * Input: [aw_read_study()], [aw_read_de_table()], [aw_map_genes()],
#'   [aw_pseudobulk()], [aw_fetch_geo()], [aw_dataset()].
#' * Planning: [aw_simulate()], [aw_power()].
#'
#' @section Conditions:
#' Every error has the class `awmeta_error` and one of these:
#'
#' * `awmeta_input_error`: the input cannot be analysed.
#' * `awmeta_setup_error`: the Python side is missing or does not match.
#' * `awmeta_python_error`: anything else. Its field `traceback` belongs in a
#'   bug report.
#'
#' Every warning has the class `awmeta_warning`, and `awmeta_data_warning` if
#' it is about the data.
#'
#' Input errors and data warnings from the Python side also have a `code`, a
#' short name for the problem that stays the same when the wording changes, and
#' `fields`, a named list of its details, such as the `study`. Each of these is
#' a string, a number or a vector. Both are `NULL` in a condition that the R
#' code raises itself.
#'
#' @references Li J, Tseng GC (2011). An adaptively weighted statistic for
#'   detecting differential gene expression when combining multiple
#'   transcriptomic studies. *The Annals of Applied Statistics* 5(2A),
#'   994-1019. \doi{10.1214/10-AOAS393}
"_PACKAGE"
