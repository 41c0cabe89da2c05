written <- function(..., data = NULL) formula_statements(formula_choices(list(...)), data, named = FALSE)

test_that("R's and RMark's formulas become the language's", {
  expect_equal(written(phi = ~ sex + Time), "phi: sex + elapsed")
  expect_equal(written(phi ~ sex * (Age + log(mass))), "phi: sex * (linear(age) + log(mass))")
  expect_equal(written(p = list(formula = ~ sex:time + (1 | cohort))), "p: sex:time + random(cohort)")
  expect_equal(written(p = ~ x + (1 + x | site)), c("correlate p over site", "p: x + random(site) + x:random(site)"))
  expect_equal(written(p = ~ (0 + x | site)), "p: x:random(site)")
  expect_equal(written(p = ~ (x || site)), "p: random(site) + x:random(site)")
  expect_equal(written(p = ~ (a + b)^2 - b), "p: a + a:b")
  expect_equal(written(p = ~ -1 + time + x), "p: time + x")
  expect_equal(written(p = ~ splines::ns(x, df = 3) + "age(0, 1..)"), "p: spline(x, 3) + age(0, 1..)")
  expect_equal(written(p = ~ I(Time^2)), c('"I(Time^2)" = elapsed ^ 2', 'p: "I(Time^2)"'))
  expect_equal(written(phi = list(~1, ~sex), p = ~time), "models { phi: 1 | sex; p: time }")
})

test_that("the data decide what a name is", {
  expect_equal(written(p = ~ Time + plot, data = cbind(nests, Time = 1)), "p: Time + factor(plot)")
})

test_that("what has no exact translation is refused", {
  for (formula in list(~ 0 + x, ~ x + offset(z), ~ I(x > 2), ~ poly(x, 2, raw = TRUE), ~ log(x, base = 2))) {
    expect_error(written(p = formula), class = "msmodel_input_error")
  }
  expect_error(written(~sex), "whose formula")
  expect_error(written(p = list(formula = ~1, fixed = 1)), "fix p")
  expect_error(ms_fit(cjs, birds, phi = list(~1, ~sex)), "ms_rank")
})

test_that("RMark's arguments get the spelling to use here", {
  expect_error(ms_fit(birds, use = "cjs", time.intervals = c(1, 2, 1)), "read = list(intervals", fixed = TRUE)
  expect_error(ms_rank(birds, use = "cjs", model.parameters = list(Phi = list(formula = ~sex))), "by its name")
})

test_that("options and numbers are passed whole", {
  expect_equal(
    as_options(list(sample_size = 1e5, map = TRUE, checks = FALSE, model = c("a", "b"), vary = list(p = c(0.2, 0.4)))),
    c("--sample-size=100000", "--map", "--model=a", "--model=b", "--vary=p=0.2,0.4")
  )
  expect_identical(as.numeric(as_text(c(1 / 3, 0.1, NA))), c(1 / 3, 0.1, NA))
})


test_that("a data frame keeps its types, and only `freq` counts animals", {
  birds <- data.frame(ch = rep(c("1101", "1010", "0111", "1000", "0110", "1111", "1100"), 9))
  place <- 1 + seq_len(63) %% 4 %% 3
  fit <- function(..., phi = ~plot) ms_fit(cbind(birds, ...), use = "cjs", phi = phi, starts = 1, jobs = 1)
  right <- fit(plot = c("a", "b", "c")[place])
  expect_equal(fit(plot = c("1.1", "1.10", "1.2")[place])$minus2loglik, right$minus2loglik, tolerance = 1e-6)
  birds$plot <- relevel(factor(c(101, 205, 310)[place]), "310")
  in_spec <- ms_fit('histories "birds.csv"\nuse cjs\nphi: plot\n', birds, starts = 1, jobs = 1)
  expect_equal(in_spec$minus2loglik, right$minus2loglik, tolerance = 1e-6)
  expect_equal(in_spec$estimates$plot[1:3], c("310", "101", "205"))
  birds$plot <- NULL
  trend <- fit(unused = 1, phi = ~Time)
  beside <- fit(count = place + 1, elapsed = seq_len(63), Time = place, phi = ~Time)
  expect_equal(c(beside$minus2loglik, beside$sample_size), c(trend$minus2loglik, trend$sample_size), tolerance = 1e-6)
})
