# Saves one small study in every container that the reader knows, into the folder given.
suppressPackageStartupMessages({
  library(Biobase)
  library(SingleCellExperiment)
  library(edgeR)
})
setwd(commandArgs(TRUE)[1])

genes <- c("TP53", "NA", "007", "MYC", "EGFR")
samples <- c("a", "b", "c", "d")
values <- matrix(seq(0.5, 10, by = 0.5), 5, dimnames = list(genes, samples))
counts <- matrix(1:20, 5, dimnames = dimnames(values))
sheet <- data.frame(
  group = factor(c("wt", "ko", NA, "wt"), c("wt", "ko", "unused")),
  age = c(1L, NA, 3L, 4L),
  smoker = c(TRUE, NA, FALSE, TRUE),
  site = c("K\u00f6ln", NA, "NA", "x"),
  row.names = samples
)
about <- data.frame(symbol = tolower(genes), row.names = genes)

eset <- ExpressionSet(values, AnnotatedDataFrame(sheet), AnnotatedDataFrame(about))
saveRDS(eset, "eset.rds")
unhashed <- eset
unhashed@assayData <- list2env(list(exprs = values), new.env(hash = FALSE))
saveRDS(unhashed, "unhashed.rds", version = 2)
listed <- eset
storageMode(listed) <- "list"
saveRDS(listed, "listed.rds", compress = "xz")

se <- SummarizedExperiment(list(log = values, counts = counts), colData = sheet, rowData = about)
saveRDS(se, "se.rds", compress = "bzip2")
ranges <- GRanges("chr1", IRanges(1:5, width = 9, names = genes), symbol = about$symbol)
saveRDS(SummarizedExperiment(values, rowRanges = ranges, colData = sheet), "ranged.rds")
sparse <- Matrix::Matrix(values, sparse = TRUE)
cells <- SingleCellExperiment(list(log = sparse), colData = sheet, rowData = about)
save(cells, file = "cells.RData", ascii = TRUE)
saveRDS(new("EList", list(E = values, targets = sheet, genes = about)), "elist.rds")
helper <- (function(unused) compiler::cmpfun(function(x) stop("never run")))(stop())
oddities <- list(c(a = as.raw(1)), .BaseNamespaceEnv, as.environment("package:stats"), helper)
saveRDS(list(list(values, sheet = sheet)), "pair.rds")
suppressWarnings(save(oddities, values, sheet, file = "workspace.RData", compress = FALSE))

saveRDS(DGEList(counts, group = c("wt", "ko", "ko", "wt")), "dge.rds")
saveRDS(list(one = eset, se, deep = list(three = values)), "list.rds")
saveRDS(list(s1 = list(x = values, y = c(0, 0, 1, 1))), "metade.rds")
saveRDS(`rownames<-`(replace(counts, 2, NA), as.character(1:5 * 100000L)), "entrez.rds")
saveRDS(unname(values), "nameless.rds")
saveRDS(Reduce(function(x, i) list(x), 1:40, values), "nested.rds")
saveRDS(1:2e9, "sequence.rds")

set.seed(1)
noise <- matrix(rnorm(200), 50, dimnames = list(paste0("g", 1:50), samples))
design <- cbind(1, c(0, 0, 1, 1))
fit <- eBayes(lmFit(noise, design))
top <- topTable(fit, 2, number = Inf, confint = TRUE)
saveRDS(top, "limma.rds")
write.table(top, "limma.txt")
write.csv2(top, "limma.csv")
saveRDS(fit, "fit.rds")
truth <- data.frame(
  pvalue = fit$p.value[, 2],
  effect = fit$coefficients[, 2],
  error = fit$stdev.unscaled[, 2] * sqrt(fit$s2.post)
)
write.csv(truth, "truth.csv")
saveRDS(DataFrame(log2FoldChange = truth$effect, lfcSE = truth$error, pvalue = truth$pvalue,
                  row.names = rownames(truth)), "dframe.rds")
tags <- topTags(exactTest(DGEList(counts, group = c(1, 1, 2, 2)), dispersion = 0.1))
saveRDS(tags, "edger.rds")
write.csv(tags$table, "edger.csv")
