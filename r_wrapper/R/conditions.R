# Raising Python's errors and warnings as R conditions. Their text already uses
# R's names for arguments and functions.

signal_reply <- function(reply) {
    for (item in reply$warnings) {
        warn(
            item$message, if (item$about_data) "data",
            code = item$code, fields = item$fields
        )
    }
    switch(reply$status,
        ok = NULL,
        interrupt = resume_interrupt(),
        input_error = fail(
            "input", reply$message,
            code = reply$code, fields = reply$fields
        ),
        python_error = fail("python", reply$message, traceback = reply$trace)
    )
}

fail <- function(kind, message, ...) {
    classes <- c(paste0("awmeta_", kind, "_error"), "awmeta_error")
    condition <- errorCondition(message, ..., class = classes)
    stop(condition)
}

warn <- function(message, kind = NULL, ...) {
    classes <- c(sprintf("awmeta_%s_warning", kind), "awmeta_warning")
    condition <- warningCondition(message, ..., class = classes)
    warning(condition)
}

input_error <- function(...) fail("input", paste0(...))

setup_error <- function(...) fail("setup", paste0(...))

data_warning <- function(...) warn(paste0(...), "data")

# Interrupt R as Ctrl-C normally does, after Python has caught the key press.
resume_interrupt <- function() {
    signalCondition(structure(list(), class = c("interrupt", "condition")))
    invokeRestart("abort")
}

# Recognize a Ctrl-C that looks like an error. If R handles the interrupt while
# reticulate's C++ code looks up its namespace, Rcpp reports that as missing.
unmask_interrupt <- function(error) {
    masked <- "No such namespace: reticulate"
    if (grepl(masked, conditionMessage(error), fixed = TRUE)) {
        resume_interrupt()
    }
}

listing <- function(x, most = 8L) {
    shown <- toString(sQuote(utils::head(x, most), q = FALSE))
    rest <- length(x) - most
    if (rest > 0L) paste(shown, "and", rest, "more") else shown
}
