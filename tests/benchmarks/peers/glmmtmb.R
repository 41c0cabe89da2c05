# Usage: Rscript glmmtmb.R COUNTS.csv REPEATS.
suppressMessages(library(glmmTMB))
arguments <- commandArgs(TRUE)
times <- numeric(as.integer(arguments[2]))
for (run in seq_along(times)) {
  times[run] <- sum(system.time(fit <- glmmTMB(C ~ (1 | site) + (1 | year), read.csv(arguments[1]), poisson))[1:2])
}
cat(sprintf('{"cpu": %f, "minus2loglik": %f}\n', median(times), -2 * logLik(fit)))
