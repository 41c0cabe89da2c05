test_that("a fit answers as glm does", {
  needs_program()
  fit <- ms_fit(hatching, nests, p = ~ cover.pct + I(cover.pct^2))
  peer <- glm_of(~ cover.pct + I(cover.pct^2))
  expect_equal(unname(coef(fit)), unname(coef(peer)), tolerance = 1e-4)
  expect_equal(unname(vcov(fit)), unname(vcov(peer)), tolerance = 1e-3)
  expect_equal(AIC(fit), AIC(peer), tolerance = 1e-8)
  for (level in c(0.95, 0.8)) {
    expect_equal(unname(confint(fit, level = level)), unname(confint.default(peer, level = level)), tolerance = 1e-3)
  }
  expect_output(print(summary(fit)), "QAICc")
  expect_named(as.data.frame(fit), c("name", "cover.pct", "estimate", "se", "lower", "upper", "flag"))
  expect_true(file.exists(ms_report(fit)))
})

test_that("lists of formulas are ranked and averaged, and a numbered factor stays a factor", {
  needs_program()
  ranking <- ms_rank(hatching, nests, p = list(~cover.pct, ~plot))
  new <- data.frame(cover.pct = c(1.5, 5), plot = factor(c(40, 10)))
  each <- sapply(c("p(\"cover.pct\")" = ~cover.pct, "p(factor(plot))" = ~plot), function(f) predict(glm_of(f), new, "response"))
  # As after saveRDS() and a new session.
  unlink(attr(ranking, "request")$options$out, recursive = TRUE)
  expect_equal(predict(ranking, new)$estimate, c(each[, ranking$models$name] %*% ranking$models$weight), tolerance = 1e-5)
  expect_equal(predict(ranking$fits[["p(factor(plot))"]], new)$estimate, unname(each[, 2]), tolerance = 1e-5)
  expect_equal(AIC(ranking$fits[["p(factor(plot))"]]), AIC(glm_of(~plot)), tolerance = 1e-8)
  expect_identical(coef(ranking), coef(ranking$fits[[ranking$models$name[1]]]))
})

test_that("a covariate called weight keeps its name in an averaged curve", {
  needs_program()
  ranking <- ms_rank(hatching, cbind(nests, weight = nests$cover.pct), p = list(~1, ~weight))
  curve <- predict(ranking, data.frame(weight = c(2, 5)))
  expect_equal(curve$weight, c(2, 5))
  expect_equal(curve$model_weight, c(1, 1))
  expect_error(predict(ranking, data = data.frame(weight = 2)), "newdata")
  expect_error(predict(ranking, type = "link"), "real values")
})

test_that("coda reads the draws", {
  needs_program()
  skip_if_not_installed("coda")
  posterior <- suppressWarnings(ms_sample(birds, use = "cjs", chains = 2, draws = 100, warmup = 100))
  draws <- coda::as.mcmc.list(posterior)
  expect_equal(c(coda::nchain(draws), coda::niter(draws)), c(2, 100))
  expect_equal(unname(summary(draws)$statistics[c("phi", "p"), "Mean"]), posterior$estimates$mean)
  expect_error(logLik(posterior), "ms_fit")
})

test_that("errors and warnings are conditions that know their place", {
  needs_program()
  birds$ch[5] <- "01x0"
  error <- expect_error(ms_fit(cjs, birds), "data, row 5", class = "msmodel_input_error")
  expect_equal(error$row, 5)
  error <- expect_error(ms_check(c(cjs, "phi: sexx"), birds[-5, ]), "did you mean `sex`")
  expect_equal(c(error$line, error$column), c(6, 6))
  birds$ch[5] <- "0000"
  expect_warning(simulated <- ms_simulate(cjs, birds), class = "msmodel_warning")
  expect_equal(sum(simulated$count), sum(birds$freq[-5]))
})

test_that("a missing program is explained", {
  before <- options(msmodel.command = file.path(tempdir(), "absent"))
  on.exit(options(before))
  expect_error(ms_fit(cjs, birds), "pip install", class = "msmodel_not_found")
})

test_that("many curves are drawn in panels", {
  table <- cbind(name = "phi", expand.grid(time = 1:6, sex = c("F", "M"), wing = 1:5), estimate = 0.5, lower = 0.4, upper = 0.6)
  panels <- panels_of(cbind(table[1:2], elapsed = table$time - 1, table[-(1:2)]), "wing")
  expect_equal(vapply(panels, function(panel) panel$title, ""), paste("time", 1:6))
  expect_equal(panels[[1]]$coloured, "sex")
})
