# The deviances that the package msm gives for two examples of the library, at their true values.
library(msm)
specs <- commandArgs(TRUE)[1]

# One row for each animal and occasion, from its first capture on.
by_occasion <- function(name, intervals) {
  wide <- read.csv(file.path(specs, name, "histories.csv"), comment.char = "#", colClasses = c(history = "character"))
  wide <- wide[rep(seq_len(nrow(wide)), wide$count), ]
  codes <- do.call(rbind, strsplit(wide$history, ""))
  first <- max.col(codes != "0", "first")
  long <- data.frame(id = c(row(codes)), occasion = c(col(codes)), code = c(codes), first = c(col(codes) == first))
  if ("load1" %in% names(wide)) long$load <- unlist(wide[grep("^load", names(wide))])
  long$time <- c(0, cumsum(intervals))[long$occasion]
  long <- long[long$occasion >= first[long$id], ]
  long[order(long$id, long$occasion), ]
}

# An animal that is missed is "misclassified" as being in the fourth state, dead.
ponds <- by_occasion("multistate_rates", c(1, 0.5, 2, 1, 3, 0.25, 1.5, 4, 1))
ponds$state <- match(ponds$code, c("A", "B", "C", "0"))
rates <- rbind(c(0, 0.05, 0.05, 0.1), c(0.2, 0, 0.05, 0.15), c(0.25, 0.1, 0, 0.25), 0)
missed <- cbind(0, 0, 0, c(0.3, 0.5, 0.5, 0))
starts <- diag(4)[ponds$state[ponds$first], ]
moving <- msm(
  state ~ time, id, ponds,
  qmatrix = rates, ematrix = missed, obstrue = first, initprobs = starts, fixedpars = TRUE
)

# Being seen is one outcome and the load another. At first capture, being seen is given.
frogs <- by_occasion("disease", c(1, 1, 3, 0.5, 1, 2, 1))
frogs$both <- cbind(ifelse(frogs$first, NA, as.numeric(frogs$code)), frogs$load)
outcomes <- list(
  hmmMV(hmmBinom(1, 0.7), hmmLNorm(1, 0.9)),
  hmmMV(hmmBinom(1, 0.7), hmmLNorm(3.5, 0.9)),
  hmmMV(hmmBinom(1, 1e-14), hmmLNorm(0, 1))
)
rates <- rbind(c(0, 0.25, 0.05), c(0.15, 0, 0.25), 0)
ill <- msm(both ~ time, id, frogs, qmatrix = rates, hmodel = outcomes, initprobs = c(0.7, 0.3, 0), fixedpars = TRUE)

cat(sprintf('{"multistate_rates": %.6f, "disease": %.6f}\n', moving$minus2loglik, ill$minus2loglik))
