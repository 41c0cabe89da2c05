# The program's JSON as an R object, and R's usual functions on it.

word_lists <- c(
  "warnings", "errors", "advice", "reused", "without", "added", "with_effects", "lagged", "integrated", "likelihood"
)
main_tables <- c(
  check = "files", fit = "estimates", sample = "estimates", rank = "models", gof = "tests", compare = "tests",
  decode = "animals", project = "summary", study = "models"
)

as_result <- function(answer, asked) {
  if (is.null(asked$hashes)) asked[c("hashes", "warned")] <- list(answer$hashes, as.character(answer$warnings))
  for (name in names(answer)) {
    if (is.data.frame(answer[[name]])) {
      answer[[name]] <- as_table(answer[[name]])
    } else if (identical(answer[[name]], list())) {
      answer[[name]] <- if (name %in% word_lists) character() else data.frame()
    }
  }
  if (answer$command == "rank") {
    answer$fits <- lapply(answer$fits, as_result, asked)
    answer$best <- answer$fits[[answer$best$name]]
  }
  structure(answer, class = c(paste0("msmodel_", answer$command), "msmodel"), request = asked)
}

# Each index gets a column of its own, in the place of `at`.
as_table <- function(records) {
  # Body weight is a common covariate, and `curve$weight` must not give the models' weight in its place.
  if ("weight" %in% names(records[["at"]])) names(records)[names(records) == "weight"] <- "model_weight"
  columns <- list()
  for (name in names(records)) {
    column <- records[[name]]
    if (name %in% c("at", "scenario")) {
      for (index in if (is.data.frame(column)) names(column)) {
        columns[[if (index %in% c(names(records), names(columns))) paste0(index, "_") else index]] <- column[[index]]
      }
    } else if (is.logical(column) && all(is.na(column))) {
      columns[[name]] <- if (name == "flag") as.character(column) else as.numeric(column)
    } else {
      columns[[name]] <- column
    }
  }
  structure(columns, class = "data.frame", row.names = seq_len(nrow(records)))
}

# A ranking answers for its best model.
one_model <- function(object, what, commands = c("fit", "sample")) {
  if (object$command == "rank") object <- object$best
  if (!object$command %in% commands) {
    fail("only the results of ", paste0("`ms_", commands, "`", collapse = " and "), " have ", what)
  }
  object
}

coefficient_table <- function(object) {
  table <- one_model(object, "coefficients")$coefficients
  if (nrow(table)) rownames(table) <- make.unique(paste0(table$name, ":", table$term))
  table
}

point_estimates <- function(table) as.numeric(if ("mean" %in% names(table)) table[["mean"]] else table[["estimate"]])

# A ranking's estimates would push its table off the screen, so they wait for `summary`.
print.msmodel <- function(x, ...) {
  cat(if (x$command == "rank") strsplit(x$text, "\n\n", fixed = TRUE)[[1]][1] else x$text, "\n", sep = "")
  invisible(x)
}

as.data.frame.msmodel <- function(x, row.names = NULL, optional = FALSE, ..., table = main_tables[[x$command]]) {
  found <- x[[table]]
  if (is.null(found) && x$command == "rank") found <- x$best[[table]]
  if (!is.data.frame(found)) {
    fail("this result has no table `", table, "`; it has ", toString(names(Filter(is.data.frame, unclass(x)))))
  }
  found
}

summary.msmodel <- function(object, ...) {
  coefficients <- if (object$command %in% c("fit", "sample", "rank")) coefficient_table(object)
  coefficients <- coefficients[setdiff(names(coefficients), c("name", "term"))]
  structure(list(result = object, coefficients = coefficients, warnings = object$warnings), class = "summary.msmodel")
}

print.summary.msmodel <- function(x, ...) {
  cat(x$result$text, "\n", sep = "")
  if (NROW(x$coefficients) && !grepl("\nCoefficients", x$result$text, fixed = TRUE)) {
    cat("\nCoefficients of ", one_model(x$result)$name, ", on the link scale\n", sep = "")
    print(Filter(function(column) !all(is.na(column)), x$coefficients), digits = 4)
  }
  if (length(x$warnings)) cat("\nWarnings\n", paste0("  ", x$warnings, "\n"), sep = "")
  invisible(x)
}

