probes <- paste0("p", seq_len(nrow(studies[[1L]])))
pairs <- stats::setNames(rownames(studies[[1L]]), probes)

test_that("a mapped study gives the same result, and names its table", {
    renamed <- studies
    rownames(renamed[[1L]]) <- probes
    renamed[[1L]] <- aw_map_genes(renamed[[1L]], table = pairs)
    genes <- SummarizedExperiment::rowData(renamed[[1L]])
    expect_identical(genes$original_name, probes)
    mapped <- quick_meta(renamed)
    expect_identical(mapped$other_names, probes)
    SummarizedExperiment::rowData(mapped)$other_names <- NULL
    expect_same_numbers(mapped)
    expect_match(colData(mapped)$gene_tables[1L], "SHA-256")
})

test_that("result tables keep their table's version, also with repeats", {
    study <- data.frame(pvalue = c(0.01, 0.2, 0.5), row.names = c("a", "b", "c"))
    table <- data.frame(probe = c("a", "b", "c"), gene = c("X", "Y", "Y"))
    mapped <- aw_map_genes(list(s = study, t = study / 2), table = table)
    expect_identical(mapped$s$gene, c("X", "Y", "Y"))
    combined <- suppressWarnings(aw_combine(mapped))
    expect_setequal(rownames(combined), c("X", "Y"))
    expect_match(colData(combined)$gene_tables, "SHA-256")
})

test_that("gene sets, vectors and matrices keep their shape", {
    table <- c(a = "X", b = "Y")
    expect_identical(
        aw_map_genes(list(s = c("a", "b"), t = "a"), table = table),
        list(s = c("X", "Y"), t = "X")
    )
    expect_identical(
        aw_map_genes(c(a = 0.1, b = 0.2), table = table), c(X = 0.1, Y = 0.2)
    )
    values <- matrix(1:4 + 0.5, 2L, dimnames = list(c("a", "b"), c("u", "v")))
    mapped <- aw_map_genes(values, table = table)
    expect_identical(as.matrix(mapped), `rownames<-`(values, c("X", "Y")))
})

test_that("a missing file is not taken for a set of one gene", {
    expect_input_error(aw_map_genes(list(a = "absent.csv")), "absent.csv")
})

test_that("map_genes = TRUE joins Entrez ids and symbols", {
    skip_if(!dir.exists(file.path(Sys.getenv("AWMETA_DATA"), "genes")))
    tables <- list(
        ids = c("7157" = 0.01, "10801" = 0.5), old = c(TP53 = 0.1, SEPT9 = 0.4)
    )
    expect_input_error(aw_combine(tables), "map_genes ?= ?TRUE")
    combined <- aw_combine(tables, map_genes = TRUE)
    expect_setequal(rownames(combined), c("TP53", "SEPTIN9"))
})
