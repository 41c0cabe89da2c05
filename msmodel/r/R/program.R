# Finding and running the msmodel program, and what it says as R conditions.

find_program <- function() {
  command <- getOption("msmodel.command", Sys.getenv("MSMODEL", "msmodel"))
  found <- Sys.which(path.expand(command[1]))
  if (!nzchar(found)) {
    fail(
      "cannot find the program `", command[1], "`.\n",
      "Install it with Python 3.11 or later: in a clone of msmodel, run `python -m pip install .`\n",
      "If it is installed but not on R's PATH, say where it is:\n",
      "  options(msmodel.command = \"/path/to/bin/msmodel\")",
      class = "msmodel_not_found"
    )
  }
  c(unname(found), command[-1])
}

# `spec` is text for standard input. `names` maps temporary files to what the user knows them as.
run_program <- function(arguments, spec = NULL, names = character()) {
  command <- find_program()
  files <- c(input = tempfile(), output = tempfile(), messages = tempfile())
  before <- Sys.getenv("PYTHONIOENCODING", NA)
  on.exit({
    unlink(files)
    if (is.na(before)) Sys.unsetenv("PYTHONIOENCODING") else Sys.setenv(PYTHONIOENCODING = before)
  })
  Sys.setenv(PYTHONIOENCODING = "utf-8")
  write_utf8(as.character(spec), files[["input"]])
  status <- system2(
    command[1], shQuote(c(command[-1], arguments, "--json")),
    stdin = files[["input"]], stdout = files[["output"]], stderr = files[["messages"]]
  )
  lines <- read_utf8(files[["messages"]])
  # These are only news, so they must not stop a script under `options(warn = 2)`.
  is_news <- grepl("^(note: compiling|wrote )", lines)
  for (line in lines[is_news]) message(line)
  said <- read_messages(lines[!is_news], names)
  is_error <- vapply(said, function(one) one$severity == "error", NA)
  # A ranking in which some models failed still has a result, whatever the status.
  if (file.size(files[["output"]]) == 0) {
    stop_with(said, is_error, status)
  }
  for (one in said) warning(as_condition(one, c("msmodel_warning", "warning")))
  jsonlite::fromJSON(paste(read_utf8(files[["output"]]), collapse = "\n"))
}

# The warnings come first, since they may explain the error.
stop_with <- function(said, is_error, status) {
  for (one in said[!is_error]) warning(as_condition(one, c("msmodel_warning", "warning")))
  if (!any(is_error)) {
    fail("msmodel ended with status ", status, " and no result", class = "msmodel_run_error")
  }
  errors <- said[is_error]
  first <- errors[[1]]
  first$message <- paste(vapply(errors, function(one) one$message, ""), collapse = "\n")
  stop(as_condition(first, c(if (status == 2) "msmodel_input_error" else "msmodel_run_error", "msmodel_error", "error")))
}

# A message begins `file:line:column: error: ` or `warning: `, and the lines under it show the place.
read_messages <- function(lines, names) {
  lines <- lines[nzchar(lines) & !grepl("^(Usage: msmodel|Try 'msmodel)", lines)]
  for (path in base::names(names)) lines <- gsub(path, names[[path]], lines, fixed = TRUE)
  # The program's `--sample-size` is `sample_size` here.
  unknown <- startsWith(lines, "Error: No such option")
  lines[unknown] <- gsub("-", "_", gsub("--", "", lines[unknown]))
  heading <- "^(?:(\\S.*?)(?::([0-9]+))?(?::([0-9]+))?: )??([Ee]rror|warning): (.*)$"
  begins <- grepl(heading, lines, perl = TRUE) | seq_along(lines) == 1
  lapply(unname(split(lines, cumsum(begins))), function(own) {
    parts <- regmatches(own[1], regexec(heading, own[1], perl = TRUE))[[1]]
    if (!length(parts)) {
      severity <- if (startsWith(own[1], "Traceback")) "error" else "warning"
      return(list(severity = severity, message = paste(own, collapse = "\n")))
    }
    one <- list(severity = tolower(parts[5]), file = parts[2], line = as.integer(parts[3]), column = as.integer(parts[4]))
    place <- paste(parts[2:4][nzchar(parts[2:4])], collapse = ":")
    if (one$file %in% names && !is.na(one$line)) {
      one$row <- one$line - 1L
      place <- if (one$row > 0) paste0(one$file, ", row ", one$row) else one$file
      own <- sub("^ *[0-9]+ [|]", "      |", own)
    }
    one$message <- paste(c(paste0(place, if (nzchar(place)) ": ", parts[6]), own[-1]), collapse = "\n")
    one
  })
}

as_condition <- function(said, class) {
  said$severity <- NULL
  structure(c(said, list(call = NULL)), class = c(class, "condition"))
}

fail <- function(..., class = "msmodel_input_error") {
  stop(as_condition(list(message = paste0(...)), c(class, "msmodel_error", "error")))
}

read_utf8 <- function(path) readLines(path, encoding = "UTF-8", warn = FALSE)

write_utf8 <- function(lines, path) writeLines(enc2utf8(lines), path, useBytes = TRUE)
