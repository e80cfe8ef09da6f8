# Columns of the sample table, named by a formula such as ~ batch + sex.

# Return the columns of a plain sum, and any other formula as text for Python.
formula_text <- function(x) {
    if (!inherits(x, "formula")) {
        return(x)
    }
    if (length(x) != 2L) {
        input_error(
            "covariates= takes a one-sided formula, such as ~ batch + sex, ",
            "not ", deparse1(x), "."
        )
    }
    if (all(all.names(x[[2L]]) %in% c("+", all.vars(x)))) {
        return(all.vars(x))
    }
    paste("~", deparse1(x[[2L]], backtick = TRUE))
}

# Accept covariates as names or a formula, for all studies or for each.
as_covariates <- function(x) {
    as_columns(lapply(formula_text(x), formula_text))
}

as_groupby <- function(x) {
    if (!inherits(x, "formula")) {
        return(x)
    }
    if (length(x) != 2L || !is.name(x[[2L]])) {
        input_error(
            "groupby= takes one column, not ", deparse1(x), ". Give those to ",
            "adjust for in covariates=."
        )
    }
    as.character(x[[2L]])
}
