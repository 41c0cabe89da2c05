# Each share has a beta posterior, and `never` is 0 in every draw.
shares <- "model {
  for (a in 1:2) { for (b in a:3) {
    p[a, b] ~ dbeta(1, 1)
    y[a, b] ~ dbin(p[a, b], 20)
  } }
  level <- mean(x) + 0 * p[1, 1]
  z ~ dbern(p[1, 1])
  never <- z * (1 - z)
}"
counts <- list(y = matrix(c(2, NA, 6, 10, 14, 18), 2), x = c(1 / 3, 1e-7))

test_that("a call written for jagsUI gives its parts", {
  needs_program()
  file <- tempfile()
  writeLines(shares, file)
  said_once$jags <- NULL
  expect_message(
    expect_warning(
      out <- ms_jags(
        data = counts, inits = function() stop("not used"), parameters.to.save = c("p", "level", "never", "gone"),
        model.file = file, n.chains = 3, n.adapt = 100, n.iter = 3000, n.burnin = 1000, n.thin = 2, parallel = TRUE,
        codaOnly = "z", seed = 1
      ),
      "no gone to monitor"
    ),
    "`inits` is not used"
  )
  expect_equal(out$mean$p, (counts$y + 1) / 22, tolerance = 0.02)
  expect_equal(out$q2.5$p, stats::qbeta(0.025, counts$y + 1, 21 - counts$y), tolerance = 0.05)
  expect_equal(out$sd$p, apply(out$sims.list$p, 2:3, stats::sd))
  expect_equal(dim(out$sims.list$p), c(3000, 2, 3))
  expect_equal(out$mean$level, mean(counts$x), tolerance = 1e-14)
  expect_equal(out$sims.list$never, rep(0, 3000))
  expect_lt(max(out$Rhat$p, na.rm = TRUE), 1.02)
  expect_equal(rownames(out$summary), c("p[1,1]", "p[1,2]", "p[2,2]", "p[1,3]", "p[2,3]", "level", "never"))
  expect_equal(colnames(out$summary)[c(1, 3, 8:11)], c("mean", "2.5%", "Rhat", "n.eff", "overlap0", "f"))
  expect_equal(unclass(out$samples[[2]])[, "p[2,3]"], out$sims.list$p[1001:2000, 2, 3])
  expect_equal(out$mcmc.info$n.samples, length(out$sims.list$z))
  expect_output(print(out), "3 chains of 1,000 draws")
  skip_if_not_installed("coda")
  expect_equal(coda::nchain(out$samples), 3)
})

test_that("a function keeps its truncation, and an error keeps its line", {
  needs_program()
  model <- function() {
    v ~ dnorm(0, 1); T(0, )
    y ~ dnorm(v, 1e-6)
  }
  y <- 0
  expect_no_message(out <- ms_jags("y", NULL, "v", model, n.chains = 1, n.iter = 2000, seed = 1, verbose = FALSE))
  expect_equal(out$mean$v, sqrt(2 / pi), tolerance = 0.1)
  expect_error(
    ms_jags(list(y = replace(counts$y, 3, 21), x = 1), NULL, "p", shares, verbose = FALSE),
    "model:4:5: `y\\[1,2\\]` = 21 is impossible",
    class = "msmodel_input_error"
  )
})

test_that("summary, plot and update answer", {
  needs_program()
  skip_if_not_installed("coda")
  out <- ms_jags(counts, NULL, "p", shares, n.chains = 2, n.iter = 1000, seed = 1, verbose = FALSE)
  expect_identical(summary(out), out$summary)
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  expect_silent(plot(out))
  expect_error(update(out, n.iter = 100), "cannot be continued")
})
