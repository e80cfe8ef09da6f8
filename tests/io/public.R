# Writes the matrices of the public R files as raw doubles, to compare with what awmeta reads.
suppressPackageStartupMessages({
  library(Biobase)
  library(SingleCellExperiment)
})
arguments <- commandArgs(TRUE)
for (file in arguments[-1]) {
  name <- load(file)
  object <- get(name)
  parts <- if (is.list(object)) object else setNames(list(object), name)
  for (part in names(parts)) {
    x <- parts[[part]]
    if (is(x, "ExpressionSet")) x <- exprs(x)
    if (is(x, "SummarizedExperiment")) x <- assay(x)
    stem <- file.path(arguments[1], paste(basename(file), part, sep = "-"))
    writeLines(rownames(x), paste0(stem, ".genes"))
    writeBin(as.double(as.matrix(x)), paste0(stem, ".values"))
  }
}
