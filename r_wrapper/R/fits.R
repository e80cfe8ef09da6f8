# Extracting tables and models from the objects of limma, edgeR and DESeq2.

# Turn a fit or test result into a data frame with a "contrast" attribute.
# Any other object is returned unchanged.
as_result_table <- function(x, contrast = NULL) {
    if (inherits(x, "MArrayLM")) {
        limma_table(x, contrast)
    } else if (inherits(x, c("TopTags", "DGELRT", "DGEExact"))) {
        with_contrast(as.data.frame(x), rev(x$comparison))
    } else if (inherits(x, "DESeqResults")) {
        about <- S4Vectors::mcols(x)$description[names(x) == "log2FoldChange"]
        # The description reads "log2 fold change (MLE): condition KO vs WT".
        with_contrast(as.data.frame(x), sub("^[^:]*: ", "", about))
    } else {
        x
    }
}

# `sides` is either the name of the contrast, or c(group, reference).
with_contrast <- function(table, sides) {
    if (length(sides) %in% 1:2) {
        attr(table, "contrast") <- paste(sides, collapse = " vs ")
    }
    table
}

limma_table <- function(fit, contrast) {
    if (is.null(fit$p.value)) {
        input_error("The MArrayLM has no p-values yet. Run limma::eBayes().")
    }
    coefficient <- choose_coefficient(fit, contrast)
    table <- limma::topTable(fit, coefficient, number = Inf, sort.by = "none")
    sides <- colnames(fit)[coefficient]
    if (!is.null(rownames(fit$contrasts))) {
        weights <- fit$contrasts[, coefficient]
        if (identical(sort(as.double(weights[weights != 0])), c(-1, 1))) {
            sides <- rownames(fit$contrasts)[match(c(1, -1), weights)]
        }
    }
    with_contrast(table, sides)
}

choose_coefficient <- function(fit, contrast) {
    names <- fill_names(stats::setNames(seq_len(ncol(fit)), colnames(fit)), "")
    candidates <- seq_along(names)
    if (!is.null(contrast)) {
        candidates <- which(names %in% contrast | candidates %in% contrast)
    } else if (is.null(fit$contrasts) &&
        identical(ncol(fit$design), ncol(fit))) {
        is_intercept <- apply(fit$design == 1, 2L, all)
        candidates <- which(!is_intercept | ncol(fit) == 1L)
    }
    if (length(candidates) != 1L) {
        input_error(
            "The MArrayLM has the coefficients ", listing(names), ". Choose ",
            "the one that compares the groups with aw_read_de_table(fit, ",
            "contrast = ), after limma::contrasts.fit() if none does."
        )
    }
    candidates
}

# Return the sample columns in the design of a DESeqDataSet, joined by "+".
deseq2_design <- function(x) {
    if (!inherits(x, "DESeqDataSet")) {
        return(NULL)
    }
    design <- x@design
    terms <- if (is.matrix(design)) {
        is_used <- function(name) any(startsWith(c(colnames(design), ""), name))
        Filter(is_used, names(SummarizedExperiment::colData(x)))
    } else {
        all.vars(design)
    }
    paste(terms, collapse = " + ")
}
