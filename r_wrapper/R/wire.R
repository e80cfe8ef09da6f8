# The wire format between R and Python: nested lists whose only leaves are raw
# vectors. awmeta/io/r/wire.py describes it and is its other half.

# An object with structure, taken apart into named fields.
record <- function(kind, ..., fields = list(...)) {
    structure(list(kind = kind, fields = fields), class = "awmeta_record")
}

is_record <- function(x) inherits(x, "awmeta_record")

node <- function(kind, parts = list()) c(list(charToRaw(kind)), unname(parts))

pack <- function(x) {
    if (is.null(x)) {
        return(node("null"))
    }
    if (is_record(x)) {
        parts <- c(list(as.character(names(x$fields))), x$fields)
        return(node(x$kind, lapply(parts, pack)))
    }
    switch(typeof(x),
        list = node("list", lapply(x, pack)),
        raw = node("raw", list(x)),
        character = node("character", list(
            writeBin(as_utf8(x), raw(), useBytes = TRUE),
            as.raw(is.na(x))
        )),
        node(typeof(x), split_bytes(as.vector(x)))
    )
}

unpack <- function(x) {
    kind <- rawToChar(x[[1L]])
    parts <- x[-1L]
    switch(kind,
        null = NULL,
        raw = parts[[1L]],
        list = lapply(parts, unpack),
        double = join_bytes(parts, kind, 8L),
        integer = ,
        logical = join_bytes(parts, kind, 4L),
        character = read_strings(parts[[1L]], as.logical(parts[[2L]])),
        record(kind, fields = stats::setNames(
            lapply(parts[-1L], unpack), unpack(parts[[1L]])
        ))
    )
}

# Split a vector into chunks of `most` values (1 GB of doubles), because
# reticulate cannot pass a raw vector of 2 GB.
split_bytes <- function(x, most = 2^27) {
    if (length(x) <= most) {
        return(list(writeBin(x, raw())))
    }
    lapply(seq(1, length(x), by = most), function(first) {
        writeBin(x[first:min(first + most - 1, length(x))], raw())
    })
}

join_bytes <- function(chunks, type, size) {
    unlist(lapply(chunks, function(bytes) {
        readBin(bytes, type, n = length(bytes) / size)
    }))
}

# Convert text to UTF-8, leaving alone what is valid UTF-8 already. In the C
# locale of many clusters, enc2utf8() would turn its bytes into "<c3><a9>".
as_utf8 <- function(x) {
    x <- as.vector(x)
    convert <- Encoding(x) == "latin1" | !validUTF8(x)
    x[convert] <- iconv(enc2utf8(x[convert]), "UTF-8", "UTF-8", sub = "byte")
    x
}

# Cutting up one long string is several times quicker than readBin().
read_strings <- function(bytes, missing) {
    if (!length(bytes)) {
        return(character())
    }
    ends <- which(bytes == as.raw(0L))
    text <- rawToChar(replace(bytes, ends, charToRaw(" ")))
    Encoding(text) <- "bytes"
    strings <- substring(text, c(1L, ends[-length(ends)] + 1L), ends - 1L)
    Encoding(strings) <- "UTF-8"
    strings[missing] <- NA_character_
    strings
}
