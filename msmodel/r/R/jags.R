# A stand-in for jagsUI::jags, with its arguments and the parts of its result.

said_once <- new.env()

ms_jags <- function(data, inits = NULL, parameters.to.save = NULL, model.file, n.chains = 4, n.adapt = NULL,
                    n.iter = NULL, n.burnin = 0, n.thin = 1, modules = NULL, factories = NULL, parallel = FALSE,
                    n.cores = NULL, DIC = TRUE, store.data = FALSE, codaOnly = FALSE, seed = NULL,
                    bugs.format = FALSE, verbose = TRUE, ...) {
  began <- Sys.time()
  data <- named_data(data, parent.frame())
  model <- bugs_model(model.file)
  monitor <- nodes_in(c(parameters.to.save, if (is.character(codaOnly)) codaOnly), model$text)
  draws <- if (!is.null(n.iter)) floor((n.iter - n.burnin) / n.thin)
  if (length(draws) && draws < 4) fail("`n.iter`, less `n.burnin` and over `n.thin`, must leave at least 4 draws")
  if (verbose) explain_once()
  scratch <- tempfile("data", fileext = ".R")
  on.exit(unlink(scratch))
  write_utf8(vapply(names(data), function(name) as_dump(name, data[[name]]), ""), scratch)
  options <- list(
    data = scratch, monitor = monitor, chains = n.chains, draws = draws, jobs = n.cores, full = TRUE,
    seed = if (is.null(seed)) sample.int(.Machine$integer.max, 1) else round(abs(seed))
  )
  arguments <- c("sample", model$path, as_options(utils::modifyList(options, list(...))))
  answer <- run_program(arguments, if (model$path == "-") model$text, structure("data", names = scratch))

  result <- as_jags_result(answer, if (is.character(codaOnly)) codaOnly)
  result$mcmc.info <- list(
    n.chains = answer$chains, n.adapt = answer$warmup, sufficient.adapt = TRUE, n.iter = answer$draws, n.burnin = 0,
    n.thin = 1, n.samples = answer$chains * answer$draws,
    elapsed.mins = round(as.numeric(difftime(Sys.time(), began, units = "mins")), 3)
  )
  more <- list(
    pD = if (DIC) answer$p_dic, DIC = if (DIC) answer$dic, data = if (store.data) data,
    modfile = if (model$path == "-") answer$name else model$path, parameters = names(result$sims.list),
    run.date = began, parallel = parallel, bugs.format = bugs.format, calc.DIC = FALSE,
    msmodel = answer[setdiff(names(answer), c("samples", "covariance"))]
  )
  structure(c(result, Filter(Negate(is.null), more)), class = c("msmodel_jags", "jagsUI"))
}

print.msmodel_jags <- function(x, ...) {
  cat(x$msmodel$text, "\n", sep = "")
  invisible(x)
}

summary.msmodel_jags <- function(object, ...) object$summary

plot.msmodel_jags <- function(x, ...) {
  if (!requireNamespace("coda", quietly = TRUE)) fail("traces are drawn by the package coda, which is not installed")
  plot(x$samples, ...)
}

update.msmodel_jags <- function(object, ...) fail("the chains cannot be continued; call `ms_jags` with a larger `n.iter`")

explain_once <- function() {
  if (isTRUE(said_once$jags)) {
    return()
  }
  said_once$jags <- TRUE
  message(
    "ms_jags finds its own starting values, so `inits` is not used. Each chain has a warm-up of its own, and then as\n",
    "many draws as JAGS would keep, (n.iter - n.burnin) / n.thin, with none thinned away; 1,000 are usually plenty.\n",
    "Latent states are summed out, so `deviance` is not monitored, and DIC and pD are not JAGS's."
  )
}

# jagsUI also takes the names of variables.
named_data <- function(data, caller) {
  if (is.null(names(data)) && length(data) && all(vapply(data, is.character, NA))) {
    data <- mget(unlist(data), caller, inherits = TRUE)
  }
  if (!is.list(data) || (length(data) && (is.null(names(data)) || !all(nzchar(names(data)))))) {
    fail("`data` is a list in which everything has a name")
  }
  data
}

