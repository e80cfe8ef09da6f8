# All calls to Python go through this file. An R function that wraps a Python
# one passes its given_arguments() to call_on_studies() if it takes studies, to
# call_on_result() if it takes a result, and otherwise to call_python().

state <- new.env(parent = emptyenv())

call_python <- function(name, arguments = list(), options = list()) {
    r_test <- if (is.function(options[["test"]])) options[["test"]]
    request <- encode(list(
        name = name,
        arguments = unname(arguments),
        options = python_options(options),
        r_test = !is.null(r_test),
        # Python does not see what Sys.setenv() changes after it has started.
        data_folder = Sys.getenv("AWMETA_DATA"),
        geo_mirror = Sys.getenv("AWMETA_GEO_MIRROR")
    ))
    failure <- new.env()
    callback <- as_callback(r_test, failure)
    reply <- decode(unpack(withCallingHandlers(
        transport()(pack(request), callback),
        error = unmask_interrupt
    )))
    if (!is.null(failure$message)) {
        input_error("The function given as test= failed: ", failure$message)
    }
    signal_reply(reply)
    reply$value
}

call_on_studies <- function(name, options, extra_arguments = NULL) {
    studies <- options$studies
    if (!is.null(options$study_key)) {
        studies <- without_geo_list(studies)
    }
    known <- c(names(formals(aw_meta)), "methods", "by", "", extra_arguments)
    unknown <- setdiff(names(options), known)
    if (length(unknown)) {
        input_error("aw_meta() has no argument ", listing(unknown), ".")
    }
    options$studies <- NULL
    # Counting cells does not read their values, whose scale is then irrelevant.
    if (name != "abundance") {
        options$scale <- with_known_scales(options$scale %||% "auto", studies)
    }
    call_python(name, list(encode_studies(studies, options$assay)), options)
}

# The Python functions that also take the results of all levels together.
of_all_levels <- c("signature", "MetaResults.write")

call_on_result <- function(name, options) {
    result <- options$x
    several <- inherits(result, "AWResults") && name %in% of_all_levels
    first <- if (several) result[[1L]] else result
    check_result(first)
    options$x <- NULL
    options$studies <- encode_studies(
        options$studies, result_params(first)$layer
    )
    call_python(name, list(result), options)
}

# Return the function that sends a request to Python, starting Python if needed.
# When R runs inside Python (rpy2), awmeta.r has already set this function.
transport <- function() {
    if (is.null(state$transport)) {
        state$transport <- start_python()
    }
    state$transport
}

# Return the arguments of the calling function as a named list.
given_arguments <- function() {
    frame <- parent.frame()
    names <- names(formals(sys.function(sys.parent())))
    named <- lapply(stats::setNames(nm = setdiff(names, "...")), get, frame)
    c(named, if ("..." %in% names) eval(quote(list(...)), frame))
}

python_names <- c(assay = "layer", seed = "rng")

# Convert the arguments whose name or form differs between R and Python.
python_options <- function(options) {
    if (is.function(options[["test"]])) {
        options <- on_this_thread(options)
    }
    names(options) <- names(options) %||% character(length(options))
    if (!all(nzchar(names(options)))) {
        input_error("The arguments in ... need names.")
    }
    converters <- list(
        seed = as_seed,
        method_options = function(x) if (length(x)) x,
        covariates = as_covariates, groupby = as_groupby,
        methods = as_columns,
        exclude = as_columns, flip = function(x) as.list(unname(x)),
        genes = function(x) if (!is.null(x)) I(unname(x)),
        path = as_path, samples = as_path, annotation = as_path,
        permutations = as_permutations
    )
    for (name in intersect(names(options), names(converters))) {
        options[name] <- list(converters[[name]](options[[name]]))
    }
    renamed <- names(options) %in% names(python_names)
    names(options)[renamed] <- python_names[names(options)[renamed]]
    options
}

as_seed <- function(x) {
    if (anyNA(x)) {
        input_error("seed=NA must be a whole number, or NULL to draw one.")
    }
    x %||% sample.int(.Machine$integer.max, 1L)
}

# Send column names as a list, even if there is only one. Named input gives
# each study a list of its own.
as_columns <- function(x) {
    if (is.null(names(x))) as.list(x) else lapply(x, as.list)
}

# Convert permutations to Python's sample numbers, which start at 0. Input that
# contains a 0 is taken to be numbered that way already.
as_permutations <- function(x) {
    if (is.list(x)) {
        return(lapply(x, as_permutations))
    }
    if (is.null(x)) {
        return(NULL)
    }
    first <- if (is.numeric(x) && 0 %in% x) 0L else 1L
    is_permutation <- function(row) setequal(row, seq_along(row) - 1L + first)
    if (!is.numeric(x) || !is.matrix(x) || !all(apply(x, 1L, is_permutation))) {
        input_error(
            "permutations= needs a matrix for each study, whose rows hold ",
            "every sample's number once, as sample(n) gives them."
        )
    }
    encode_array(x - first)
}

# Use one thread for a test written in R, as only R's main thread may run R.
on_this_thread <- function(options) {
    if (!is.null(options$client)) {
        input_error(
            "An R function as test= cannot run on a cluster. ",
            "Leave client= out, or choose a test by name."
        )
    }
    utils::modifyList(options, list(test = NULL, n_jobs = 1L))
}

# Wrap the user's test so that Python can call it. An R error must not unwind
# through Python's stack, so errors and interrupts are returned as values. The
# message of an error is also kept in the environment `failure`.
as_callback <- function(test, failure) {
    function(request) {
        reply <- tryCatch(
            {
                value <- do.call(test, lapply(decode(unpack(request)), t))
                parts <- if (is.list(value)) unname(value) else list(value)
                list(parts = lapply(parts, encode_array))
            },
            error = function(e) {
                failure$message <- conditionMessage(e)
                list(error = failure$message)
            },
            interrupt = function(e) list(interrupt = TRUE)
        )
        pack(encode(reply))
    }
}
