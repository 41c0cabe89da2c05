\name{ms_jags}
\alias{ms_jags}
\alias{print.msmodel_jags}
\alias{summary.msmodel_jags}
\alias{plot.msmodel_jags}
\alias{update.msmodel_jags}
\title{Run a JAGS or NIMBLE model with its latent states summed out}
\description{
  A stand-in for \code{jagsUI::jags}: change that one word, and keep the model, the data and the rest of the script.
  Discrete unknowns are summed out of the likelihood and drawn back afterwards, so they need no starting values.
}
\usage{
ms_jags(data, inits = NULL, parameters.to.save = NULL, model.file, n.chains = 4,
  n.adapt = NULL, n.iter = NULL, n.burnin = 0, n.thin = 1, modules = NULL,
  factories = NULL, parallel = FALSE, n.cores = NULL, DIC = TRUE, store.data = FALSE,
  codaOnly = FALSE, seed = NULL, bugs.format = FALSE, verbose = TRUE, ...)
\method{print}{msmodel_jags}(x, ...)
}
\arguments{
  \item{data}{A named list of numbers, vectors and arrays, or the names of such variables. For a NIMBLE model, join its
    constants and its data.}
  \item{inits, n.adapt, modules, factories, parallel, bugs.format}{Accepted, and not used.}
  \item{parameters.to.save}{The nodes to monitor. By default, the unknowns that are not summed out.}
  \item{model.file}{The name of a file, a connection, the text of a model, a function that holds one, or what
    \code{nimbleCode} returns.}
  \item{n.chains}{The number of chains.}
  \item{n.iter, n.burnin, n.thin}{Each chain has as many draws as JAGS would keep, \code{(n.iter - n.burnin) / n.thin},
    after a warm-up of its own. None is thinned away. Without \code{n.iter}, the program chooses.}
  \item{n.cores}{The most cores to use. By default, all.}
  \item{DIC}{Whether to give \code{DIC} and \code{pD}. They have the latent states summed out, so they are not JAGS's.}
  \item{store.data}{Whether to keep \code{data} in the result.}
  \item{codaOnly}{Nodes to monitor, but to leave out of \code{summary}.}
  \item{seed}{A whole number. By default it is drawn from R's generator, so \code{set.seed} repeats a run.}
  \item{verbose}{Whether to say, once in a session, how starts, iterations and thinning are treated.}
  \item{x}{A result of \code{ms_jags}.}
  \item{...}{Options of \code{msmodel sample}, such as \code{approximate = c("S", "G")}, \code{warmup = 1000} or
    \code{out = "run"}.}
}
\value{
  A list with the parts of jagsUI's result: \code{sims.list}, \code{samples} (an \code{mcmc.list}), \code{summary},
  \code{mcmc.info}, and for each node \code{mean}, \code{sd}, \code{q2.5}, \code{q25}, \code{q50}, \code{q75},
  \code{q97.5}, \code{overlap0}, \code{f}, \code{Rhat} and \code{n.eff}. R-hat is rank-normalised, and \code{n.eff} is
  the bulk effective size. There is no \code{deviance} node. \code{msmodel} has the program's own result, with
  \code{loo}, \code{waic} and \code{divergences}. \code{summary} gives that table, and \code{plot} draws coda's traces.
  \code{update} cannot continue the chains.
}
\examples{
if (nzchar(Sys.which("msmodel"))) {
  model <- "model {
    psi ~ dunif(0, 1)
    p ~ dunif(0, 1)
    for (i in 1:n) {
      z[i] ~ dbern(psi)
      y[i] ~ dbin(z[i] * p, 3)
    }
    occupied <- sum(z)
  }"
  made_up <- list(n = 50, y = rep(0:3, c(25, 12, 9, 4)))
  out <- ms_jags(made_up, NULL, c("psi", "p", "occupied"), model, n.chains = 2, n.iter = 1000)
  out$mean$occupied
}
}
