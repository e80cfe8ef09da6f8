write_packed <- function(lines, ...) {
    path <- file.path(...)
    dir.create(dirname(path), recursive = TRUE)
    connection <- gzfile(path, "w")
    on.exit(close(connection))
    writeLines(lines, connection)
}

# Write the studies to a GEO mirror as GSE1, GSE2 and GSE3, on one platform.
write_mirror <- function(studies, folder) {
    probes <- paste0(seq_len(nrow(studies[[1L]])), "_at")
    write_packed(c(
        "^Annotation", "!platform_table_begin", "ID\tGene symbol",
        paste0(probes, "\t", rownames(studies[[1L]])), "!platform_table_end"
    ), folder, "platforms/GPLnnn/GPL1/annot/GPL1.annot.gz")
    row <- function(...) paste(c(...), collapse = "\t")
    for (i in seq_along(studies)) {
        study <- studies[[i]]
        samples <- paste0("GSM", 100L * i + seq_len(ncol(study)))
        series <- paste0("GSE", i)
        name <- paste0(series, "_series_matrix.txt.gz")
        write_packed(c(
            row("!Sample_geo_accession", samples),
            row("!Sample_characteristics_ch1", paste("kind:", study$condition)),
            row("!Sample_platform_id", rep("GPL1", ncol(study))),
            "!series_matrix_table_begin", row("ID_REF", samples),
            paste0(probes, "\t", apply(assay(study), 1L, row)),
            "!series_matrix_table_end"
        ), folder, "series/GSEnnn", series, "matrix", name)
    }
    folder
}

test_that("accessions work, from a mirror named after Python has started", {
    before <- Sys.getenv("AWMETA_GEO_MIRROR")
    on.exit(Sys.setenv(AWMETA_GEO_MIRROR = before))
    expect_input_error(aw_fetch_geo("GSE1"), "GSE1 was not found in the mirror")
    Sys.setenv(AWMETA_GEO_MIRROR = write_mirror(studies, tempfile()))

    study <- aw_fetch_geo("GSE2")
    expect_identical(rownames(study), rownames(studies[[2L]]))
    expect_equal(unname(assay(study)), unname(assay(studies[[2L]])))
    expect_input_error(aw_fetch_geo("GSE2", "GPL2"), "only on 'GPL1'")

    fetched <- quick_meta(list("GSE1", local = study, "gse3"), "kind")
    expect_identical(colnames(fetched), c("GSE1", "local", "GSE3"))
    expect_identical(fetched$accession, c("GSE1", "GSE2", "GSE3"))
    expect_equal(
        unname(assay(fetched, "effects")), unname(assay(result, "effects"))
    )
})