coef.msmodel <- function(object, ...) {
  table <- coefficient_table(object)
  stats::setNames(point_estimates(table), rownames(table))
}

vcov.msmodel <- function(object, ...) {
  labels <- names(coef(object))
  values <- as.numeric(unlist(one_model(object)$covariance))
  matrix(values, length(labels), length(labels), dimnames = list(labels, labels))
}

# The program gives 95% intervals. Others come from the covariance, by R's own default method.
confint.msmodel <- function(object, parm, level = 0.95, ...) {
  table <- coefficient_table(object)
  if (missing(parm)) parm <- rownames(table)
  if (level != 0.95) {
    return(stats::confint.default(one_model(object, "intervals at other levels than 0.95", "fit"), parm, level))
  }
  ends <- matrix(c(table$lower, table$upper), ncol = 2, dimnames = list(rownames(table), c("2.5 %", "97.5 %")))
  ends[parm, , drop = FALSE]
}

logLik.msmodel <- function(object, ...) {
  fit <- one_model(object, "a maximised likelihood", "fit")
  structure(-fit$minus2loglik / 2, df = fit$k, nobs = fit$sample_size, class = "logLik")
}

nobs.msmodel <- function(object, ...) one_model(object, "a sample size", "fit")$sample_size

predict.msmodel <- function(object, newdata = NULL, parameter = NULL, ...) {
  one_model(object, "predictions")
  if (...length()) {
    fail("`predict` takes only `newdata` and `parameter`; it gives real values, with their errors and 95% intervals")
  }
  asked <- request_of(object)
  asked$options$full <- asked$command != object$command
  if (is.null(newdata) && object$command != "rank") {
    table <- object$estimates
  } else if (is.null(newdata)) {
    asked$options$average <- TRUE
    table <- as_table(again(asked)$averaged)
  } else {
    if (!"Time" %in% names(asked$options[["data"]])) {
      if (is.character(newdata)) newdata[newdata == "Time"] <- rmark_variables[["Time"]]
      if (is.list(newdata)) names(newdata)[names(newdata) == "Time"] <- rmark_variables[["Time"]]
    }
    asked$options$predict <- newdata
    answer <- again(asked)
    # One model of a ranking is asked for through the ranking, which knows how it was made.
    table <- if (asked$command == object$command) answer$predictions else answer$fits[[object$name]]$predictions
    if (is.null(table)) fail("posteriors are not averaged; predict from one of this ranking's `fits`")
    table <- as_table(table)
  }
  table <- rows_of(table, parameter)
  along <- if (is.character(newdata)) trimws(sub("=.*", "", newdata)) else names(newdata)
  structure(table, class = c("msmodel_prediction", "data.frame"), along = along)
}

rows_of <- function(table, parameter) {
  if (is.null(parameter)) {
    return(table)
  }
  if (!all(parameter %in% table$name)) {
    fail("there is no `", setdiff(parameter, table$name)[1], "` here; there are ", toString(unique(table$name)))
  }
  table <- table[table$name %in% parameter, , drop = FALSE]
  rownames(table) <- NULL
  table[!names(table) %in% index_columns(table) | vapply(table, function(column) !all(is.na(column)), NA)]
}

# The indices stand between the name and the numbers.
index_columns <- function(table) {
  setdiff(names(table)[seq_len(min(match(c("estimate", "mean"), names(table)), na.rm = TRUE) - 1)], "name")
}

chain_draws <- function(object) {
  samples <- one_model(object, "draws", "sample")$samples
  lapply(seq_len(nrow(samples[[1]])), function(chain) vapply(samples, function(own) own[chain, ], samples[[1]][1, ] + 0))
}

as.matrix.msmodel <- function(x, ...) do.call(rbind, chain_draws(x))

as.mcmc.list.msmodel <- function(x, ...) coda::mcmc.list(lapply(chain_draws(x), coda::mcmc))

as.mcmc.msmodel <- function(x, ...) coda::mcmc(as.matrix(x))
