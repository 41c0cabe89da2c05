cjs <- c(
  'histories "birds"', "states alive, dead", "events 0, 1",
  "transition survival { phi *; - * }", "event detection { * p; * - }"
)

# Made-up histories in RMark's layout.
birds <- data.frame(
  ch = c("1101", "1010", "1000", "0110", "0100", "1111", "1000", "0111", "0010", "1100"),
  freq = c(9, 6, 20, 8, 14, 5, 25, 4, 11, 7),
  sex = factor(rep(c("M", "F"), c(5, 5)), c("M", "F"))
)

# A logistic regression, which glm() can check.
nests <- data.frame(
  cover.pct = c(1, 2, 3, 4, 5, 6, 2.5, 3.5, 4.5),
  plot = factor(rep(c(10, 20, 40), 3)),
  hatched = c(2, 3, 6, 5, 8, 9, 3, 7, 4)
)
hatching <- c('table "nests"', "hatched ~ binomial(10, p)")

glm_of <- function(formula) {
  stats::glm(stats::update(formula, cbind(hatched, 10 - hatched) ~ .), stats::binomial, nests)
}

needs_program <- function() {
  testthat::skip_if(inherits(try(find_program(), silent = TRUE), "try-error"), "msmodel is not installed")
}
