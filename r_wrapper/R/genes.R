#' Rename genes to current human symbols
#'
#' Maps older symbols, Entrez and Ensembl ids, and the genes of 19 other
#' species. [aw_meta()] and [aw_combine()] do this themselves with
#' `map_genes = TRUE`; call this function to see what becomes of each row, or to
#' name the species or a table. No row is dropped or merged. The gene tables are
#' downloaded on first use, or read from the folder that `AWMETA_DATA` names.
#'
#' @param studies One study or result table, or a list of them, as [aw_meta()]
#'   and [aw_combine()] take them. Or gene sets: a named list of genes, or the
#'   path of a GMT file.
#' @param species Such as `"human"`, `"mouse"` or `"Danio rerio"`. `"auto"`
#'   takes the species whose gene table matches the most names. Or a value for
#'   each study, by name.
#' @param table A path, a data frame or a named vector. Two columns, the names
#'   and what they become, replace both public tables. One with HGNC's or
#'   babelgene's columns replaces that table alone.
#' @param gene_key The column with the names to map, in place of the row names.
#'   Or one for each study, by name.
#' @return What was given, renamed; a study as a SummarizedExperiment. Its
#'   `rowData()`, or a result table, gains `original_name`, `mapped_by` and
#'   `could_be`. A table in which genes repeat has them in its column `gene`.
#' @examplesIf aw_status()$ok
#' results <- data.frame(pvalue = c(0.01, 0.2), row.names = c("SEPT9", "XYZ"))
#' aw_map_genes(results, table = c(SEPT9 = "SEPTIN9"))
#' @export
aw_map_genes <- function(studies, species = "auto", table = NULL,
                         gene_key = NULL) {
    options <- given_arguments()
    options$studies <- NULL
    if (is.null(names(table))) {
        options["table"] <- list(as_path(table))
    }
    mapped <- call_python("map_genes", list(encode_mapped(studies)), options)
    if (is_gene_sets(mapped)) lapply(mapped, as.character) else mapped
}

is_gene_sets <- function(x) {
    is_genes <- function(item) {
        is.atomic(item) && is.null(dim(item)) &&
            (is.character(item) || is.null(names(item)))
    }
    is_plain_list(x) && !is.null(names(x)) && all(vapply(x, is_genes, TRUE))
}

# Tell list(matrix, labels), which is one study, from a list of two studies.
is_one_study <- function(x) {
    is_pair(x) && length(dim(x[[2L]])) < 2L && !is_container(x[[2L]]) &&
        length(x[[2L]]) == ncol(x[[1L]])
}

# A list in which every item is a single string holds paths or accessions.
are_sets_to_map <- function(x) is_gene_sets(x) && any(lengths(x) != 1L)

encode_mapped <- function(x) {
    if (are_sets_to_map(x)) {
        return(encode(lapply(x, function(genes) I(unname(genes)))))
    }
    x <- as_result_table(x)
    if (is.numeric(x) && is.null(dim(x))) {
        return(encode_series(x))
    }
    studies <- name_studies(x)
    if (is_one_study(x) || !is_plain_list(studies)) {
        return(encode_study(x, TRUE))
    }
    encode(lapply(studies, function(study) {
        if (is_pair(study)) encode_study(study, TRUE) else encode_mapped(study)
    }))
}