# A file, a connection, the text itself, an R function, or what `nimbleCode` returns.
bugs_model <- function(model) {
  if (is.character(model) && length(model) == 1 && !grepl("{", model, fixed = TRUE)) {
    if (!file.exists(model)) fail("there is no model file ", model)
    return(list(path = path.expand(model), text = readLines(model, warn = FALSE)))
  }
  written <- function(code) deparse(code, width.cutoff = 500, control = "digits17")
  text <- if (inherits(model, "connection")) {
    readLines(model, warn = FALSE)
  } else if (is.function(model)) {
    c("function()", written(body(model)))
  } else if (is.call(model)) {
    c("nimbleCode(", written(model), ")")
  } else if (is.character(model)) {
    model
  } else {
    fail("`model.file` is the name of a file, a connection, a function, or the text of a model")
  }
  list(path = "-", text = text)
}

# JAGS only warns of a name that the model does not have.
nodes_in <- function(wanted, text) {
  code <- gsub("#[^\n]*", "", text, useBytes = TRUE)
  words <- unlist(strsplit(code, "[^A-Za-z0-9._]+", useBytes = TRUE))
  known <- sub("\\[.*", "", wanted) %in% words
  absent <- setdiff(wanted[!known], "deviance")
  if (length(absent)) warning("the model has no ", paste(absent, collapse = ", "), " to monitor", call. = FALSE)
  unique(wanted[known])
}

# As `dump` would write it, with every digit. What is not numbers is an error only if the model uses it.
as_dump <- function(name, value) {
  if (is.data.frame(value)) value <- data.matrix(value)
  if (is.factor(value)) value <- as.integer(value)
  if (!is.numeric(value) && !is.logical(value)) {
    return(sprintf("`%s` <- NULL", name))
  }
  numbers <- paste(as_text(as.vector(value)), collapse = ",")
  shape <- paste(if (is.null(dim(value))) length(value) else dim(value), collapse = ",")
  if (length(value)) sprintf("`%s` <- structure(c(%s), dim = c(%s))", name, numbers, shape) else sprintf("`%s` <- c()", name)
}

as_jags_result <- function(answer, coda_only) {
  estimates <- answer$estimates
  labels <- estimates$name
  names(answer$samples) <- gsub(" ", "", names(answer$samples), fixed = TRUE)
  # The program leaves out the draws of a value that never moves.
  draws <- vapply(seq_along(labels), function(n) {
    moving <- answer$samples[[labels[n]]]
    if (is.null(moving)) rep(as.numeric(estimates$mean[n]), answer$chains * answer$draws) else as.numeric(t(moving))
  }, numeric(answer$chains * answer$draws))
  colnames(draws) <- labels
  chain <- rep(seq_len(answer$chains), each = answer$draws)
  samples <- lapply(seq_len(answer$chains), function(one) {
    structure(draws[chain == one, , drop = FALSE], mcpar = c(1, answer$draws, 1), class = "mcmc")
  })

  means <- colMeans(draws)
  quantiles <- t(apply(draws, 2, stats::quantile, c(0.025, 0.25, 0.5, 0.75, 0.975), na.rm = TRUE))
  summary <- cbind(
    mean = means, sd = apply(draws, 2, stats::sd), quantiles,
    Rhat = as.numeric(estimates$rhat), n.eff = round(as.numeric(estimates$ess)),
    overlap0 = quantiles[, 1] <= 0 & quantiles[, 5] >= 0, f = colMeans(sweep(draws >= 0, 2, means >= 0, "=="))
  )
  variable <- sub("\\[.*", "", labels)
  columns <- split(seq_along(labels), factor(variable, unique(variable)))
  statistics <- lapply(colnames(summary), function(statistic) {
    lapply(columns, function(own) in_cells(summary[own, statistic], labels[own]))
  })
  names(statistics) <- sub("^(.*)%$", "q\\1", colnames(summary))
  statistics$overlap0 <- lapply(statistics$overlap0, `==`, 1)
  c(
    list(sims.list = lapply(columns, function(own) in_cells(draws[, own], labels[own], nrow(draws)))),
    statistics,
    list(summary = summary[!variable %in% coda_only, , drop = FALSE], samples = structure(samples, class = "mcmc.list"))
  )
}

# Values labelled `psi[1,2]` in an array of that shape, after a first dimension of `draws`. Other cells are NA.
in_cells <- function(values, labels, draws = NULL) {
  if (length(labels) == 1) {
    return(unname(values))
  }
  indices <- do.call(rbind, lapply(strsplit(gsub(".*\\[|\\]", "", labels), ","), as.integer))
  shape <- apply(indices, 2, max)
  cells <- matrix(NA_real_, max(draws, 1), prod(shape))
  cells[, 1 + (indices - 1) %*% cumprod(c(1, shape))[seq_along(shape)]] <- values
  array(cells, c(draws, shape))
}
