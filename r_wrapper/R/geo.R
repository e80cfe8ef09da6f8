#' Download a study from GEO
#'
#' An array's values are those of its series matrix or data set. An RNA-seq
#' series gets NCBI's own raw counts, where there are any. Files are cached, so
#' later calls need no network. The environment variable `AWMETA_GEO_MIRROR`
#' names a folder or an address to use in GEO's place.
#'
#' An accession also serves wherever the path of a study does, as in
#' `aw_meta(c("GSE55235", "GSE55457"), ...)`.
#'
#' @param accession A series (`"GSE55235"`) or a data set (`"GDS507"`).
#' @param platform Which platform to take, for a series on several.
#'   `"GSE781-GPL96"` says the same.
#' @return A SummarizedExperiment whose rows are named by gene symbol, with a
#'   column of `colData` for each characteristic. Probes with no gene or with
#'   several are left out. A gene's several probes stay, for `collapse` to
#'   merge. `metadata(x)$awmeta_source` says what was used and left out.
#' @examplesIf interactive() && aw_status()$ok
#' kidney <- aw_fetch_geo("GDS507")
#' table(kidney[["disease state"]])
#' @export
aw_fetch_geo <- function(accession, platform = NULL) {
    call_python("fetch_geo", options = given_arguments())
}

# A study that is given by accession is named after it, as in Python.
with_accession_names <- function(studies) {
    given <- names(studies) %||% character(length(studies))
    pattern <- "^(GSE[0-9]+((-|::)GPL[0-9]+)?|GDS[0-9]+)$"
    for (i in which(is.na(given) | !nzchar(given))) {
        study <- studies[[i]]
        if (is_list_of_containers(study)) {
            study <- sub("_series_matrix.*", "", names(study))
        }
        is_text <- is.character(study) && length(study) == 1L
        if (is_text && grepl(pattern, toupper(study)) && !file.exists(study)) {
            given[i] <- sub("::", "-", toupper(study), fixed = TRUE)
        }
    }
    stats::setNames(studies, given)
}

is_list_of_containers <- function(x) {
    is_plain_list(x) && length(x) > 0L && all(vapply(x, is_container, NA))
}

# Unwrap a list of one study, which is what GEOquery's getGEO() returns.
without_geo_list <- function(x) {
    if (length(x) == 1L && is_list_of_containers(x)) x[[1L]] else x
}
