# Encoding studies for Python. A "container" is a SummarizedExperiment, an
# ExpressionSet, a DGEList or an EList. A "pair" is list(matrix, labels).

# The entries of metadata(), or of AnnData's uns, that the analysis reads.
study_notes <- c("awmeta_source", "gene_mapping", "pseudobulk", "log1p")

# The assays that say how to compare the counts of two samples.
beside_counts <- c(
    "abundance", "length", "avgTxLength", "normalizationFactors", "offset",
    "weights"
)

is_container <- function(x) {
    isS4(x) && (methods::is(x, "SummarizedExperiment") ||
        methods::is(x, "eSet") || !is.na(known_scale(x)))
}

# Return the scale of the values if the container's class fixes it, or else NA.
known_scale <- function(x) {
    if (inherits(x, "DGEList")) {
        "counts"
    } else if (inherits(x, "EList")) {
        "log"
    } else {
        NA_character_
    }
}

is_pair <- function(x) {
    is_plain_list(x) && length(x) == 2L &&
        !is_container(x[[1L]]) && length(dim(x[[1L]])) == 2L
}

# Return a container's assays (the default first), sample table and gene table.
container_parts <- function(x) {
    if (methods::is(x, "SummarizedExperiment")) {
        metadata <- S4Vectors::metadata(x)
        metadata$awmeta_source$design <- deseq2_design(x)
        return(list(
            assays = as.list(
                SummarizedExperiment::assays(x, withDimnames = FALSE)
            ),
            samples = SummarizedExperiment::colData(x),
            genes = SummarizedExperiment::rowData(x),
            metadata = metadata
        ))
    }
    if (methods::is(x, "eSet")) {
        names <- Biobase::assayDataElementNames(x)
        return(list(
            assays = as.list(Biobase::assayData(x))[
                names[order(names != "exprs")]
            ],
            samples = Biobase::pData(x), genes = Biobase::fData(x),
            metadata = if (inherits(x, c("qPCRset", "qPCRBatch"))) {
                list(awmeta_source = list(stated_scale = "ct"))
            }
        ))
    }
    if ("weights" %in% names(x)) {
        data_warning(
            "The 'weights' of the ", class(x)[1L], " are not used. For voom's ",
            "weights, give counts."
        )
    }
    assays <- unclass(x)[if (inherits(x, "DGEList")) "counts" else "E"]
    if (!is.null(x[["offset"]])) {
        # An offset may be given once for each sample.
        offset <- x[["offset"]]
        offset <- if (is.null(dim(offset))) offset else t(as.matrix(offset))
        assays$offset <- t(matrix(offset, ncol(x), nrow(x)))
    }
    list(assays = assays, samples = x$samples %||% x$targets, genes = x$genes)
}

# The first assay is always sent, with those that correct it. `assay` names
# another to send, and TRUE sends all.
encode_container <- function(x, assay = TRUE, owner = "The study") {
    parts <- container_parts(x)
    assays <- parts$assays
    if (!length(assays)) {
        input_error(owner, " has no assay.")
    }
    names(assays) <- fill_names(assays, "assay")
    wanted <- if (isTRUE(assay)) names(assays) else unlist(assay)
    if (!all(wanted %in% names(assays))) {
        input_error(
            owner, " has no assay ", listing(setdiff(wanted, names(assays))),
            ". Its assays: ", listing(names(assays)), ". Name one in assay=."
        )
    }
    wanted <- union(wanted, intersect(beside_counts, names(assays)))
    if (inherits(x, "SingleCellExperiment") && !length(unlist(assay))) {
        # Python looks for the cells' counts, which need not come first.
        has_counts <- "counts" %in% names(assays)
        wanted <- union(wanted, if (has_counts) "counts" else names(assays))
    }
    layers <- assays[setdiff(wanted, names(assays)[1L])]
    record("study",
        values = encode_assay(assays[[1L]]), name = encode(names(assays)[1L]),
        layers = record("mapping", fields = lapply(layers, encode_assay)),
        obs = encode_annotation(parts$samples, colnames(x), ncol(x)),
        var = encode_annotation(parts$genes, rownames(x), nrow(x)),
        notes = encode(parts$metadata[names(parts$metadata) %in% study_notes])
    )
}

encode_annotation <- function(table, names, n) {
    table <- table %||% data.frame(row.names = seq_len(n))
    encode_frame(table, rows = names %||% as.character(seq_len(n)))
}

fill_names <- function(x, prefix) {
    given <- names(x) %||% character(length(x))
    ifelse(is.na(given) | !nzchar(given), paste0(prefix, seq_along(x)), given)
}

# Give every study in a list a name. A single object or path is left unchanged.
name_studies <- function(studies) {
    if (is.null(studies) || is_container(studies) || length(dim(studies)) ||
        (is.character(studies) && length(studies) == 1L)) {
        return(studies)
    }
    studies <- with_accession_names(as.list(studies))
    studies <- lapply(studies, without_geo_list)
    stats::setNames(studies, fill_names(studies, "study"))
}

is_plain_list <- function(x) is.list(x) && !is.object(x)

encode_studies <- function(studies, assay = NULL) {
    studies <- name_studies(studies)
    if (!is_plain_list(studies)) {
        return(encode_study(studies, assay))
    }
    encode(Map(function(study, name) {
        chosen <- if (is.null(names(assay))) assay else as.list(assay)[[name]]
        encode_study(study, chosen, paste("Study", listing(name)))
    }, studies, names(studies)))
}

encode_study <- function(x, assay, owner = "The study") {
    x <- without_geo_list(x)
    if (is_list_of_containers(x)) {
        input_error(
            owner, " is a list of ", length(x), " studies, as getGEO() gives ",
            "for several platforms. Take one with [[1]], or join the lists ",
            "with c()."
        )
    }
    if (is_container(x)) {
        return(encode_container(x, assay, owner))
    }
    if (is_pair(x)) {
        labels <- x[[2L]]
        is_sheet <- length(dim(labels)) == 2L
        return(record("pair",
            values = encode(with_row_names(x[[1L]])),
            samples = if (is_sheet) encode(labels) else encode_series(labels)
        ))
    }
    encode(if (is.null(dim(x))) as_path(x) else x)
}

# Name unnamed rows 1, 2, ..., since Python would number the genes from 0.
with_row_names <- function(x) {
    if (is.null(row_names(x))) {
        # A tibble cannot have row names.
        x <- if (is.data.frame(x)) as.data.frame(x) else x
        rownames(x) <- as.character(seq_len(nrow(x)))
    }
    x
}

as_path <- function(x) if (is.character(x)) path.expand(unname(x)) else x

# Replace scale = "auto" by "counts" for a DGEList and by "log" for an EList.
with_known_scales <- function(scale, studies) {
    studies <- name_studies(studies)
    if (!is_plain_list(studies)) {
        known <- known_scale(studies)
        return(if (identical(scale, "auto") && !is.na(known)) known else scale)
    }
    known <- vapply(studies, known_scale, character(1L))
    per_study <- !is.null(names(scale))
    if (all(is.na(known)) || !(per_study || identical(scale, "auto"))) {
        return(scale)
    }
    known <- as.list(replace(known, is.na(known), "auto"))
    chosen <- if (per_study) Filter(function(x) !identical(x, "auto"), scale)
    utils::modifyList(known, as.list(chosen))
}
