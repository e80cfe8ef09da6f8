# Where the Python package comes from. The name awmeta on PyPI is not this
# project's, so pip and uv only ever get a full path or a URL.

own_version <- function() as.character(utils::packageVersion("awmeta"))

# Return the package's build time, which tells two builds of one version apart.
own_build <- function() {
    as.character(utils::packageDescription("awmeta")$Packaged)
}

default_source <- function(description = utils::packageDescription("awmeta")) {
    folder <- system.file("python", package = "awmeta")
    wheels <- list.files(folder, "[.]whl$", full.names = TRUE)
    check_source(if (length(wheels)) wheels[1L] else remote_source(description))
}

# Find the source that this package was installed from, using the fields that
# remotes and pak add to its DESCRIPTION.
remote_source <- function(description) {
    source <- switch(description$RemoteType %||% "none",
        local = checkout_around(
            description$RemoteUrl %||%
                gsub("^(awmeta=)?local::|[?].*$", "", description$RemotePkgRef)
        ),
        gitlab = ,
        github = git_source(description$RemoteSha, paste(
            "https:/",
            gsub("^https?://|^api[.]|/api/v[34]$", "", description$RemoteHost),
            description$RemoteUsername, description$RemoteRepo,
            sep = "/"
        )),
        git = ,
        xgit = ,
        git2r = git_source(description$RemoteSha, description$RemoteUrl)
    )
    source %||% setup_error(
        "This copy of the R package cannot find its Python package. Install ",
        "it again with remotes::install_local(\"r_wrapper\", force = TRUE) in ",
        "a checkout that stays in place, or run aw_setup() with source= the ",
        "full path of the checkout or wheel."
    )
}

checkout_around <- function(folder) {
    is_checkout <- function(x) dir.exists(file.path(x, "src", "awmeta"))
    Find(is_checkout, c(folder, dirname(as.character(folder))))
}

# Return pip's URL for a commit. A relative path gives NULL, because the working
# directory may have changed since the package was installed.
git_source <- function(commit, url) {
    url <- sub("^([^/@]+@[^/:]+):", "ssh://\\1/", url)
    if (grepl("^(/|[A-Za-z]:[/\\\\])", url)) {
        url <- file_url(url)
    }
    if (is_url(url)) paste0("git+", url, "@", commit)
}

is_url <- function(x) grepl("^[a-z+]+://", x)

file_url <- function(path) {
    parts <- strsplit(sub("^/", "", enc2utf8(path)), "[/\\\\]")[[1L]]
    parts <- utils::URLencode(parts, reserved = TRUE, repeated = TRUE)
    gsub("%3A", ":", paste(c("file://", parts), collapse = "/"), fixed = TRUE)
}

check_source <- function(source) {
    if (!is.character(source) || length(source) != 1L ||
        !(is_url(source) || file.exists(source))) {
        setup_error(
            "source= must be the path of the awmeta checkout or wheel, or a ",
            "URL. A package name is not accepted."
        )
    }
    if (is_url(source)) source else normalizePath(source)
}

requirement <- function(source, dask = FALSE) {
    url <- if (is_url(source)) source else file_url(source)
    paste0("awmeta", if (isTRUE(dask)) "[dask]", " @ ", url)
}
