# Usage: Rscript jags.R MODEL.jags CHAINS WARMUP DRAWS THIN NAME... Reads jags_data.R, and writes draws.csv.
suppressMessages(library(rjags))
load.module("glm", quiet = TRUE)
arguments <- commandArgs(TRUE)
sizes <- as.integer(arguments[2:5])
names <- arguments[-(1:5)]
source("jags_data.R")
cpu <- function(expression) sum(system.time(expression)[1:2])
inits <- lapply(seq_len(sizes[1]), function(chain) c(inits, .RNG.name = "base::Mersenne-Twister", .RNG.seed = chain))
compile <- cpu(model <- jags.model(arguments[1], data, inits, sizes[1], n.adapt = 0, quiet = TRUE))
sampling <- cpu({
  adapt(model, sizes[2], end.adaptation = TRUE, progress.bar = "none")
  draws <- as.matrix(coda.samples(model, names, sizes[3], thin = sizes[4], progress.bar = "none"))
})
columns <- order(match(sub("\\[.*", "", colnames(draws)), names))
write.table(draws[, columns], "draws.csv", sep = ",", row.names = FALSE, col.names = FALSE)
cat(sprintf('{"compile": %f, "cpu": %f}\n', compile, sampling))
