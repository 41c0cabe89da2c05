# Usage: Rscript tmb.R FOLDER MODEL REPEATS. FOLDER holds the compiled template and MODEL.R, the data.
suppressMessages(library(TMB))
arguments <- commandArgs(TRUE)
dyn.load(dynlib(file.path(arguments[1], "tmb")))
source(file.path(arguments[1], paste0(arguments[2], ".R")))
cpu <- function(expression) sum(system.time(expression)[1:2])
minimise <- function(start) nlminb(start, f$fn, f$gr, control = list(iter.max = 1000, eval.max = 2000))
times <- matrix(0, as.integer(arguments[3]), 4)
for (run in seq_len(nrow(times))) {
  set.seed(run)
  times[run, 1] <- cpu(f <- MakeADFun(c(data[names(data) != "b"], model = arguments[2]), data["b"], DLL = "tmb", silent = TRUE))
  times[run, 2] <- cpu({
    best <- minimise(data$b)
    report <- suppressWarnings(sdreport(f))
  })
  times[run, 3] <- cpu(for (k in 2:8) minimise(rnorm(length(data$b))))
  times[run, 4] <- cpu(for (k in 1:1000) { x <- best$par + k * 1e-6; f$fn(x); f$gr(x) }) / 1000
}
# The errors from TMB's exact Hessian.
errors <- if (length(report$sd)) sdreport(f, par.fixed = best$par, hessian.fixed = f$he(best$par))$sd else 0
cat(sprintf('{"one": %f, "eight": %f, "gradient": %g, "minus2loglik": %f, "se": [%s]}\n',
            median(rowSums(times[, 1:2])), median(rowSums(times[, 1:3])), median(times[, 4]), 2 * best$objective,
            paste(signif(errors, 6), collapse = ", ")))
