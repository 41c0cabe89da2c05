# Makes dipper_random.json: survival with a yearly random effect, in JAGS with latent states and in TMB.
# Usage: Rscript dipper_random.R path/to/dipper.csv > dipper_random.json
suppressMessages({ library(rjags); library(TMB) })
birds <- read.csv(commandArgs(TRUE)[1])
y <- as.matrix(birds[, 1:7])
first <- apply(y, 1, which.max)
y <- y[first < 7, ]; first <- first[first < 7]

model <- "model {
  mean_phi ~ dunif(0, 1); p ~ dunif(0, 1); sigma ~ dnorm(0, 1) T(0, )
  for (t in 1:6) { e[t] ~ dnorm(0, 1); logit(phi[t]) <- logit(mean_phi) + sigma * e[t] }
  for (i in 1:n) { for (t in (first[i] + 1):7) {
    z[i, t] ~ dbern(z[i, t - 1] * phi[t - 1]); y[i, t] ~ dbern(z[i, t] * p)
  } }
}"
z <- t(apply(y, 1, function(h) ifelse(1:7 >= min(which(h == 1)) & 1:7 <= max(which(h == 1)), 1, NA)))
inits <- lapply(1:4, function(k) list(.RNG.name = "base::Mersenne-Twister", .RNG.seed = k))
jags <- jags.model(textConnection(model), list(y = y, z = z, first = first, n = nrow(y)), inits, 4, quiet = TRUE)
update(jags, 2000, progress.bar = "none")
draws <- as.matrix(coda.samples(jags, c("mean_phi", "p", "sigma", "phi"), 50000, progress.bar = "none"))

source_file <- file.path(tempdir(), "cjs.cpp")
writeLines("#include <TMB.hpp>
template<class Type> Type objective_function<Type>::operator()() {
  DATA_IMATRIX(y); DATA_IVECTOR(first);
  PARAMETER(mu); PARAMETER(logit_p); PARAMETER(log_sigma); PARAMETER_VECTOR(e);
  Type p = invlogit(logit_p), sigma = exp(log_sigma), mean_phi = invlogit(mu);
  Type nll = -dnorm(e, Type(0), sigma, true).sum();
  for (int i = 0; i < y.rows(); i++) {
    Type alive = 1, dead = 0;
    for (int t = first(i); t < 7; t++) {
      Type phi = invlogit(mu + e(t - 1));
      dead = y(i, t) ? Type(0) : dead + alive * (1 - phi);
      alive *= phi * (y(i, t) ? p : 1 - p);
    }
    nll -= log(alive + dead);
  }
  ADREPORT(mean_phi); ADREPORT(p); ADREPORT(sigma);
  return nll;
}", source_file)
invisible(system2("Rscript", c("-e", shQuote(sprintf("TMB::compile('%s', '-O1')", source_file))), stdout = FALSE, stderr = FALSE))
dyn.load(dynlib(sub(".cpp", "", source_file, fixed = TRUE)))
f <- MakeADFun(list(y = y, first = first), list(mu = 0, logit_p = 1, log_sigma = -1, e = rep(0, 6)), random = "e", silent = TRUE)
best <- nlminb(f$par, f$fn, f$gr)
report <- summary(sdreport(f), "report")

pairs <- function(names, a, b) paste(sprintf('"%s": [%.5f, %.5f]', names, a, b), collapse = ", ")
cat(sprintf('{\n "made_by": "dipper_random.R, with JAGS %s (4 chains of 50,000) and TMB %s",\n', jags.version(), packageVersion("TMB")))
cat(sprintf(' "jags": {%s},\n', pairs(colnames(draws), colMeans(draws), apply(draws, 2, sd))))
cat(sprintf(' "tmb": {"minus2loglik": %.5f, %s}\n}\n', 2 * best$objective, pairs(rownames(report), report[, 1], report[, 2])))
