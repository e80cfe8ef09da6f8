#' Save a result for Python or a spreadsheet, and read it again
#'
#' An `.h5ad` file holds the whole result, and opens in either language.
#' `.csv`, `.tsv` and `.xlsx` are for reading by people; the workbook also
#' explains its columns, studies and methods. Within R, [saveRDS()] works too.
#'
#' @param x An [AWResult-class], or what [aw_meta_by()] returns.
#' @param path The file. Its ending chooses the format.
#' @return `aw_write()`: `path`, invisibly. `aw_read()`: what was written.
#' @examplesIf aw_status()$ok
#' res <- readRDS(system.file("extdata", "result-v1.rds", package = "awmeta"))
#' path <- aw_write(res, tempfile(fileext = ".h5ad"))
#' aw_read(path)
#' @export
aw_write <- function(x, path) {
    class <- if (inherits(x, "AWResults")) "MetaResults" else "MetaResult"
    call_on_result(paste0(class, ".write"), given_arguments())
    invisible(path)
}

#' @rdname aw_write
#' @export
aw_read <- function(path) {
    call_python("read_result", options = given_arguments())
}

#' Read studies from files
#'
#' The format is told from the content: CSV, TSV and Excel matrices, `.h5ad`,
#' GEO series matrices and data sets, GCT, featureCounts, a folder of HTSeq
#' or STAR files, protein groups, 10x cells, MetaDE's text layout, and R's own
#' files.
#'
#' @param path The file or folder, or an accession as in [aw_fetch_geo()].
#' @param samples The sample sheet, as a path or a data frame. It is matched to
#'   the matrix by name.
#' @param annotation The gene or platform annotation, as a path or a data
#'   frame.
#' @return `aw_read_study()`: a SummarizedExperiment. `aw_read_studies()`: a
#'   named list of them, for a file that holds several.
#' @examplesIf aw_status()$ok
#' path <- tempfile(fileext = ".csv")
#' writeLines(c("gene,s1,s2", "TP53,7.5,8.1", "MYC,9.0,9.4"), path)
#' sheet <- data.frame(sample = c("s2", "s1"), group = c("tumour", "normal"))
#' colData(aw_read_study(path, samples = sheet))
#' @export
aw_read_study <- function(path, samples = NULL, annotation = NULL) {
    call_python("read_study", options = given_arguments())
}

#' @rdname aw_read_study
#' @export
aw_read_studies <- function(path, samples = NULL, annotation = NULL) {
    call_python("read_studies", options = given_arguments())
}

#' Read result tables and gene sets
#'
#' `aw_read_de_table()` finds the gene, raw p-value, effect and standard error
#' in a table from limma, GEO2R, DESeq2, edgeR, Cuffdiff, sleuth, ballgown,
#' Seurat, scanpy, presto, MAST, muscat, nebula, Monocle 3, OlinkAnalyze,
#' Expression Atlas, Perseus or GeneSpring. Any other is read by its headings.
#' Effects come in log2 units, if the table shows their unit.
#'
#' @param path The file. A result table may also be a data frame, or an
#'   object of limma, edgeR or DESeq2.
#' @param gene,pvalue,effect,error The names of these columns, where they are
#'   not found or found wrongly.
#' @param contrast Which one to read, if the table has several; of an
#'   `MArrayLM`, the name or number of the coefficient.
#' @param unit What the effects are, under a heading such as `estimate` that
#'   does not say: `"log2"`, `"ln"`, `"log10"` or `"ratio"`.
#' @return `aw_read_de_table()`: a data frame by gene with `pvalue`, `effect`
#'   and `error`, for [aw_combine()]; its attribute `columns` tells which
#'   columns were taken, and `source` which program was recognized.
#'   `aw_read_gmt()`: a named list of gene names,
#'   for [aw_enrich()].
#' @examplesIf aw_status()$ok
#' path <- tempfile(fileext = ".gmt")
#' writeLines("apoptosis\tan example\tTP53\tBAX\tCASP3", path)
#' aw_read_gmt(path)
#' @export
aw_read_de_table <- function(path, gene = NULL, pvalue = NULL, effect = NULL,
                             error = NULL, contrast = NULL, unit = NULL) {
    options <- given_arguments()
    options$path <- as_result_table(path, contrast)
    if (inherits(path, "MArrayLM")) {
        options$contrast <- NULL
    }
    call_python("read_de_table", options = options)
}

#' @rdname aw_read_de_table
#' @export
aw_read_gmt <- function(path) {
    lapply(call_python("read_gmt", options = given_arguments()), as.character)
}

#' Public data sets
#'
#' Read from the folder that the environment variable `AWMETA_DATA` names, or
#' else downloaded once and cached.
#'
#' @param name `"mouse_metabolism"`, `"prostate"`, `"colorectal"`, `"lung"`
#'   or `"kang"`;
#'   or `"reactome"`, a copy of Reactome's gene sets from 2021.
#' @return A named list of SummarizedExperiments, or the path of the gene sets.
#' @examplesIf nzchar(Sys.getenv("AWMETA_DATA")) && aw_status()$ok
#' studies <- aw_dataset("mouse_metabolism")
#' table(studies$liver$genotype)
#' @export
aw_dataset <- function(name = "mouse_metabolism") {
    call_python("_r_bridge.dataset", list(name))
}

#' Sum single cells into samples
#'
#' Cells of one donor are not independent samples. Sum their counts first, and
#' give the sums to [aw_meta()] or [aw_meta_by()]. Sparse counts stay sparse on
#' the way.
#'
#' @param x A SingleCellExperiment or SummarizedExperiment of cells.
#' @param sample_key The column of `colData(x)` that names each cell's sample.
#' @param by A column, such as the cell type, whose levels are summed apart.
#' @param assay The name of the assay with raw counts. By default the first.
#' @param min_cells Sums of fewer cells are left out.
#' @return A SummarizedExperiment of counts, with the columns of `colData(x)`
#'   that are constant within each sum.
#' @examplesIf aw_status()$ok
#' cells <- SummarizedExperiment(
#'     list(counts = matrix(rpois(120, 2), 3, dimnames = list(LETTERS[1:3]))),
#'     colData = DataFrame(donor = rep(c("d1", "d2"), each = 20))
#' )
#' assay(aw_pseudobulk(cells, "donor"))
#' @export
aw_pseudobulk <- function(x, sample_key, by = NULL, assay = NULL,
                          min_cells = 10) {
    options <- given_arguments()
    options$x <- NULL
    sums <- call_python("pseudobulk", list(encode_study(x, assay)), options)
    SummarizedExperiment::assayNames(sums)[1L] <- "counts"
    sums
}
