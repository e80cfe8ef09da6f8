test_that("aw_status() reports the Python in use", {
    status <- aw_status()
    expect_true(status$ok)
    expect_identical(status$awmeta_python, status$awmeta_r)
    expect_output(print(status), status$python, fixed = TRUE)
})

test_that("Python is not made to load the system's libraries", {
    withr::local_envvar(LD_LIBRARY_PATH = "/opt/module/lib:/usr/lib/x86_64-linux-gnu:/lib64")
    expect_identical(with_own_libraries(Sys.getenv("LD_LIBRARY_PATH")), "/opt/module/lib")
    running <- reticulate::import("platform")$python_version()
    expect_identical(running, aw_status()$python_version)
})

test_that("each fault of a Python is named, with the way out", {
    problem <- function(python, awmeta) {
        found <- list(python = python, awmeta = awmeta)
        python_problem(c(RETICULATE_PYTHON = "py"), found)
    }
    expect_match(problem(NA, NA), "does not run.*RETICULATE_PYTHON")
    expect_match(problem("3.9.2", NA), "needs 3.11")
    expect_match(problem("3.13.0rc1", NA), "has no awmeta")
    expect_match(problem("3.12.1", "0.0.1"), "has awmeta 0.0.1.*must match")
    expect_identical(problem("3.12.1", own_version()), NA_character_)
    expect_match(python_problem(NULL), "aw_setup")
    expect_identical(probe_python(tempfile())$python, NA_character_)
    expect_false(suits_reticulate(tempfile()))
    expect_error(base_python(tempfile()), "3.11", class = "awmeta_setup_error")
})

test_that("aw_setup() never asks pip for a bare name", {
    withr::local_dir(withr::local_tempdir())
    for (source in c("awmeta", "awmeta==0.1.0")) {
        expect_error(aw_setup(source), "name", class = "awmeta_setup_error")
    }
    dir.create("awmeta")
    expect_identical(check_source("awmeta"), normalizePath("awmeta"))
    expect_identical(
        requirement("git+file:///repo@abc", dask = TRUE),
        "awmeta[dask] @ git+file:///repo@abc"
    )
})

test_that("a package installed from git takes Python's half from that commit", {
    from <- function(url) {
        remote_source(list(RemoteType = "xgit", RemoteUrl = url, RemoteSha = "abc"))
    }
    expect_identical(from("file:///repo"), "git+file:///repo@abc")
    expect_identical(from("/repo"), "git+file:///repo@abc")
    expect_identical(from("git@host.invalid:a/b"), "git+ssh://git@host.invalid/a/b@abc")
    hosted <- list(
        RemoteType = "github", RemoteHost = "api.host.invalid",
        RemoteUsername = "a", RemoteRepo = "b", RemoteSha = "abc"
    )
    expect_identical(remote_source(hosted), "git+https://host.invalid/a/b@abc")
    hosted[c("RemoteType", "RemoteHost")] <- list("gitlab", "https://host.invalid")
    expect_identical(remote_source(hosted), "git+https://host.invalid/a/b@abc")
    expect_identical(from("/my, 100% repo"), "git+file:///my%2C%20100%25%20repo@abc")
    expect_identical(from("C:\\a\\b"), "git+file:///C:/a/b@abc")
    expect_error(from("awmeta"), "full path", class = "awmeta_setup_error")
    expect_error(remote_source(list()), "source=", class = "awmeta_setup_error")
})

test_that("a package installed from a folder takes Python's half from its checkout", {
    checkout <- withr::local_tempdir()
    from <- function(...) remote_source(list(RemoteType = "local", RemoteUrl = file.path(...)))
    expect_error(from(checkout, "r_wrapper"), "source=", class = "awmeta_setup_error")
    dir.create(file.path(checkout, "src", "awmeta"), recursive = TRUE)
    expect_identical(from(checkout, "r_wrapper"), checkout)
    expect_identical(from(checkout), checkout)
    by_pak <- list(RemoteType = "local", RemotePkgRef = paste0("local::", checkout, "/r_wrapper"))
    expect_identical(remote_source(by_pak), checkout)
    expect_identical(requirement("/a/b.whl"), "awmeta @ file:///a/b.whl")
})

# Return the package's functions, with the given ones replaced by mocks.
replacing <- function(...) {
    code <- list2env(as.list(asNamespace("awmeta")), parent = asNamespace("awmeta"))
    for (name in names(Filter(is.function, as.list(code)))) {
        if (!isS4(code[[name]])) environment(code[[name]]) <- code
    }
    list2env(list(...), code)
}

before_first_call <- function(can_manage, frame = parent.frame()) {
    withr::local_envvar(
        .local_envir = frame, R_USER_DATA_DIR = withr::local_tempdir(.local_envir = frame),
        RETICULATE_PYTHON = NA, RETICULATE_PYTHON_ENV = NA, RETICULATE_USE_MANAGED_VENV = NA,
        "_R_CHECK_PACKAGE_NAME_" = NA
    )
    replacing(
        is_running = function() FALSE, can_manage = function() can_manage,
        pythons_on_path = function(names) character(), default_source = function() "/a.whl"
    )
}

test_that("each way of choosing a Python overrules those before it here", {
    code <- before_first_call(can_manage = TRUE)
    expect_identical(code$choose_python(), c("reticulate::py_require()" = "managed"))
    withr::with_envvar(c(RETICULATE_USE_MANAGED_VENV = "no"), expect_null(code$choose_python()))

    dir.create(private_home(), recursive = TRUE)
    writeLines("an earlier build", ready_marker())
    expect_named(code$choose_python(), "reticulate::py_require()")
    writeLines(own_build(), ready_marker())
    expect_named(code$choose_python(), "aw_setup()")

    withr::local_envvar(RETICULATE_USE_MANAGED_VENV = "yes")
    expect_identical(code$choose_python(), c(RETICULATE_USE_MANAGED_VENV = "managed"))
    folder <- normalizePath(withr::local_tempdir())
    withr::local_envvar(RETICULATE_PYTHON_ENV = folder)
    expect_identical(code$choose_python(), c(RETICULATE_PYTHON_ENV = python_in(folder)))
    expect_match(code$aw_status()$problem, "does not run. Point RETICULATE_PYTHON_ENV")
    withr::local_envvar(RETICULATE_PYTHON = "managed")
    expect_identical(code$choose_python(), c(RETICULATE_PYTHON = "managed"))
})

test_that("aw_status() tells what a managed Python will get, or why there is none", {
    status <- before_first_call(can_manage = TRUE)$aw_status()
    expect_true(status$ok)
    expect_output(print(status), "At the first call.*/a.whl")
    old <- before_first_call(can_manage = FALSE)
    expect_match(old$aw_status()$problem, "Run aw_setup")
    withr::local_envvar(RETICULATE_PYTHON = "managed")
    expect_match(old$aw_status()$problem, "needs reticulate 1.41")
})
