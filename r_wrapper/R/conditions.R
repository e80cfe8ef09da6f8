# Python's errors and warnings as R conditions. Python has worded them for R.

signal_reply <- function(reply) {
    for (item in reply$warnings) {
        warn(item$message, if (item$about_data) "data", code = item$code)
    }
    switch(reply$status,
        ok = NULL,
        interrupt = resume_interrupt(),
        input_error = fail("input", reply$message, code = reply$code),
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

# Python has caught the Ctrl-C. This is what R itself would have done with it.
resume_interrupt <- function() {
    signalCondition(structure(list(), class = c("interrupt", "condition")))
    invokeRestart("abort")
}

# Ctrl-C is pending in R too. If R acts on it while reticulate's C++ looks up
# its own namespace, Rcpp reports that loaded namespace as missing.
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
