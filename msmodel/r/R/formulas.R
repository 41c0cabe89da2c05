# R formulas as statements of a spec. `phi = ~ sex + Time, p = list(~ 1, ~ time)` becomes
# `models { phi: sex + elapsed; p: 1 | time }`.

# RMark's numeric forms of its design variables.
rmark_variables <- c(Time = "elapsed", Age = "linear(age)", Cohort = "linear(cohort)")
rmark_states <- c(stratum = "from", tostratum = "to")
design_factors <- c("time", "age", "cohort", "group", "from", "to", "visit", "part", names(rmark_states))

is_formula <- function(value) inherits(value, "formula")

holds_formulas <- function(value) {
  is_formula(value) || (is.list(value) && !is.data.frame(value) && any(vapply(value, holds_formulas, NA)))
}

# For each parameter, a list of right-hand sides. RMark's `list(formula = ~ sex)` is one of them.
formula_choices <- function(given) {
  choices <- list()
  for (place in seq_along(given)) {
    name <- c(names(given)[place], "")[1]
    for (formula in flat_formulas(given[[place]], name)) {
      own <- if (length(formula) == 3) deparse1(formula[[2]]) else name
      if (!nzchar(own)) fail("say whose formula `", deparse1(formula), "` is, as in `phi = ", deparse1(formula), "`")
      if (nzchar(name) && own != name) fail("`", name, "` is given a formula for `", own, "`")
      choices[[own]] <- c(choices[[own]], list(formula[[length(formula)]]))
    }
  }
  choices
}

flat_formulas <- function(value, name) {
  if (is_formula(value)) {
    return(list(value))
  }
  if (!is.list(value)) {
    fail("`", name, "` takes only formulas; fix a value with `add = \"fix ", name, " = 1 at time(3)\"`")
  }
  do.call(c, lapply(unname(value), flat_formulas, name))
}

# With `named`, even one formula for each parameter goes in a `models` block, which names the model for them.
# A table of counts has no occasions, so there `Time` can only be a column.
formula_statements <- function(choices, data, named, use = NULL) {
  context <- new.env()
  context$has_occasions <- if (is.null(use)) any(c("ch", "history") %in% names(data)) else !use %in% counted_structures
  context$hidden <- hiding_time(choices, data)
  context$data <- if (is.data.frame(data)) data
  texts <- vapply(names(choices), function(name) {
    context$parameter <- as_label(name)
    context$candidates <- length(choices[[name]])
    paste(vapply(choices[[name]], formula_text, "", context), collapse = " | ")
  }, "")
  lines <- paste0(as_label(names(choices)), ": ", texts)
  if (named || any(lengths(choices) > 1)) lines <- paste("models {", paste(lines, collapse = "; "), "}")
  c(unique(context$definitions), lines)
}

formula_text <- function(side, context) {
  if (!needs_expanding(side)) {
    return(term_text(side, context))
  }
  expanded <- stats::terms(stats::as.formula(call("~", side)), keep.order = TRUE)
  terms <- lapply(attr(expanded, "term.labels"), str2lang)
  if (!is.null(attr(expanded, "offset"))) fail("`offset()` is not supported; write the parameter as an expression")
  # A spec's formula always has an intercept, which changes nothing if a term of factors covers it anyway.
  if (!attr(expanded, "intercept") && !any(vapply(terms, is_of_factors, NA, context))) {
    fail("`", deparse1(side), "` has no intercept and no term of factors alone; write it as an expression in the spec")
  }
  if (length(terms)) paste(vapply(terms, term_text, "", context), collapse = " + ") else "1"
}

operator_of <- function(term) if (is.call(term)) sub("^.+::", "", deparse1(term[[1]], backtick = FALSE)) else ""

# Whether it has operators that only R's formulas have.
needs_expanding <- function(term) {
  operator <- operator_of(term)
  if (operator %in% c("+", ":", "*", "(")) {
    return(any(vapply(as.list(term)[-1], needs_expanding, NA)))
  }
  operator %in% c("-", "/", "^", "%in%", "offset") || identical(term, 0)
}

is_of_factors <- function(term, context) {
  if (operator_of(term) == ":") {
    return(is_of_factors(term[[2]], context) && is_of_factors(term[[3]], context))
  }
  if (!is.name(term)) {
    return(operator_of(term) %in% c("factor", "as.factor"))
  }
  column <- context$data[[as.character(term)]]
  if (is.null(column)) as.character(term) %in% design_factors else is.factor(column) || is.character(column)
}

