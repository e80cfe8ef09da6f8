# Building R objects from the records that awmeta/_r_bridge/convert.py sends.

decode <- function(x) {
    if (!is_record(x)) {
        return(if (is.list(x)) lapply(x, decode) else x)
    }
    fields <- lapply(x$fields, decode)
    if (x$kind == "mapping") {
        return(fields)
    }
    do.call(get(paste0("decode_", x$kind), mode = "function"), fields)
}

# I() marks a vector of length one, so it returns to Python as a list.
decode_vector <- function(values) {
    if (length(values) == 1L) I(values) else values
}

decode_big_integer <- function(digits) {
    structure(digits, class = "awmeta_big_integer")
}

decode_series <- function(values, names) stats::setNames(values, names)

decode_factor <- function(codes, levels, ordered) {
    factor(codes + 1L, seq_along(levels), levels, ordered = ordered)
}

decode_array <- function(values, shape) array(values, shape)

decode_sparse <- function(data, indices, indptr, shape) {
    Matrix::sparseMatrix(
        i = indices, p = indptr, x = data, dims = shape, index1 = FALSE
    )
}

decode_frame <- function(columns, names, rows, n_rows, attrs) {
    attributes(columns) <- c(attrs, list(
        names = names, class = "data.frame",
        row.names = rows %||% .set_row_names(n_rows)
    ))
    columns
}

decode_study <- function(assays, samples, genes, obs, var, notes) {
    SummarizedExperiment::SummarizedExperiment(
        lapply(assays, `dimnames<-`, list(genes, samples)),
        rowData = as_s4_frame(var, genes), colData = as_s4_frame(obs, samples),
        metadata = notes
    )
}

as_s4_frame <- function(frame, rows) {
    S4Vectors::DataFrame(frame, row.names = rows, check.names = FALSE)
}

`%||%` <- function(x, fallback) if (is.null(x)) fallback else x
