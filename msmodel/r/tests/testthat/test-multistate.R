moves <- data.frame(
  ch = c("AAB0", "AB0B", "BBA0", "B0AA", "A000", "B000", "0AAA", "0BB0", "A0A0", "0B0B"),
  freq = c(6, 4, 5, 3, 12, 10, 7, 6, 4, 3)
)

test_that("RMark's strata are `from` and `to`", {
  needs_program()
  ours <- ms_fit(moves, use = "multistate", phi = ~from, psi = ~ from:to, starts = 1, jobs = 1)
  theirs <- ms_fit(moves, use = "multistate", phi = ~stratum, psi = ~ -1 + stratum:tostratum, starts = 1, jobs = 1)
  expect_equal(theirs$minus2loglik, ours$minus2loglik)
  expect_equal(theirs$k, 5)
  expect_error(ms_fit(moves, use = "Multistrata"), "use multistate")
})

test_that("rates report their probabilities and stays", {
  needs_program()
  fit <- ms_fit(moves, use = "multistate_rates", read = list(intervals = c(1, 2, 0.5)), starts = 1, jobs = 1)
  expect_true(all(c("mortality", "movement", "probability", "mean_stay") %in% fit$estimates$name))
})

test_that("a measurement is read from a data frame with NA", {
  needs_program()
  folder <- tempfile()
  ms_new("disease", out = folder)
  frogs <- utils::read.csv(file.path(folder, "histories.csv"), comment.char = "#", colClasses = c(history = "character"))
  fit <- function(...) ms_fit(file.path(folder, "model.msm"), ..., model = "deadly", starts = 1, jobs = 1)
  expect_equal(fit(frogs)$minus2loglik, fit()$minus2loglik)
})
