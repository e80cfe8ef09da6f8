#' Build a permanent Python environment
#'
#' With reticulate 1.41 or later, the first call sets Python up by itself, and
#' each later session checks it over the network. With an older reticulate, or
#' for a machine that will be offline, run this once after installing or
#' updating the R package. It creates a private Python environment under
#' `tools::R_user_dir("awmeta", "data")`.
#'
#' awmeta itself comes from the wheel inside the package's tarball, or from
#' the commit or folder from which `remotes` installed the package. It is never
#' looked up by name. Its dependencies come from the index that pip is
#' configured to use.
#'
#' @param source Where the Python package is, if not in those places: the path
#'   of a checkout or a wheel, or a URL such as `"git+https://..."`.
#' @param python The Python, 3.11 or later, from which the environment is
#'   made. By default the first suitable one on the `PATH`.
#' @param dask Also install Dask, which `client` in [aw_meta()] needs?
#' @return The path of the environment's Python, invisibly.
#' @seealso [aw_status()]
#' @examples
#' if (interactive() && !aw_status()$ok) {
#'     aw_setup()
#' }
#' @export
aw_setup <- function(source = NULL, python = NULL, dask = FALSE) {
    source <- check_source(source %||% default_source())
    python <- base_python(python)
    home <- private_home()
    message("Building a Python environment in ", home, " ...")
    unlink(ready_marker())
    private <- python_in(home)
    if (is.na(probe_python(private)$python)) {
        setup_step(python, c("-m", "venv", "--clear", home))
    }
    install <- c("-m", "pip", "install", "--disable-pip-version-check")
    setup_step(private, c(install, requirement(source, dask)))
    # pip keeps an installed package of the same version, even if it differs.
    setup_step(private, c(install, "--force-reinstall", "--no-deps", source))
    problem <- python_problem(c("aw_setup()" = private), probe_python(private))
    if (!is.na(problem)) {
        setup_error(
            "'", source, "' does not hold awmeta ", own_version(),
            ". Give source= the version that matches the R package."
        )
    }
    writeLines(own_build(), ready_marker())
    report_ready(private)
    invisible(private)
}

base_python <- function(python) {
    names <- c("python3", paste0("python3.", 13:11), "python")
    candidates <- as_path(python) %||% pythons_on_path(names)
    is_recent <- function(x) is_supported(probe_python(x)$python)
    recent <- Filter(is_recent, candidates)
    if (!length(recent)) {
        setup_error(
            "No Python 3.11 or later was found",
            if (length(candidates)) paste(" among", listing(candidates)),
            ". Install one, and name it in python= if it is not on the PATH."
        )
    }
    usable <- Filter(suits_reticulate, recent)
    if (!length(usable)) {
        setup_error(too_new_for_reticulate(recent[1L]))
    }
    Find(is_complete, usable) %||% usable[1L]
}

# Return whether a Python can build virtual environments and has the shared
# library that reticulate needs. Linux distributions may package venv apart,
# and pyenv may build Python without that library.
is_complete <- function(python) {
    code <- paste(
        "import ensurepip, glob, sys, sysconfig",
        "stem = f\"{sysconfig.get_config_var('LIBDIR')}/libpython3*\"",
        "shared = glob.glob(stem + '.so*') + glob.glob(stem + '.dylib')",
        "sys.exit(not (shared or sys.platform == 'win32'))",
        sep = "; "
    )
    run(python, c("-c", code))$ok
}

setup_step <- function(python, arguments) {
    outcome <- run(python, arguments)
    if (!outcome$ok) {
        setup_error(
            "`", paste(c(python, arguments), collapse = " "), "` failed:\n",
            paste(utils::tail(outcome$output, 15L), collapse = "\n")
        )
    }
}

report_ready <- function(private) {
    other <- requested_python()
    if (is.null(other) || other == private) {
        return(message("awmeta is ready."))
    }
    message(
        "The environment is ready, but this session uses '", other, "' (",
        names(other), "). Restart R without that choice to use the new one."
    )
}

#' Tell which Python is used, and what is wrong with it
#'
#' The first of these is used:
#'
#' 1. A Python that reticulate has already started.
#' 2. `RETICULATE_PYTHON`: a path, or `managed` for the last of this list.
#' 3. `RETICULATE_PYTHON_ENV`: the name or path of an environment.
#' 4. The choice of [reticulate::use_python()] or its like.
#' 5. The last of this list, if `RETICULATE_USE_MANAGED_VENV` is `yes`.
#' 6. The environment of [aw_setup()].
#' 7. A Python on the `PATH` that has the matching awmeta.
#' 8. An environment that reticulate 1.41 or later manages, downloading Python
#'    if need be. Not if `RETICULATE_USE_MANAGED_VENV` is `no`, nor during
#'    `R CMD check`.
#'
#' Asking neither starts Python in this session nor installs anything.
#'
#' @return A list that prints as a short report, with `ok`, `problem` (`NA` if
#'   there is none), `python`, `chosen_by`, `python_version`, and the versions
#'   of the two packages, `awmeta_python` and `awmeta_r`. Until a managed
#'   environment has started, `python` is `"managed"`, and `to_install` is where
#'   its awmeta will come from.
#' @examples
#' aw_status()
#' @export
aw_status <- function() {
    status <- python_status()
    is_there <- is.na(status$problem) && is.na(status$to_install)
    if (is_there && is.null(state$transport)) {
        code <- "import awmeta._r_bridge, awmeta.analysis"
        outcome <- run(status$python, c("-c", code))
        if (!outcome$ok) {
            status$problem <- paste0(
                "awmeta does not load (", utils::tail(outcome$output, 1L),
                "). ", way_out(status$chosen_by)
            )
        }
    }
    structure(c(ok = is.na(status$problem), status), class = "aw_status")
}

#' @export
print.aw_status <- function(x, ...) {
    absent <- if (is.na(x$to_install)) "none" else "not known yet"
    shown <- function(value) if (is.na(value)) absent else value
    writeLines(c(
        paste("R package:     ", x$awmeta_r),
        paste("Python package:", shown(x$awmeta_python)),
        paste("Python:        ", shown(x$python)),
        paste("  version:     ", shown(x$python_version)),
        paste("  chosen by:   ", shown(x$chosen_by)),
        if (!x$ok) {
            strwrap(x$problem)
        } else if (is.na(x$to_install)) {
            "Ready."
        } else {
            c(
                "At the first call, reticulate will set it up with awmeta from",
                x$to_install
            )
        }
    ))
    invisible(x)
}
