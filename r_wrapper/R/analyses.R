#' Meta-analysis of gene expression studies
#'
#' Tests every gene in every study, and combines the evidence. The default
#' method, the adaptively weighted (AW) statistic of Li and Tseng (2011), tests
#' the null hypothesis that the gene changes in no study, and gives each study
#' a weight of 0 or 1 that tells where it changes.
#'
#' Arguments marked (*) take one value for all studies, or a named list or
#' vector with a value for each.
#'
#' @param studies A list of studies, whose names default to `study1`, and so
#'   on; or one object with `study_key`. Kinds mix freely, and can include
#'   result tables as [aw_combine()] takes them. A study with samples is an
#'   ExpressionSet, SummarizedExperiment, SingleCellExperiment, DGEList or
#'   EList; a DESeqDataSet, with its design's terms; what `getGEO()` returns;
#'   a file's path; or `list(matrix, labels)`, where the matrix is genes
#'   by samples, dense or sparse, and the labels are a vector or a data frame
#'   of samples.
#' @param groupby (*) The column of the sample table with the groups, the trait
#'   or the survival time.
#' @param reference,group (*) The baseline level, and the level compared with
#'   it. Several levels in an unnamed vector are pooled, and other samples are
#'   left out. Effects are group minus reference, in log2
#'   units. With two levels the baseline may be left out if it is `FALSE`, 0,
#'   the first level of an *ordered* factor, or a plain word such as "control".
#'   The first level of an ordinary factor is not assumed, since it is often
#'   only the first in the alphabet.
#' @param study_key The column that names each sample's study.
#' @param assay (*) The name of the assay. By default the first, or `exprs`.
#' @param replicate_key (*) The column that identifies technical replicates, such
#'   as lanes of one library. Their counts are summed, or their log values
#'   averaged.
#' @param scale (*) `"log"` (log2), `"log10"`, `"ln"`, `"linear"` (log2 of x + 1
#'   is taken), `"intensity"` (log2 is taken, and 0 is missing), `"counts"`
#'   (filtered and TMM-normalized), `"log_counts"` (log2 of count + 1, treated
#'   as counts), `"log_intensity"` (log2, and 0 is missing), `"ct"` (the cycles
#'   of qPCR), `"beta"` (methylation fractions), `"composition"` (counts of
#'   cells by type), `"standardized"` (no unit, as
#'   for z-scores), or `"auto"`, which goes by the values, or by the class for
#'   a DGEList, EList or qPCRset.
#'   A DGEList's own normalization factors are not used.
#' @param gene_key (*) The column of the gene table on which genes are matched.
#'   By default the row names.
#' @param collapse How repeats of a gene merge: `"mean"`, `"iqr"` (the most
#'   variable is kept), `"auto"` (the most variable of the brightest, but the
#'   mean under `test = "penalized_t"`) or `"error"`. Counts are summed.
#' @param min_studies Genes measured in fewer studies stay untested.
#' @param test The test within each study. `"auto"` chooses one that suits the
#'   design, weighs noisy samples down and adjusts for hidden factors.
#'   `"penalized_t"` is the permutation algorithm of Li and Tseng (2011). The
#'   others are `"t"`, `"welch"`,
#'   `"moderated_t"`, `"moderated_welch"`, `"wilcoxon"`, `"f"`, `"pearson_r"`,
#'   `"spearman_r"` or `"logrank"`, for all studies or named by study.
#'   Or a `function(group, reference)` of two genes by samples
#'   matrices, which returns a statistic per gene, or a list of the statistics
#'   and their two-sided p-values. It runs on one thread.
#' @param pair_by,covariates,event (*) Columns of the sample table: the pair or
#'   donor, what to adjust for, and the event indicator of survival data.
#'   `covariates` may be a formula such as `~ poly(age, 2) + factor(batch)`.
#'   The default test and `"moderated_t"` also use samples without a partner.
#' @param interaction (*) A column with two levels, such as sex. The test is then
#'   whether the effect differs between them: the effect is the second level's
#'   less the first's. An obvious baseline comes first, or else the first in the
#'   alphabet.
#' @param subset (*) The samples to keep, such as `list(stage = c("I", "II"))`.
#' @param method How studies are combined. On p-values: `"aw"`, `"fisher"`,
#'   `"minp"`, `"maxp"`, `"pearson"`, `"stouffer"`, `"logit"`, `"lancaster"`,
#'   `"weighted_fisher"`, `"trimmed_fisher"`, `"rop"`, `"vote_count"`,
#'   `"sum_ranks"`, `"product_ranks"`, `"cauchy"`, `"fisher_ensemble"`.
#'   Others: `"weighted_t"`,
#'   `"fixed_effects"`, `"random_effects"`, `"rank_product"`, `"min_mcc"`,
#'   `"poe"`, `"bayes_pi"`, `"bayes_sei"`.
#' @param method_options A named list, such as `list(r = 2)` for `"rop"`.
#' @param alternative `"two-sided"`, `"greater"`, `"less"`, or `"concordant"`,
#'   under which only studies that agree in direction add up.
#' @param null `"permutation"`, `"analytic"`, or `"auto"`, which is analytic
#'   where both the test and the method have a closed form that holds in the far
#'   tail. With `"permutation"`, the default test of two groups is the
#'   penalized t.
#' @param n_perms The number of permutations.
#' @param permutations Your own permutations, in place of random ones: for each
#'   study a matrix with a row per permutation, which relabels the samples by
#'   `labels[row]`.
#' @param search How the best subset of studies is found: `"exhaustive"`,
#'   `"sorted"`, or `"auto"`, which is exhaustive up to 10 studies.
#' @param seed A whole number, which gives the numbers that Python gives for
#'   `rng`. `NULL` draws one from R's stream, so that [set.seed()] works.
#' @param n_jobs Threads; by default the cores allowed to the process. The
#'   result does not depend on it.
#' @param client The address of a Dask scheduler, such as `"tcp://node1:8786"`,
#'   over whose workers the permutations are spread. See `dask` in
#'   [aw_setup()].
#' @param progress Show a progress bar? By default in the console, for work
#'   that takes more than a second.
#' @param n_factors (*) Hidden factors, such as an unrecorded batch, to find and
#'   adjust for: a number, or `"auto"` for those that stand above noise and
#'   carry no biology that the other studies share. `NULL` means `"auto"` under
#'   the default test, and 0 under a named one.
#' @param subject_key (*) The column that names each sample's subject, where
#'   studies share subjects.
#' @param correlation For dependent studies, the correlation of their null
#'   z-scores: a studies by studies matrix, with their names or in their order,
#'   or `"auto"`, which estimates it from the genes with small z-scores.
#' @param exclude (*) Samples to leave out, each as its name or as
#'   `"study:name"`. The result and its methods paragraph record them.
#' @param fdr_by `"n_studies"` estimates q-values apart for each number of
#'   measuring studies, so that genes in few studies do not dilute the others.
#' @param map_genes Match the studies on current human symbols, across
#'   identifiers and species? See [aw_map_genes()].
#' @param checks Check the studies for common faults, and mend them or stop?
#'   [aw_findings()] says what was found, and what was done about it.
#' @param accept The codes of findings or warnings that you have looked at, such
#'   as `"reversed"`. These neither stop the run nor are mended.
#' @param flip The result tables whose contrast runs the other way. Their
#'   effects change sign, and the methods paragraph says so.
#' @return An [AWResult-class].
#' @inherit awmeta-package references
#' @seealso [aw_top()], [aw_plot()], [aw_report()], [aw_combine()]
#' @examplesIf aw_status()$ok
#' studies <- aw_simulate(n_genes = 500, n_studies = 3)
#' res <- aw_meta(studies, "condition", reference = "control")
#' res
#' aw_top(res, n = 5)
#'
#' # A plain matrix and its labels beside a SummarizedExperiment
#' plain <- list(assay(studies$study2), studies$study2$condition)
#' aw_meta(list(a = studies$study1, b = plain), "condition")
#' @export
aw_meta <- function(studies, groupby = NULL, reference = NULL, group = NULL,
                    study_key = NULL, assay = NULL, scale = "auto",
                    gene_key = NULL, collapse = "auto", min_studies = 2,
                    test = "auto", pair_by = NULL, covariates = NULL,
                    event = NULL, method = "aw", method_options = NULL,
                    alternative = "two-sided", null = "auto", n_perms = 1000,
                    permutations = NULL, search = "auto", seed = 0,
                    n_jobs = NULL, client = NULL, progress = NULL,
                    n_factors = NULL, subject_key = NULL, correlation = NULL,
                    replicate_key = NULL, exclude = NULL,
                    fdr_by = NULL, map_genes = FALSE,
                    checks = TRUE, flip = NULL, accept = NULL,
                    interaction = NULL, subset = NULL) {
    call_on_studies("aw_meta", given_arguments())
}

