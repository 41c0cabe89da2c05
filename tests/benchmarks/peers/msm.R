# Three sites and dead in continuous time, in the package msm: `Rscript msm.R FILE INTERVALS`.
# A missed animal is "misclassified" as dead. msm's time depends on its optimiser, so the fastest is reported.
library(msm)
arguments <- commandArgs(TRUE)
wide <- read.csv(arguments[1], comment.char = "#", colClasses = c(history = "character"))
codes <- do.call(rbind, strsplit(rep(wide$history, wide$count), ""))
first <- max.col(codes != "0", "first")
times <- c(0, cumsum(as.numeric(arguments[-1])))
long <- data.frame(id = c(row(codes)), time = times[col(codes)], state = match(codes, c("A", "B", "C", "0")))
long$first <- c(col(codes) == first)
long <- long[c(col(codes) >= first), ]
long <- long[order(long$id, long$time), ]

rates <- rbind(cbind(1 - diag(3), 1) * 0.1, 0)
missed <- cbind(0, 0, 0, c(0.5, 0.5, 0.5, 0))
starts <- diag(4)[long$state[long$first], ]
settings <- list(
  list(method = "L-BFGS-B", use.expm = FALSE),
  list(method = "L-BFGS-B", use.expm = FALSE, use.deriv = FALSE),
  list(control = list(fnscale = 600))
)
runs <- sapply(settings, function(setting) {
  model <- list(state ~ time, quote(id), long, rates, ematrix = missed, obstrue = quote(first), initprobs = starts)
  took <- system.time(fit <- suppressWarnings(do.call(msm, c(model, setting))))
  c(took[["user.self"]] + took[["sys.self"]], fit$minus2loglik, fit$foundse)
})
best <- which.min(ifelse(runs[3, ] == 1 & runs[2, ] < min(runs[2, ]) + 0.01, runs[1, ], Inf))
cat(sprintf('{"cpu": %f, "minus2loglik": %f, "each": [%s]}\n', runs[1, best], runs[2, best], toString(runs[1, ])))
