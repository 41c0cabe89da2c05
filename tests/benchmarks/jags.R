# Usage: Rscript jags.R FOLDER MODEL.jags SEED WARMUP DRAWS. FOLDER holds jags_data.R, and gets draws.csv.
suppressMessages(library(rjags))
arguments <- commandArgs(TRUE)
source(file.path(arguments[1], "jags_data.R"))
cpu <- function(expression) sum(system.time(expression)[1:2])
inits <- c(inits, .RNG.name = "base::Mersenne-Twister", .RNG.seed = as.integer(arguments[3]))
compile <- cpu(model <- jags.model(arguments[2], data, inits, n.adapt = 0, quiet = TRUE))
sampling <- cpu({
  adapt(model, as.integer(arguments[4]), end.adaptation = TRUE, progress.bar = "none")
  draws <- coda.samples(model, "reported", as.integer(arguments[5]), progress.bar = "none")
})
write.table(as.matrix(draws), file.path(arguments[1], "draws.csv"), sep = ",", row.names = FALSE, col.names = FALSE)
cat(sprintf('{"compile": %f, "cpu": %f}\n', compile, sampling))