#' Several meta-analyses at once
#'
#' `aw_compare()` runs several methods on the same tests of the genes.
#' `aw_meta_by()` runs one analysis for each level of a column, such as each
#' cell type. A study with too few samples of a level is skipped there.
#'
#' @inheritParams aw_meta
#' @param methods The methods to compare; see `method` in [aw_meta()].
#' @param by The column of the sample table whose levels are analysed apart.
#' @param ... Other arguments of [aw_meta()].
#' @param sample_key For single cells, the column that names each cell's sample.
#'   The counts are then summed by sample and level, as by [aw_pseudobulk()].
#' @param min_cells Sums of fewer cells are left out.
#' @return A list of [AWResult-class] objects, named by method or by level.
#' @seealso [aw_sharing()] for all levels together; [aw_pseudobulk()];
#'   `aw_plot(results, "compare")`
#' @examplesIf aw_status()$ok
#' studies <- aw_simulate(n_genes = 500, n_studies = 3, n_samples = 8)
#' results <- aw_compare(studies, "condition")
#' sapply(results, function(res) nrow(aw_top(res, n = Inf, fdr = 0.05)))
#'
#' for (name in names(studies)) studies[[name]]$sex <- rep(c("F", "M"), 8)
#' aw_meta_by(studies, "condition", by = "sex")
#' @export
aw_compare <- function(studies, groupby = NULL, ...,
                       methods = c("aw", "fisher", "minp", "maxp", "pearson"),
                       progress = NULL) {
    call_on_studies("compare", given_arguments())
}

