test_that("an error is classed, and shows neither a call nor a traceback", {
    error <- tryCatch(quick_meta(studies, reference = "wt"), error = identity)
    expect_s3_class(error, c("awmeta_input_error", "awmeta_error"))
    expect_match(conditionMessage(error), "'study1'.*'wt'")
    expect_false(grepl("Traceback|InputError", conditionMessage(error)))
    expect_null(conditionCall(error))
    expect_identical(error$fields$study, "study1")
})

test_that("a fault keeps its traceback out of the message", {
    error <- tryCatch(call_python("absent"), error = identity)
    expect_s3_class(error, "awmeta_python_error")
    expect_match(error$traceback, "Traceback")
    expect_false(grepl("Traceback", conditionMessage(error)))
})

test_that("a warning is classed, every time", {
    for (time in 1:2) {
        expect_warning(
            aw_fisher(c(0, 0.5)), "log_p=TRUE",
            class = "awmeta_data_warning"
        )
    }
})

test_that("a wrong argument in ... is bad input", {
    expect_input_error(aw_compare(studies, "condition", n_perm = 5), "'n_perm'")
    expect_input_error(aw_plot(result, "volcano", colour = 1), "'colour'")
})

test_that("messages use R's words, but leave the user's own alone", {
    error <- tryCatch(quick_meta(studies, seed = -1), error = identity)
    expect_match(conditionMessage(error), "^seed=-1 must be")
    expect_identical(error$code, "not_a_whole_number")
    expect_identical(error$fields, list(given = "seed=-1", least = 0L))
    expect_input_error(quick_meta(studies, search = "None"), 'search="None"')
})
