# The R functions that awmeta.r calls in the R session that rpy2 embeds. They
# use the R package's code, passed as `code`, for the conversions themselves.

settings <- new.env()

configure <- function(sources, version) {
    settings$sources <- sources
    settings$version <- version
}

missing_packages <- function() {
    needed <- c("SummarizedExperiment", "Biobase")
    needed[!vapply(needed, requireNamespace, logical(1L), quietly = TRUE)]
}

# Return the namespace of the R package if this version is installed. Otherwise
# load its source files, except those that define the S4 class AWResult.
package_code <- function() {
    installed <- nzchar(system.file(package = "awmeta"))
    if (installed && utils::packageVersion("awmeta") == settings$version) {
        return(loadNamespace("awmeta"))
    }
    if (is.null(settings$code)) {
        code <- new.env(parent = baseenv())
        files <- list.files(settings$sources, "[.]R$", full.names = TRUE)
        for (file in files[!startsWith(basename(files), "AWResult")]) {
            sys.source(file, code)
        }
        settings$code <- code
    }
    settings$code
}

# Call the function `name`. Return its value, together with the messages of any
# awmeta warnings and error, which Python then raises.
guarded <- function(name, ...) {
    outcome <- list(value = NULL, warnings = character(), error = character())
    note <- function(part, condition) {
        outcome[[part]] <<- c(outcome[[part]], conditionMessage(condition))
    }
    tryCatch(
        withCallingHandlers(
            value <- get(name)(package_code(), ...),
            awmeta_warning = function(w) {
                note("warnings", w)
                invokeRestart("muffleWarning")
            }
        ),
        awmeta_error = function(e) note("error", e)
    )
    if (!length(outcome$error)) {
        outcome["value"] <- list(value)
    }
    outcome
}

to_node <- function(code, x) {
    is_list <- code$is_plain_list(x)
    code$pack(if (is_list) code$encode_studies(x, TRUE) else code$encode(x))
}

from_node <- function(code, node, container) {
    convert <- function(x) {
        if (code$is_plain_list(x)) {
            return(lapply(x, convert))
        }
        if (container == "ExpressionSet") as_expression_set(code, x) else x
    }
    convert(code$decode(code$unpack(node)))
}

as_expression_set <- function(code, x) {
    if (anyDuplicated(rownames(x)) || anyDuplicated(colnames(x))) {
        code$input_error(
            "An ExpressionSet cannot repeat the name of a gene or a sample. ",
            "Make the names unique, or convert to a SummarizedExperiment."
        )
    }
    assays <- lapply(as.list(SummarizedExperiment::assays(x)), as.matrix)
    names(assays) <- make.unique(c("exprs", names(assays)[-1L]))
    annotated <- function(table) {
        Biobase::AnnotatedDataFrame(as.data.frame(table, optional = TRUE))
    }
    Biobase::ExpressionSet(
        list2env(assays),
        phenoData = annotated(SummarizedExperiment::colData(x)),
        featureData = annotated(SummarizedExperiment::rowData(x))
    )
}

expose <- function(code, transport) {
    assign("transport", transport, envir = code$state)
    put_on_path <- function(package) {
        suppressPackageStartupMessages(library(package, character.only = TRUE))
    }
    if (isNamespace(code)) {
        return(put_on_path("awmeta"))
    }
    put_on_path("SummarizedExperiment")
    if (!"awmeta" %in% search()) {
        public <- ls(code, pattern = "^aw_")
        public <- setdiff(public, c("aw_setup", "aw_status"))
        attach(mget(public, code), name = "awmeta")
        for (method in ls(code, pattern = "^(print|plot|as.data.frame)[.]AW")) {
            parts <- strsplit(method, "[.](?=AW)", perl = TRUE)[[1L]]
            registerS3method(parts[1L], parts[2L], code[[method]], code)
        }
    }
}