#' @rdname aw_compare
#' @export
aw_meta_by <- function(studies, groupby = NULL, by, ..., progress = NULL,
                       sample_key = NULL, min_cells = 10) {
    call_on_studies("aw_meta_by", given_arguments(), names(formals()))
}

#' Combine finished results
#'
#' For studies of which only the p-values, or the result tables, are at hand.
#' The tables must list every gene tested, not only the hits, with raw
#' p-values.
#'
#' @inheritParams aw_meta
#' @param pvalues A genes by studies matrix or data frame, `NA` where a study
#'   did not measure a gene. Or a named list of result tables, such as those of
#'   limma, DESeq2 and edgeR, of their paths, of limma's fits of one contrast,
#'   or of vectors named by gene.
#'   Genes are matched by name.
#' @param effects,errors Log fold changes and their standard errors, laid out
#'   like `pvalues`. Not needed for result tables, which include them.
#' @param log_p Are the p-values given as natural logs?
#' @param sizes The number of samples in each study, by which the mean effect
#'   and some methods weight them.
#' @param flip The studies whose contrast runs the other way. Their effects
#'   change sign, and the methods paragraph says so.
#' @return An [AWResult-class].
#' @seealso [aw_read_de_table()], [aw_fisher()]
#' @examplesIf aw_status()$ok
#' p <- rbind(
#'     all = c(a = 1e-4, b = 1e-3, c = 1e-5),
#'     one = c(0.6, 1e-8, NA),
#'     none = c(0.4, 0.7, 0.2)
#' )
#' aw_top(aw_combine(p))
#' @export
aw_combine <- function(pvalues, effects = NULL, errors = NULL, method = "aw",
                       method_options = NULL, log_p = FALSE,
                       alternative = "two-sided", min_studies = 2,
                       sizes = NULL, n_jobs = NULL, correlation = NULL,
                       flip = NULL, fdr_by = NULL, map_genes = FALSE,
                       checks = TRUE, accept = NULL) {
    call_python("combine", options = with_encoded_tables(given_arguments()))
}

