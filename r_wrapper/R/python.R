# Examining the chosen Python and starting it. Nothing here runs before the
# first call.

# Return the versions of a Python and of its awmeta. This uses a separate
# process, because an R session can start only one Python, and only once.
probe_python <- function(python) {
    code <- paste(
        "import platform",
        "print('python', platform.python_version())",
        "import awmeta",
        "print('awmeta', awmeta.__version__)",
        sep = "; "
    )
    output <- run(python, c("-c", code))$output
    field <- function(name) {
        lines <- grep(paste0("^", name, " "), output, value = TRUE)
        sub("^\\w+ ", "", lines[1L])
    }
    list(python = field("python"), awmeta = field("awmeta"))
}

# Return whether reticulate's inspection script runs in this Python. The script
# of reticulate 1.28 fails on Python 3.12 and later.
suits_reticulate <- function(python) {
    script <- system.file("config", "config.py", package = "reticulate")
    !nzchar(script) || run(python, script)$ok
}

too_new_for_reticulate <- function(python) {
    paste0(
        "reticulate ", utils::packageVersion("reticulate"), " cannot use the ",
        "Python '", python, "'. Update reticulate, or use Python 3.11."
    )
}

run <- function(command, arguments) {
    log <- tempfile()
    on.exit(unlink(log))
    # system2() warns of a missing command, which the status reports as well.
    status <- with_own_libraries(withCallingHandlers(
        system2(command, shQuote(arguments), stdout = log, stderr = log),
        warning = function(w) invokeRestart("muffleWarning")
    ))
    output <- if (file.exists(log)) readLines(log, warn = FALSE)
    list(ok = status == 0L, output = output)
}

# Run `code` without the system folders that R puts on LD_LIBRARY_PATH. With
# them, a Python from pyenv loads the system's libpython, and ssl fails to load.
with_own_libraries <- function(code) {
    folders <- strsplit(Sys.getenv("LD_LIBRARY_PATH"), ":", fixed = TRUE)[[1L]]
    of_system <- grepl("^(/usr)?/lib(64)?(/[^/]+-linux-[^/]+)?/?$", folders)
    kept <- paste(folders[!of_system], collapse = ":")
    withr::with_envvar(c(LD_LIBRARY_PATH = kept), code)
}

oldest_python <- "3.11"

is_supported <- function(version) {
    !is.na(version) &&
        numeric_version(sub("[^0-9.].*", "", version)) >= oldest_python
}

python_status <- function() {
    python <- choose_python()
    status <- list(
        python = unname(python) %||% NA_character_,
        chosen_by = names(python) %||% NA_character_,
        python_version = NA_character_, awmeta_python = NA_character_,
        awmeta_r = own_version(), problem = NA_character_,
        to_install = NA_character_
    )
    found <- list(python = NA_character_, awmeta = NA_character_)
    if (!is.null(python) && python != "managed") {
        found <- probe_python(python)
        status[c("python_version", "awmeta_python")] <- found
    }
    can_be_added <- !is_running() || is_supported(found$python)
    if (is_managed(python) && is.na(found$awmeta) && can_be_added) {
        return(utils::modifyList(status, managed_status()))
    }
    status$problem <- python_problem(python, found)
    if (is.na(status$problem) && !suits_reticulate(python)) {
        status$problem <- too_new_for_reticulate(python)
    }
    status
}

managed_status <- function() {
    if (!can_manage()) {
        return(list(problem = paste0(
            "A managed Python needs reticulate 1.41 or later, and this is ",
            utils::packageVersion("reticulate"), ". Update it, or drop that ",
            "setting and run aw_setup()."
        )))
    }
    tryCatch(
        list(to_install = default_source()),
        awmeta_setup_error = function(e) list(problem = conditionMessage(e))
    )
}

python_problem <- function(python, found) {
    if (is.null(python)) {
        return(paste(
            "No Python with this build of awmeta was found. Run aw_setup(),",
            "once after each install or update."
        ))
    }
    fault <- if (is.na(found$python)) {
        "does not run"
    } else if (!is_supported(found$python)) {
        paste0("is version ", found$python, ", but awmeta needs 3.11 or later")
    } else if (is.na(found$awmeta)) {
        "has no awmeta"
    } else if (found$awmeta != own_version()) {
        paste0(
            "has awmeta ", found$awmeta, ", but the R package is ",
            own_version(), ", and the two must match"
        )
    }
    if (is.null(fault)) {
        return(NA_character_)
    }
    paste0(
        "The Python '", python, "' (", names(python), ") ", fault, ". ",
        way_out(names(python))
    )
}

way_out <- function(chosen_by) {
    switch(chosen_by,
        PATH = ,
        "aw_setup()" = "Run aw_setup().",
        RETICULATE_PYTHON = ,
        RETICULATE_PYTHON_ENV = paste0(
            "Point ", chosen_by, " at one with the matching awmeta, or unset ",
            "it", if (!can_manage()) " and run aw_setup()", "."
        ),
        paste0(
            "Install the matching awmeta there, or restart R",
            if (!can_manage()) ", run aw_setup()",
            " and call awmeta before anything else chooses a Python."
        )
    )
}

start_python <- function() {
    status <- python_status()
    if (!is.na(status$problem)) {
        setup_error(status$problem)
    }
    # RETICULATE_PYTHON is the only setting that every reticulate version obeys.
    withr::local_envvar(RETICULATE_PYTHON = status$python)
    if (is.na(status$to_install)) {
        # Keep reticulate from downloading a Python if the chosen one fails.
        withr::local_envvar(RETICULATE_USE_MANAGED_VENV = "no")
    }
    tryCatch(
        with_own_libraries({
            if (!is.na(status$to_install)) {
                # Looked up at run time, since older reticulate lacks it.
                getExportedValue("reticulate", "py_require")(
                    requirement(status$to_install),
                    python_version = paste0(">=", oldest_python)
                )
            }
            reticulate::import("awmeta._r_bridge")$answer
        }),
        error = function(e) failed_start(status, conditionMessage(e))
    )
}

failed_start <- function(status, cause) {
    if (is.na(status$to_install)) {
        setup_error(
            "awmeta could not be loaded in the Python '", status$python, "': ",
            cause, "\nSee aw_status()."
        )
    }
    setup_error(
        "reticulate could not set up a Python with awmeta from '",
        status$to_install, "', for the reason above. That needs the network, ",
        "and that source in its place. With a Python of your own, ",
        oldest_python, " or later, aw_setup() builds one that works offline."
    )
}
