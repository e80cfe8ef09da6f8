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
    expect_error(remote_source(list()), "source=", class = "awmeta_setup_error")
})
