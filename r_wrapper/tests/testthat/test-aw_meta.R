as_eset <- function(x) {
    samples <- Biobase::AnnotatedDataFrame(as.data.frame(colData(x)))
    Biobase::ExpressionSet(assay(x), samples)
}

test_that("the changed genes are found, with their direction", {
    found <- aw_top(result, n = Inf, fdr = 0.05)
    truth <- rowData(studies$study1)[rownames(found), ]
    expect_gt(sum(truth$category == "all"), 25)
    expect_lt(mean(!truth$changed), 0.15)
    expect_true(all(found$effect[truth$category == "all"] > 0))
})

test_that("every kind of container gives the same numbers", {
    sheet <- function(x) as.data.frame(colData(x))
    kinds <- list(
        as_eset,
        function(x) methods::as(x, "SingleCellExperiment"),
        function(x) methods::new("EList", list(E = assay(x), targets = sheet(x))),
        function(x) list(assay(x), x$condition),
        function(x) list(Matrix::Matrix(assay(x), sparse = TRUE), colData(x)),
        function(x) list(as.data.frame(assay(x)), sheet(x)[12:1, , drop = FALSE]),
        function(x) {
            saveRDS(x, path <- tempfile(fileext = ".rds"))
            path
        }
    )
    loadNamespace("SingleCellExperiment")
    loadNamespace("limma")
    for (kind in kinds) {
        mixed <- replace(studies, "study2", list(kind(studies$study2)))
        expect_same_numbers(quick_meta(mixed))
    }
})

test_that("one object is split by study_key", {
    bare <- lapply(unname(studies), `rowData<-`, value = NULL)
    joined <- do.call(BiocGenerics::cbind, bare)
    joined$lab <- rep(names(studies), each = 12)
    expect_same_numbers(quick_meta(joined, study_key = "lab"))
})

test_that("a DGEList is counts even where its values could be logs", {
    counts <- lapply(studies, function(x) {
        edgeR::DGEList(pmin(2^(assay(x) / 2 + 4), 45), group = x$condition)
    })
    expect_identical(quick_meta(counts, "group")$scale, rep("counts", 3))
    chosen <- quick_meta(counts, "group", scale = c(study2 = "linear"))
    expect_identical(chosen$scale, c("counts", "linear", "counts"))
})

test_that("weights that are not used are reported", {
    voomed <- methods::new("EList", list(E = diag(2), weights = diag(2)))
    expect_warning(encode(voomed), "'weights'", class = "awmeta_data_warning")
})

test_that("studies and genes without names are numbered from 1", {
    expect_same_numbers(quick_meta(unname(studies)))
    partly <- stats::setNames(studies, c("a", "", "c"))
    expect_identical(colnames(quick_meta(partly)), c("a", "study2", "c"))
    bare <- lapply(studies, function(x) list(unname(assay(x)), x$condition))
    expect_input_error(quick_meta(bare, NULL), "matched by position")
    res <- quick_meta(bare, NULL, accept = "genes_matched_by_position")
    expect_identical(rownames(res), as.character(1:300))
    bare$study1[[1]] <- bare$study1[[1]][-1, ]
    expect_input_error(quick_meta(bare), "no row names")
    expect_input_error(quick_meta(studies[c(1, 1)]), "name of its own")
})

test_that("assay chooses by name, for all studies or for one", {
    two <- studies
    assays(two$study2) <- list(other = -assay(two$study2), exprs = assay(two$study2))
    expect_same_numbers(quick_meta(two, assay = "exprs"))
    expect_same_numbers(quick_meta(two, assay = c(study2 = "exprs")))
    expect_input_error(
        quick_meta(two, assay = "other"),
        "Study 'study1' has no assay 'other'. Its assays: 'exprs'"
    )
})

test_that("whole doubles are integers, and others are refused by name", {
    params <- metadata(aw_meta(studies, "condition", n_perms = 100, seed = 37))$params
    expect_identical(params[c("n_perms", "rng")], list(n_perms = 100L, rng = 37L))
    expect_input_error(aw_meta(studies, "condition", n_perms = 100.5), "n_perms=100.5")
    expect_input_error(quick_meta(studies, seed = 0.5), "seed=0.5")
    expect_input_error(quick_meta(studies, seed = NA), "seed=NA")
})

test_that("seed = NULL follows set.seed()", {
    drawn <- function(seed) {
        withr::with_seed(seed, quick_meta(studies, test = "penalized_t", seed = NULL))
    }
    expect_same_numbers(drawn(1), drawn(1))
    expect_false(identical(rowData(drawn(1))$pvalue, rowData(drawn(2))$pvalue))
})

test_that("NA is missing in an integer matrix and in the labels", {
    values <- round(assay(studies$study1) * 100)
    storage.mode(values) <- "integer"
    values[1, 1] <- NA
    labels <- replace(as.integer(studies$study1$condition == "case"), 12, NA)
    res <- aw_meta(
        list(list(values, labels), studies$study2), "condition",
        scale = "log", test = "t"
    )
    expected <- t.test(values[1, labels %in% 1], values[1, labels %in% 0], var.equal = TRUE)
    expect_equal(assay(res, "pvalues")[1, 1], expected$p.value)
    expect_identical(res$n_samples, c(11L, 12L))
})

test_that("one gene with one covariate equals lm()", {
    single <- lapply(with_column("age", c(1:6, 6:1)^2 + 1:12), function(x) x[1, ])
    res <- withCallingHandlers(
        aw_meta(single, "condition", test = "t", covariates = "age"),
        awmeta_data_warning = function(w) invokeRestart("muffleWarning")
    )
    first <- single$study1
    fit <- lm(assay(first)[1, ] ~ I(first$condition == "case") + first$age)
    expect_identical(dim(res), c(1L, 3L))
    expect_equal(assay(res, "pvalues")[1, 1], coef(summary(fit))[2, 4])
})

test_that("permutations count from 1, as sample() does", {
    rows <- withr::with_seed(1, t(replicate(20, sample(12))))
    given <- function(x) {
        aw_meta(studies, "condition", permutations = lapply(studies, function(s) x))
    }
    expect_same_numbers(given(rows), given(rows - 1))
    expect_input_error(given(rows / 2), "permutations=")
})

test_that("the user's own R function serves as the test", {
    student <- function(group, reference) {
        spread <- sqrt((rowVars(group) + rowVars(reference)) / 6)
        t <- (rowMeans(group) - rowMeans(reference)) / spread
        list(t, 2 * pt(-abs(t), 10))
    }
    custom <- aw_meta(studies, "condition", test = student)
    built_in <- aw_meta(studies, "condition", test = "t")
    expect_equal(rowData(custom)$pvalue, rowData(built_in)$pvalue)
    expect_input_error(quick_meta(studies, test = function(...) stop("oh")), "failed: oh$")
    expect_input_error(quick_meta(studies, test = student, client = "x"), "client=")
})

test_that("forked children repeat their parent's call", {
    skip_on_os("windows")
    children <- parallel::mclapply(1:2, function(i) {
        quick_meta(studies, n_jobs = 2)
    }, mc.cores = 2)
    for (child in children) expect_same_numbers(child)
})
