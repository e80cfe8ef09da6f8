# Rscript knit.R VIGNETTE PAGE TITLE: run an R Markdown vignette, and write it as a manual page.
# Paths are relative to the repository, which is also Sphinx's source folder.
arguments <- commandArgs(trailingOnly = TRUE)
vignette <- arguments[[1L]]
page <- arguments[[2L]]

unlink(dirname(page), recursive = TRUE)
dir.create(dirname(page), recursive = TRUE)
knitr::opts_chunk$set(error = FALSE, comment = "", fig.path = file.path(dirname(page), ""))
knitr::render_markdown()
knitr::knit_hooks$set(plot = function(x, options) sprintf("\n![%s](/%s)\n", options$label, x))
text <- knitr::knit(text = readLines(vignette, encoding = "UTF-8"), quiet = TRUE)

lines <- strsplit(text, "\n", fixed = TRUE)[[1L]]
lines <- lines[-seq_len(which(lines == "---")[[2L]])]
in_code <- cumsum(startsWith(lines, "```")) %% 2L == 1L
opens_output <- in_code & lines == "```"
lines[opens_output] <- "```text"
heading <- !in_code & startsWith(lines, "#")
lines[heading] <- paste0("#", sub(" \\{.*\\}$", "", lines[heading]))
writeLines(c(arguments[[3L]], lines), page, useBytes = TRUE)
