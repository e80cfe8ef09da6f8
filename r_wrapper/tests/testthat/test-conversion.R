awkward <- data.frame(
    double = c(0.1 + 0.2, NA, -Inf, 5e-324),
    integer = c(1L, NA, -.Machine$integer.max, 0L),
    logical = c(TRUE, NA, FALSE, TRUE),
    character = c("NA", NA, "", "\u00e9\u57fa\U0001F9EC"),
    factor = factor(c("z", NA, "a", "z"), levels = c("z", "unused", "a")),
    ordered = ordered(c("lo", "hi", NA, "lo"), levels = c("lo", "hi")),
    row.names = c("\u03b1", "007", "NA", "x y")
)

test_that("a table keeps NA in every type, level order and non-ASCII text", {
    expect_identical(round_trip(awkward), awkward)
    expect_identical(round_trip(awkward[2, ]), awkward[2, ])
    expect_identical(round_trip(awkward["factor"]), awkward["factor"])
})

test_that("text arrives as the same characters whatever its encoding", {
    expect_identical(round_trip(iconv("\u00e9", "UTF-8", "latin1")), "\u00e9")
    unmarked <- rawToChar(charToRaw("\u00e9"))
    returned <- withr::with_locale(c(LC_CTYPE = "C"), round_trip(unmarked))
    expect_identical(returned, "\u00e9")
})

test_that("a study keeps its assays and tables, down to one row or column", {
    values <- matrix(c(1.5, NA, 0, 0, 2:13), 4)
    study <- SummarizedExperiment(
        list(dense = values, sparse = Matrix::Matrix(values, sparse = TRUE)),
        rowData = awkward, colData = awkward
    )
    for (part in list(study, study[2, ], study[, 1], study[1, 1])) {
        returned <- round_trip(part)
        expect_identical(as.list(assays(returned)), as.list(assays(part)))
        expect_identical(rowData(returned), rowData(part))
        expect_identical(colData(returned), colData(part))
    }
})

test_that("an integer matrix keeps its NA", {
    counts <- matrix(c(1L, NA, 3L, 4L), 2, dimnames = list(1:2, c("a", "b")))
    returned <- round_trip(SummarizedExperiment(list(counts = counts)))
    expect_identical(assay(returned), counts + 0)
})

test_that("symmetric and triangular sparse matrices arrive whole", {
    for (values in list(matrix(c(1, 2, 2, 0), 2), diag(2))) {
        study <- SummarizedExperiment(Matrix::Matrix(values, sparse = TRUE))
        expect_identical(unname(as.matrix(assay(round_trip(study)))), values)
    }
})

test_that("columns that pandas cannot hold become ones that it can", {
    table <- DataFrame(
        run = Rle(factor(c("b", "a"), c("b", "a"))),
        day = as.Date(c("2020-01-31", NA)),
        many = I(list(c("x", "y"), "z"))
    )
    table$nested <- DataFrame(u = 1:2, v = 3:4)
    expect_identical(round_trip(table), data.frame(
        run = factor(c("b", "a"), c("b", "a")), day = c("2020-01-31", NA),
        many = c("x, y", "z"), nested.u = 1:2, nested.v = 3:4
    ))
})

test_that("length one stays a vector under I(), and long vectors are split", {
    value <- list(single = I("age"), scalar = "age", none = NULL, empty = list())
    expect_identical(round_trip(value), value)
    chunks <- split_bytes(1:10 / 3, most = 4)
    expect_length(chunks, 3)
    expect_identical(join_bytes(chunks, "double", 8L), 1:10 / 3)
})