term_text <- function(term, context) {
  if (is.character(term)) {
    return(term)
  }
  if (is.name(term)) {
    return(variable_text(as.character(term), context))
  }
  operator <- operator_of(term)
  inner <- function(place) term_text(term[[place]], context)
  switch(operator,
    "+" = ,
    "*" = if (length(term) == 2) inner(2) else paste(inner(2), operator, inner(3)),
    ":" = paste0(inner(2), ":", inner(3)),
    "(" = if (operator_of(term[[2]]) %in% c("|", "||")) inner(2) else paste0("(", inner(2), ")"),
    "||" = ,
    "|" = random_text(term, context),
    "I" = defined_term(term, context),
    "as.factor" = paste0("factor(", expression_text(term[[2]], context), ")"),
    "ns" = paste0("spline(", expression_text(term[[2]], context), ", ", single_argument(term, "df"), ")"),
    "poly" = paste0("poly(", expression_text(term[[2]], context), ", ", single_argument(term, "degree"), ")"),
    expression_text(term, context)
  )
}

# `factor(plot)` shows in a model's name that numbers are levels.
variable_text <- function(name, context) {
  if (is.null(context$data[[name]]) && name %in% names(rmark_states)) {
    return(rmark_states[[name]])
  }
  if (is_trend(name, context)) {
    return(rmark_variables[[name]])
  }
  column <- context$data[[name]]
  levels <- if (is.factor(column) || is.character(column)) stats::na.omit(unique(as.character(column)))
  is_numbered <- length(levels) && !anyNA(suppressWarnings(as.numeric(levels)))
  if (is_numbered) paste0("factor(", column_text(name, context), ")") else column_text(name, context)
}

is_trend <- function(name, context) {
  name %in% names(rmark_variables) && (is.null(context$data[[name]]) || (name == "Time" && context$has_occasions))
}

column_text <- function(name, context) as_label(if (name %in% context$hidden) set_aside(name) else name)

set_aside <- function(name) paste0(name, "_column")

# `Time` is written `elapsed`, so a column of that name, in any case, has to make way for it.
hiding_time <- function(choices, data) {
  uses_time <- is.data.frame(data) && "Time" %in% unlist(lapply(unlist(choices), all.vars))
  if (uses_time) names(data)[tolower(names(data)) == "elapsed"] else character()
}

# `(1 + x | site)` is an effect and a slope for each site, which are correlated unless the bar is doubled.
random_text <- function(term, context) {
  index <- expression_text(term[[3]], context)
  inside <- stats::terms(stats::as.formula(call("~", term[[2]])), keep.order = TRUE)
  slopes <- lapply(attr(inside, "term.labels"), str2lang)
  if (any(vapply(slopes, is_of_factors, NA, context))) {
    fail("a factor cannot stand before the bar of `(", deparse1(term), ")`; give it a column of 0 and 1")
  }
  prefixes <- c(if (attr(inside, "intercept")) "", sprintf("%s:", vapply(slopes, term_text, "", context)))
  if (!length(prefixes)) fail("`(", deparse1(term), ")` has no effect in it")
  if (length(prefixes) > 1 && operator_of(term) == "|") {
    if (context$candidates > 1) {
      fail("`(", deparse1(term), ")` cannot be one of several candidates; fit it alone, or write `||` for `|`")
    }
    context$definitions <- c(context$definitions, paste("correlate", context$parameter, "over", index))
  }
  paste0(prefixes, "random(", index, ")", collapse = " + ")
}

single_argument <- function(term, name) {
  if (length(term) != 3 || !is.numeric(term[[3]]) || !c(names(term)[3], "")[1] %in% c("", name)) {
    fail("`", deparse1(term), "` takes a covariate and its `", name, "`, and nothing else")
  }
  term[[3]]
}

# `I(wing^2)` is the definition `"I(wing^2)" = wing ^ 2`, and then that name.
defined_term <- function(term, context) {
  name <- as_label(deparse1(term))
  context$definitions <- c(context$definitions, paste(name, "=", expression_text(term[[2]], context)))
  name
}

expression_text <- function(term, context) {
  if (is.name(term)) {
    name <- as.character(term)
    return(if (name == "Time" && is_trend(name, context)) rmark_variables[[name]] else column_text(name, context))
  }
  if (!is.call(term)) {
    return(if (is.character(term)) as_label(term) else as_text(term))
  }
  if (!is.null(names(term))) fail("`", deparse1(term), "` cannot have named arguments here")
  operator <- operator_of(term)
  parts <- vapply(as.list(term)[-1], expression_text, "", context)
  if (operator %in% c("(", "I")) {
    return(paste0("(", parts, ")"))
  }
  if (operator %in% c("+", "-", "*", "/", "^")) {
    return(if (length(parts) == 1) paste0(operator, parts) else paste(parts[1], operator, parts[2]))
  }
  if (operator == ":") {
    return(paste(parts, collapse = ".."))
  }
  if (make.names(operator) != operator) {
    fail("`", operator, "` is not supported in a formula; add a column to the data, or use a selector such as `age(0)`")
  }
  paste0(operator, "(", paste(parts, collapse = ", "), ")")
}
