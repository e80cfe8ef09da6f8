# Choosing the Python to use. A choice is the path of a Python, or "managed" for
# an environment that reticulate builds itself. Its name says how it was chosen.

choose_python <- function() {
    requested_python() %||% private_python() %||% python_with_awmeta() %||%
        managed_python()
}

# Return the Python that the user asked for, checking the settings in the same
# order as reticulate's py_discover_config(). Its further guesses, such as a
# .venv in the working directory, are skipped: they are unlikely to have awmeta.
requested_python <- function() {
    if (is_running()) {
        return(c("already running" = reticulate::py_config()$python))
    }
    python <- Sys.getenv("RETICULATE_PYTHON")
    if (nzchar(python)) {
        return(c(RETICULATE_PYTHON = executable(python)))
    }
    environment <- Sys.getenv("RETICULATE_PYTHON_ENV")
    if (nzchar(environment)) {
        return(c(RETICULATE_PYTHON_ENV = python_of_environment(environment)))
    }
    # reticulate's public way to find what use_python() chose may download a
    # Python, so read the internal variable that stores the choice instead.
    noted <- get0(".globals", asNamespace("reticulate"))$required_python_version
    if (is.character(noted)) {
        c("reticulate::use_python()" = noted)
    } else if (managed_venv_setting() %in% c("true", "1", "yes")) {
        c(RETICULATE_USE_MANAGED_VENV = "managed")
    }
}

is_running <- function() reticulate::py_available(initialize = FALSE)

# Like reticulate, accept an environment's folder in place of its executable.
executable <- function(path) {
    if (path == "managed" || !dir.exists(path)) {
        return(path.expand(path))
    }
    names <- c("bin/python", "Scripts/python.exe", "python", "python.exe")
    inside <- file.path(normalizePath(path), names)
    Find(file.exists, inside) %||% inside[1L]
}

python_of_environment <- function(name) {
    if (reticulate::virtualenv_exists(name)) {
        reticulate::virtualenv_python(name)
    } else if (grepl("[/\\\\]", name)) {
        executable(name)
    } else {
        tryCatch(reticulate::conda_python(name), error = function(e) name)
    }
}

private_home <- function() {
    file.path(
        tools::R_user_dir("awmeta", "data"), paste0("python-", own_version())
    )
}

python_in <- function(home) {
    windows <- .Platform$OS.type == "windows"
    file.path(home, if (windows) "Scripts/python.exe" else "bin/python")
}

# aw_setup() writes this file last, so an interrupted set-up is never used. It
# holds own_build(), so one from before a package update is not used either.
ready_marker <- function() file.path(private_home(), "awmeta-ready")

private_python <- function() {
    if (file.exists(ready_marker()) &&
        identical(readLines(ready_marker()), own_build())) {
        c("aw_setup()" = python_in(private_home()))
    }
}

python_with_awmeta <- function() {
    matches <- function(x) identical(probe_python(x)$awmeta, own_version())
    c(PATH = Find(matches, pythons_on_path(c("python3", "python"))))
}

pythons_on_path <- function(names) {
    paths <- unique(unname(Sys.which(names)))
    paths[nzchar(paths)]
}

managed_python <- function() {
    refused <- managed_venv_setting() %in% c("false", "0", "no")
    # Nothing may be downloaded during R CMD check unless the user asks for it.
    if (can_manage() && !refused && !is_being_checked()) {
        c("reticulate::py_require()" = "managed")
    }
}

can_manage <- function() utils::packageVersion("reticulate") >= "1.41"

managed_venv_setting <- function() {
    tolower(Sys.getenv("RETICULATE_USE_MANAGED_VENV"))
}

is_being_checked <- function() nzchar(Sys.getenv("_R_CHECK_PACKAGE_NAME_"))

# Return whether reticulate will install awmeta itself. It can add packages to
# an environment that it manages, even while that Python is running.
is_managed <- function(python) {
    identical(unname(python), "managed") ||
        (is_running() && is_own_environment(reticulate::py_config()))
}

is_own_environment <- function(config) {
    identical(config$forced, "py_require()") || isTRUE(config$ephemeral)
}