with_encoded_tables <- function(options) {
    pvalues <- options[["pvalues"]]
    if (length(dim(pvalues)) == 2L) {
        pvalues <- with_row_names(pvalues)
        colnames(pvalues) <- colnames(pvalues) %||%
            paste0("study", seq_len(ncol(pvalues)))
        options$pvalues <- pvalues
        options$effects <- named_like(options$effects, pvalues)
        options$errors <- named_like(options$errors, pvalues)
    } else {
        parts <- c("pvalues", "effects", "errors")
        options[parts] <- Map(encode_by_study, options[parts], parts)
    }
    options
}

# Give `x` the row and column names of `model` where it has none, so that the
# two are matched by position.
named_like <- function(x, model) {
    if (!identical(dim(x), dim(model))) {
        return(x)
    }
    x <- if (is.data.frame(x)) as.data.frame(x) else x # Tibbles lack row names.
    rownames(x) <- row_names(x) %||% rownames(model)
    colnames(x) <- colnames(x) %||% colnames(model)
    x
}

encode_by_study <- function(x, argument) {
    if (is.null(x) || length(dim(x)) == 2L) {
        return(x)
    }
    if (!is.list(x) && !is.character(x)) {
        input_error(
            argument, "= must be a genes by studies matrix, or a list with an ",
            "item for each study. For one gene, give rbind(gene = p)."
        )
    }
    lapply(stats::setNames(x, fill_names(x, "study")), function(study) {
        if (is.numeric(study) && length(dim(study)) < 2L) {
            encode_series(study)
        } else {
            as_path(study)
        }
    })
}

#' The AW statistic for a matrix of p-values
#'
#' `aw_fisher()` combines each row of p-values by the adaptively weighted
#' statistic. Its p-value is exact under the null hypothesis that the row's
#' p-values are independent and uniform. `aw_null_logcdf()` is that null
#' distribution.
#'
#' @inheritParams aw_combine
#' @param p A genes by studies matrix, or a vector for one gene. `NA` marks a
#'   study that did not measure the gene.
#' @param log_v Natural logs of the statistic V, the smallest of the Fisher
#'   p-values of all subsets of studies.
#' @param n_studies The number of studies.
#' @return `aw_fisher()`: a list of `pvalue`, its natural log `log_pvalue`, and
#'   `weights`, which is laid out like `p`. `aw_null_logcdf()`: the natural log
#'   of P(V <= v).
#' @examplesIf aw_status()$ok
#' aw_fisher(rbind(one = c(1e-5, 1, 0.5), all = c(0.01, 0.02, 0.01)))
#' exp(aw_null_logcdf(log(c(0.05, 0.001)), n_studies = 3))
#' @export
aw_fisher <- function(p, log_p = FALSE, n_jobs = NULL) {
    p <- if (length(dim(p)) < 2L) t(p) else as.matrix(p)
    options <- given_arguments()
    options$p <- encode_array(p)
    result <- call_python("aw_fisher", options = options)
    names(result$pvalue) <- names(result$log_pvalue) <- rownames(p)
    dimnames(result$weights) <- dimnames(p)
    result
}

#' @rdname aw_fisher
#' @export
aw_null_logcdf <- function(log_v, n_studies) {
    result <- call_python(
        "aw_null_logcdf", list(encode_array(log_v), unname(n_studies))
    )
    if (length(result) == length(log_v)) {
        attributes(result) <- attributes(log_v)
    }
    result
}
