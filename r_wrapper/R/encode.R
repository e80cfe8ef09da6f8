# Taking R objects apart into the records that awmeta/io/r/wire.py reads.

encode <- function(x) {
    x <- as_result_table(x)
    if (is.null(x) || is_record(x)) {
        x
    } else if (is_result(x)) {
        encode_result(x)
    } else if (inherits(x, "AWResults")) {
        encode_results(x)
    } else if (inherits(x, "AWSignature")) {
        encode_signature(x)
    } else if (inherits(x, "AWCheck")) {
        encode_check(x)
    } else if (is_container(x)) {
        encode_container(x)
    } else if (is_table(x)) {
        encode_frame(x)
    } else if (length(dim(x)) == 2L) {
        encode_matrix(x)
    } else if (is.list(x) || methods::is(x, "List")) {
        encode_list(as.list(x))
    } else if (is.atomic(x)) {
        encode_vector(x)
    } else {
        input_error("An object of class '", class(x)[1L], "' cannot be used.")
    }
}

is_table <- function(x) is.data.frame(x) || methods::is(x, "DataFrame")

encode_list <- function(x) {
    items <- lapply(x, encode)
    if (is.null(names(x))) {
        return(items)
    }
    if (anyDuplicated(names(x)) || !all(nzchar(names(x)))) {
        input_error(
            "Each item needs a name of its own, but the names are ",
            listing(names(x)), "."
        )
    }
    record("mapping", fields = items)
}

# Encode the value of an argument. A vector of length one becomes a scalar,
# unless it is wrapped in I(). A named vector becomes a dict, as for each study.
encode_vector <- function(x) {
    if (inherits(x, "awmeta_big_integer")) {
        return(record("big_integer", digits = unclass(x)))
    }
    if (!is.null(names(x))) {
        return(encode_list(as.list(x)))
    }
    scalar <- length(x) == 1L && !inherits(x, "AsIs")
    record(if (scalar) "scalar" else "vector", values = encode_column(x))
}

encode_column <- function(x) {
    if (methods::is(x, "Rle")) {
        x <- S4Vectors::decode(x)
    }
    if (is.factor(x)) {
        x <- factor(x, levels = levels(x)) # NA as a level becomes missing.
        return(record("factor",
            codes = replace(as.integer(x) - 1L, is.na(x), -1L),
            levels = levels(x), ordered = encode(is.ordered(x))
        ))
    }
    if (is.list(x) || methods::is(x, "List")) {
        return(vapply(as.list(x), toString, character(1L)))
    }
    if (inherits(x, "integer64")) {
        return(as.double(x))
    }
    as_text <- isS4(x) || is.complex(x) || inherits(x, c("Date", "POSIXt"))
    if (as_text) as.character(x) else as.vector(unclass(x))
}

encode_series <- function(x) {
    record("series", values = encode_column(x), names = names(x))
}

encode_frame <- function(x, rows = row_names(x)) {
    columns <- flat_columns(x)
    record("frame",
        columns = unname(lapply(columns, encode_column)),
        names = as.character(names(columns)),
        rows = rows, n_rows = encode(nrow(x)), attrs = table_notes(x)
    )
}

# Encode the attributes that awmeta gave a table when it read, tested or mapped
# it, such as its contrast, so that they return to Python with the table.
table_notes <- function(x) {
    notes <- attributes(x)
    is_read <- is.list(notes[["columns"]]) && is.list(notes[["source"]])
    known <- c("gene_mapping", "contrast")
    known <- c(known, if (is_read) c("columns", "source", "labels"))
    if (any(known %in% names(notes))) encode(notes[names(notes) %in% known])
}

# Return the row names, or NULL if a data frame only has automatic row numbers.
row_names <- function(x) {
    if (!is.data.frame(x)) {
        rownames(x)
    } else if (.row_names_info(x) > 0L) {
        attr(x, "row.names") # Integers stay integers.
    }
}

# A matrix or table inside a column becomes several columns.
flat_columns <- function(x) {
    columns <- lapply(as.list(x), function(column) {
        if (inherits(column, "POSIXlt")) {
            return(list(as.character(column)))
        }
        if (length(dim(column)) != 2L) {
            return(list(column))
        }
        if (is_table(column)) {
            return(flat_columns(column))
        }
        parts <- as.list(as.data.frame(unclass(as.matrix(column))))
        if (length(parts) == 1L) unname(parts) else parts
    })
    unlist(columns, recursive = FALSE)
}

encode_matrix <- function(x) {
    record("matrix",
        values = encode_array(x), rows = rownames(x), columns = colnames(x)
    )
}

encode_array <- function(x) {
    if (length(dim(x)) < 2L) {
        return(record("array", values = as.vector(x), shape = length(x)))
    }
    record("array", values = as.vector(as.matrix(x)), shape = dim(x))
}

# Keep a sparse assay sparse, also if it is a DelayedArray stored on disk.
encode_assay <- function(x) {
    on_demand <- methods::is(x, "DelayedArray") &&
        methods::getGeneric("is_sparse", where = asNamespace("DelayedArray"))(x)
    if (!on_demand && !methods::is(x, "sparseMatrix")) {
        return(encode_array(x))
    }
    classes <- c("CsparseMatrix", "generalMatrix", "dMatrix")
    x <- Reduce(methods::as, classes, x)
    record("sparse", data = x@x, indices = x@i, indptr = x@p, shape = dim(x))
}
