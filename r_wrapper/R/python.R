# Finding Python and starting it. Nothing here runs before the first call.

own_version <- function() as.character(utils::packageVersion("awmeta"))

private_home <- function() {
    file.path(
        tools::R_user_dir("awmeta", "data"), paste0("python-", own_version())
    )
}

python_in <- function(home) {
    windows <- .Platform$OS.type == "windows"
    file.path(home, if (windows) "Scripts/python.exe" else "bin/python")
}

# Written last, so that a set-up that was cut short is not taken for a whole.
ready_marker <- function() file.path(private_home(), "awmeta-ready")

# The Python that the user has asked for, named by how, or NULL.
requested_python <- function() {
    if (reticulate::py_available(initialize = FALSE)) {
        return(c("already running" = reticulate::py_config()$python))
    }
    if (nzchar(Sys.getenv("RETICULATE_PYTHON"))) {
        return(c(RETICULATE_PYTHON = Sys.getenv("RETICULATE_PYTHON")))
    }
    # reticulate tells what use_python() chose only by a search that may
    # download a Python, so its note is read instead.
    chosen <- get0(".globals", asNamespace("reticulate"))
    if (is.character(chosen$required_python_version)) {
        c("reticulate::use_python()" = chosen$required_python_version)
    }
}

choose_python <- function() {
    requested <- requested_python()
    if (!is.null(requested)) {
        return(requested)
    }
    if (file.exists(ready_marker())) {
        return(c("aw_setup()" = python_in(private_home())))
    }
    on_path <- pythons_on_path(c("python3", "python"))
    equipped <- Find(function(x) !is.na(probe_python(x)$awmeta), on_path)
    if (!is.null(equipped)) c(PATH = equipped)
}

pythons_on_path <- function(names) {
    paths <- unique(unname(Sys.which(names)))
    paths[nzchar(paths)]
}

# Asks in a process of its own: R can start only one Python, and only once.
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

# reticulate inspects a Python with this script. That of reticulate 1.28 fails
# on Python 3.12 and later.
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

# R puts the system's folders on LD_LIBRARY_PATH. A Python from pyenv would then
# load the system's libpython in place of its own, and lose ssl among others.
with_own_libraries <- function(code) {
    folders <- strsplit(Sys.getenv("LD_LIBRARY_PATH"), ":", fixed = TRUE)[[1L]]
    of_system <- grepl("^(/usr)?/lib(64)?(/[^/]+-linux-[^/]+)?/?$", folders)
    kept <- paste(folders[!of_system], collapse = ":")
    withr::with_envvar(c(LD_LIBRARY_PATH = kept), code)
}

is_supported <- function(version) {
    !is.na(version) &&
        numeric_version(sub("[^0-9.].*", "", version)) >= "3.11"
}

python_status <- function() {
    python <- choose_python()
    found <- if (is.null(python)) {
        list(python = NA_character_, awmeta = NA_character_)
    } else {
        probe_python(path.expand(python))
    }
    problem <- python_problem(python, found)
    if (is.na(problem) && !suits_reticulate(path.expand(python))) {
        problem <- too_new_for_reticulate(python)
    }
    list(
        python = unname(python) %||% NA_character_,
        chosen_by = names(python) %||% NA_character_,
        python_version = found$python,
        awmeta_python = found$awmeta,
        awmeta_r = own_version(),
        problem = problem
    )
}

python_problem <- function(python, found) {
    if (is.null(python)) {
        return("No Python with awmeta was found. Run aw_setup() to build one.")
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
        RETICULATE_PYTHON = paste(
            "Point RETICULATE_PYTHON at a Python with the matching awmeta,",
            "or unset it and run aw_setup()."
        ),
        paste(
            "Install the matching awmeta there, or restart R, run aw_setup()",
            "and call awmeta before anything else chooses a Python."
        )
    )
}

start_python <- function() {
    status <- python_status()
    if (!is.na(status$problem)) {
        setup_error(status$problem)
    }
    tryCatch(
        with_own_libraries({
            if (is.null(requested_python())) {
                reticulate::use_python(status$python, required = TRUE)
            }
            reticulate::import("awmeta._r_bridge")$answer
        }),
        error = function(e) {
            setup_error(
                "awmeta could not be loaded in the Python '", status$python,
                "': ", conditionMessage(e), "\nSee aw_status()."
            )
        }
    )
}
