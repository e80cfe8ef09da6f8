#' Pathways across studies
#'
#' Each study tests whether a set's genes go further up, or down, than its
#' other genes, and the studies are combined as in [aw_meta()]. The null comes
#' from relabeling the samples, so it allows for the correlation of the genes.
#' The studies need no genes in common.
#'
#' @inheritParams aw_enrich
#' @param studies,groupby As in [aw_meta()]. Or, without `groupby`, result
#'   tables as [aw_combine()] takes them.
#' @param min_size A study tests a set only if it measures at least this many of
#'   the set's genes.
#' @param max_size A set with more genes in some study stays untested.
#' @param gene_correlation The correlation that is assumed between a set's genes
#'   where samples are not permuted: in result tables, in studies of 3 + 3
#'   samples or fewer, and under `null = "analytic"`.
#' @param ... Other arguments of [aw_meta()] or, for tables, of [aw_combine()].
#' @param by,sample_key,min_cells As in [aw_meta_by()], to test the sets in each
#'   cell type.
#' @return An [AWResult-class] with a row per set. `rowData` also has `n_genes`,
#'   in all and in each study, the `representative` of the set's group of
#'   overlapping sets, its `leading_genes`, and all its measured `genes`.
#' @seealso `aw_plot(x, "pathways")`, [aw_report()]
#' @examplesIf aw_status()$ok
#' studies <- aw_simulate(n_genes = 1000, n_samples = 8)
#' sets <- split(rownames(studies$study1), paste0("set", gl(50, 20)))
#' aw_pathways(studies, "condition", sets, n_perms = 100)
#' @export
aw_pathways <- function(studies, groupby = NULL, gene_sets = NULL,
                        min_size = 10, max_size = 500,
                        gene_correlation = 0.05, ...,
                        by = NULL, sample_key = NULL, min_cells = 10) {
    gene_sets <- as_gene_sets(gene_sets)
    options <- given_arguments()
    if (is_result(studies)) { # Python raises an error that explains why not.
        return(call_python("pathways", options = options))
    }
    if (!is.null(groupby) || has_samples(studies)) {
        return(call_on_studies("pathways", options, names(formals())))
    }
    names(options)[names(options) == "studies"] <- "pvalues"
    options <- with_encoded_tables(options)
    names(options)[names(options) == "pvalues"] <- "studies"
    call_python("pathways", options = options)
}

has_samples <- function(studies) {
    several <- if (is_plain_list(studies)) studies else list(studies)
    any(vapply(several, function(x) is_container(x) || is_pair(x), NA))
}

as_gene_sets <- function(x) {
    if (!is_plain_list(x)) {
        return(as_path(x))
    }
    if (!length(x)) {
        return(record("mapping", fields = list()))
    }
    lapply(x, function(genes) I(unname(genes)))
}

#' A signature, validated on each study left out
#'
#' `aw_signature()` takes the best concordant genes of a result. To validate
#' them, it repeats the whole analysis and the choice without each study, and
#' scores that study. `aw_score()` scores the samples of a new study.
#'
#' A score is the mean of the up genes less that of the down genes, each
#' standardized over the study's samples. So it ranks the samples of one study,
#' and no threshold carries over to another.
#'
#' @inheritParams aw_leave_one_out
#' @param x For `aw_signature()`, a result of [aw_meta()] on two groups or
#'   on survival times. What [aw_meta_by()] returns gives a list of signatures.
#' @param studies The studies that `x` analysed.
#' @param n_genes How many genes, up and down together. Trying several and
#'   keeping the best makes the AUC too optimistic.
#' @param signature From `aw_signature()`.
#' @param study As in [aw_meta()], or a genes by samples matrix. It needs no
#'   labels.
#' @param assay,scale,gene_key,replicate_key As in [aw_meta()].
#' @param ... Not used.
#' @return `aw_signature()`: a list of class `AWSignature` with the genes `up`
#'   and `down`; `validation`, a data frame by held-out study with `auc`,
#'   its 95% score interval from `auc_low` to `auc_high`, and the `n_genes` that
#'   the study measured; and the `held_out` scores. For survival, `concordance`
#'   takes the place of `auc`. `aw_score()`: the scores,
#'   named by sample. Cases should score higher.
#' @seealso [awmeta-generics], [aw_report()]
#' @examplesIf aw_status()$ok
#' studies <- aw_simulate(n_genes = 500, n_studies = 4)
#' res <- aw_meta(studies[1:3], "condition", test = "t")
#' signature <- aw_signature(res, studies[1:3], n_genes = 20)
#' signature
#' aw_score(signature, studies$study4)
#' @export
aw_signature <- function(x, studies, n_genes = 50, test = NULL, n_jobs = NULL,
                         client = NULL, progress = NULL) {
    found <- call_on_result("signature", given_arguments())
    if (is_result(x)) as_signature(found) else lapply(found, as_signature)
}

as_signature <- function(parts) {
    parts[c("up", "down")] <- lapply(parts[c("up", "down")], as.character)
    structure(parts, class = "AWSignature")
}

#' @rdname aw_signature
#' @export
aw_score <- function(signature, study, assay = NULL, scale = "auto",
                     gene_key = NULL, replicate_key = NULL) {
    if (!inherits(signature, "AWSignature")) {
        input_error("signature= must be what aw_signature() returns.")
    }
    if (length(dim(study)) == 2L && !is_container(study)) {
        study <- with_row_names(study)
    }
    options <- list(
        assay = assay, gene_key = gene_key, replicate_key = replicate_key,
        scale = with_known_scales(scale, study)
    )
    arguments <- list(signature, encode_study(study, assay))
    call_python("Signature.score", arguments, options)
}

#' @rdname aw_signature
#' @export
print.AWSignature <- function(x, ...) {
    genes <- function(side) {
        names <- toString(x[[side]], width = 66L)
        sprintf("%d %s: %s", length(x[[side]]), side, names)
    }
    writeLines(c(
        sprintf("Signature of %d genes", length(x$up) + length(x$down)),
        genes("up"), genes("down"),
        "Each study, scored with the genes that the others chose:"
    ))
    print(x$validation, digits = 2L)
    invisible(x)
}

encode_signature <- function(x) {
    x <- unclass(x)
    x[c("up", "down")] <- lapply(x[c("up", "down")], I)
    record("signature", fields = lapply(x, encode))
}
