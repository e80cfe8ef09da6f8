# Columns of the sample table, named by a formula such as ~ batch + sex.

formula_columns <- function(x, argument) {
    if (!inherits(x, "formula")) {
        return(x)
    }
    parts <- all.names(x[[length(x)]])
    if (length(x) != 2L || !all(parts %in% c("+", all.vars(x))) ||
        "." %in% parts) {
        input_error(
            argument, "= takes a one-sided formula of columns joined by +, ",
            "such as ~ batch + sex, not ", deparse1(x), ". For an interaction ",
            "or a transformation, add a column to the sample table."
        )
    }
    all.vars(x)
}

# Accept covariates as names or a formula, for all studies or for each.
as_covariates <- function(x) {
    x <- formula_columns(x, "covariates")
    as_columns(lapply(x, formula_columns, "covariates"))
}

as_groupby <- function(x) {
    columns <- formula_columns(x, "groupby")
    if (inherits(x, "formula") && length(columns) != 1L) {
        input_error(
            "groupby= takes one column, not ", deparse1(x), ". Give those to ",
            "adjust for in covariates=."
        )
    }
    columns
}
