# R's values as the program's options, files and lines of a spec.

# `chat = 2` is `--chat=2`, `average = TRUE` is `--average`, and `given = c(p = 0.3)` is `--given=p=0.3`.
as_options <- function(options) {
  if (length(options) && (is.null(names(options)) || !all(nzchar(names(options))))) {
    fail("name each option and formula, as in `chat = 2` or `phi = ~ sex`")
  }
  unlist(Map(as_option, names(options), options), use.names = FALSE)
}

as_option <- function(name, value) {
  flag <- paste0("--", gsub("[_.]", "-", name))
  if (isTRUE(value)) {
    return(flag)
  }
  if (isFALSE(value) || !length(value)) {
    return(NULL)
  }
  if (!is.null(names(value))) {
    value <- paste0(names(value), "=", vapply(value, function(one) paste(as_text(one), collapse = ","), ""))
  } else if (is.numeric(value) || flag == "--figure-format") {
    value <- paste(as_text(value), collapse = ",")
  }
  paste0(flag, "=", value)
}

# A number keeps all its digits, but no more than it needs.
as_text <- function(values) {
  if (is.logical(values)) values <- as.integer(values)
  if (!is.numeric(values)) {
    return(as.character(values))
  }
  text <- sprintf("%.15g", as.double(values))
  inexact <- which(suppressWarnings(as.numeric(text)) != values)
  text[inexact] <- sprintf("%.17g", values[inexact])
  replace(text, is.na(values), NA)
}

write_frame <- function(frame, path) {
  simulated <- isTRUE(attr(frame, "simulated"))
  # A matrix held in one column becomes a column for each of its own.
  columns <- lapply(frame, function(column) if (is.matrix(column)) unclass(column) else column)
  frame <- do.call(data.frame, c(columns, check.names = FALSE))
  in_quotes <- function(text) paste0('"', gsub('"', '""', enc2utf8(text), fixed = TRUE), '"')
  cells <- lapply(frame, function(column) {
    text <- as_text(column)
    ifelse(is.na(text), "NA", if (is.numeric(column)) text else in_quotes(text))
  })
  rows <- if (nrow(frame)) do.call(paste, c(unname(cells), sep = ","))
  # The last line keeps what a file would lose: which columns are factors or text, and the order of the levels.
  types <- list(
    factors = lapply(Filter(is.factor, frame), function(column) I(levels(column))),
    text = I(names(Filter(is.character, frame))),
    from_r = TRUE,
    simulated = simulated
  )
  last <- paste("# data frame:", jsonlite::toJSON(types, auto_unbox = TRUE))
  write_utf8(c(paste(in_quotes(names(frame)), collapse = ","), rows, last), path)
}

# A name or a level as the language writes it.
as_label <- function(text) {
  if (any(grepl("[\"\n]", text))) fail("a name or level cannot hold a quote or a new line: ", text[1])
  ifelse(grepl("^[[:alpha:]_][[:alnum:]_]*$", text), text, paste0('"', text, '"'))
}

# `list(occasions = 1981:1987, series = list(mass = c("m1", "m2")))` as the lines in braces after a file's name.
as_read_lines <- function(read) {
  if (is.character(read) && is.null(names(read))) {
    return(read)
  }
  words <- function(values) paste(as_text(values), collapse = ", ")
  unlist(Map(function(name, value) {
    if (is.list(value)) paste(name, as_label(names(value)), "=", vapply(value, words, "")) else paste(name, words(value))
  }, names(read), read), use.names = FALSE)
}

# Structures whose data are a table of counts, and not histories.
counted_structures <- c("n_mixture", "royle_nichols")

# The whole spec for `use`.
standard_spec <- function(use, read) {
  if (!is.character(use) || length(use) != 1) fail("`use` names one structure, as in `use = \"cjs\"`")
  lines <- as_read_lines(read)
  kind <- if (use %in% counted_structures) "table" else "histories"
  c(paste0(kind, ' "data" { ', paste(lines, collapse = "; "), " }"), paste("use", use), paste("model", use, "{}"))
}
