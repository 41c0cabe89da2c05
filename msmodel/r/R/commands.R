# One function for each command of the program.

ms_check <- function(spec = NULL, data = NULL, ...) analyse(request("check", spec, data, ...))
ms_fit <- function(spec = NULL, data = NULL, ...) analyse(request("fit", spec, data, ...))
ms_rank <- function(spec = NULL, data = NULL, ...) analyse(request("rank", spec, data, ...))
ms_sample <- function(spec = NULL, data = NULL, ...) analyse(request("sample", spec, data, ...))
ms_gof <- function(spec = NULL, data = NULL, ...) analyse(request("gof", spec, data, ...))
ms_compare <- function(spec = NULL, data = NULL, ...) analyse(request("compare", spec, data, ...))
ms_decode <- function(spec = NULL, data = NULL, ...) analyse(request("decode", spec, data, ...))
ms_project <- function(spec = NULL, data = NULL, ...) analyse(request("project", spec, data, ...))
ms_study <- function(spec = NULL, data = NULL, ...) analyse(request("study", spec, data, ...))

ms_simulate <- function(spec = NULL, data = NULL, ...) {
  frames <- lapply(send(request("simulate", spec, data, ...))$files, structure, simulated = TRUE)
  if (length(frames) == 1) frames[[1]] else frames
}

ms_code <- function(spec = NULL, data = NULL, ...) invisible(send(request("code", spec, data, ...))$code)

ms_new <- function(name = NULL, data = NULL, ...) {
  if (is.data.frame(data)) fail("a spec can name only a file; save the data first, or see `use` in ?ms_fit")
  answer <- run_program(c("new", name, as_options(list(data = data, ...))))
  if (is.null(answer$spec)) unlist(answer$library) else answer$spec
}

ms_import <- function(files, ...) run_program(c("import", path.expand(files), as_options(list(...))))$spec

ms_residency <- function(maps = NULL, ...) {
  if (!is.character(maps) && !is.null(maps)) fail("`maps` are the names of files")
  maps <- paste0(names(maps), if (!is.null(names(maps))) "=", path.expand(as.character(maps)))
  run_program(c("residency", maps, as_options(list(...))))$residency
}

ms_report <- function(run, ...) {
  if (inherits(run, "msmodel")) {
    asked <- request_of(run)
    if (!dir.exists(asked$options$out)) again(asked)
    run <- asked$options$out
  }
  run_program(c("report", path.expand(run), as_options(list(...))))$report
}

# What to write in place of the arguments of RMark's `mark` and `process.data`.
rmark_arguments <- c(
  model.parameters = "give each formula by its name, as in `phi = ~ sex, p = ~ time`",
  groups = "leave it out, since any factor of the data can stand in a formula",
  begin.time = "label the occasions, as in `read = list(occasions = 1981:1987)`",
  time.intervals = "write `read = list(intervals = c(1, 2, 1))`",
  initial.ages = "name a column of ages at first capture, as in `read = list(age = \"first_age\")`"
)

# All that a command needs, data frames included, so that a result can run it again in a later session.
request <- function(.command, spec, data, ..., use = NULL, read = NULL, formulas = NULL) {
  if (is.data.frame(spec) || is.matrix(spec) || (!is.null(use) && is.null(data))) {
    data <- spec
    spec <- NULL
  }
  if (is.matrix(data)) data <- as.data.frame(data)
  given <- c(list(...), formulas)
  for (name in intersect(names(list(...)), names(rmark_arguments))) {
    fail("`", name, "` is RMark's; here, ", rmark_arguments[[name]])
  }
  is_model <- vapply(given, holds_formulas, NA)
  choices <- formula_choices(given[is_model])
  options <- given[!is_model]
  check_request(.command, spec, data, use, read, choices)
  if (!is.null(use)) spec <- standard_spec(use, read)
  if (length(choices)) options$add <- c(options[["add"]], formula_statements(choices, data, named = !is.null(use), use))
  for (name in hiding_time(choices, data)) names(data)[names(data) == name] <- set_aside(name)
  options$data <- data
  list(command = .command, spec = spec, options = options, folder = getwd())
}

check_request <- function(command, spec, data, use, read, choices) {
  if (holds_formulas(spec) || holds_formulas(data)) {
    fail("R took a formula for `spec` or `data`; give it as in `formulas = list(s = ~ time)`")
  }
  if (inherits(spec, "msmodel")) {
    fail("`ms_", command, "` takes a spec or data, not a result, as in `ms_compare(birds, use = \"cjs\", phi = list(~ 1, ~ sex))`")
  }
  if (is.null(spec) == is.null(use)) fail("give either a spec, or a structure such as `use = \"cjs\"`")
  if (!is.null(spec) && !is.character(spec)) fail("`spec` is the name of a file, or the text of a spec")
  if (!is.null(data) && !is.data.frame(data) && !is.character(data)) fail("`data` is a data frame, or a file's name")
  if (!is.null(use) && is.null(data)) fail("`use` needs `data`")
  if (!is.null(read) && is.null(use)) fail("`read` goes with `use`; a spec has these options after its file's name")
  if (any(lengths(choices) > 1) && !command %in% c("check", "rank", "compare", "study")) {
    fail("`ms_", command, "` takes one formula for each parameter; `ms_rank` takes lists of them")
  }
}

send <- function(asked) {
  scratch <- tempfile("msmodel")
  dir.create(scratch)
  here <- setwd(if (dir.exists(asked$folder)) asked$folder else ".")
  on.exit({
    setwd(here)
    unlink(scratch, recursive = TRUE)
  })
  names <- character()
  as_file <- function(value, name) {
    if (!is.data.frame(value)) {
      return(if (is.character(value)) path.expand(value) else value)
    }
    path <- file.path(normalizePath(scratch), paste0("frame", if (length(names)) length(names), ".csv"))
    write_frame(value, path)
    names[[path]] <<- name
    path
  }
  options <- asked$options
  for (name in intersect(c("data", "predict", "out", "export", "figures"), names(options))) {
    options[[name]] <- as_file(options[[name]], if (name == "predict") "newdata" else name)
  }
  tables <- options[["tables"]]
  options$tables <- NULL
  if (length(tables)) options$table <- Map(as_file, tables, names(tables))
  is_text <- length(asked$spec) > 1 || grepl("\n", asked$spec)
  arguments <- c(asked$command, if (is_text) "-" else path.expand(asked$spec), as_options(options))
  run_program(arguments, if (is_text) asked$spec, names)
}

# The run is always stored, so that `predict` and `ms_report` need not fit again.
analyse <- function(asked) {
  out <- asked$options[["out"]]
  asked$temporary <- is.null(out)
  asked$options$out <- if (is.null(out)) tempfile("msmodel_run") else out
  asked$options$full <- TRUE
  answer <- send(asked)
  asked$options$out <- normalizePath(asked$options$out, mustWork = FALSE)
  asked$options[c("export", "figures")] <- NULL
  as_result(answer, asked)
}

# The temporary folder of a result that was saved in an earlier session is gone.
request_of <- function(result) {
  asked <- attr(result, "request")
  if (asked$temporary) asked$options$out <- file.path(tempdir(), basename(asked$options$out))
  asked
}

# The same command with other options, without the warnings that were given the first time.
again <- function(asked) {
  answer <- withCallingHandlers(send(asked), msmodel_warning = function(condition) {
    words <- sub("^.*?: ", "", sub("(?s)\n.*", "", conditionMessage(condition), perl = TRUE), perl = TRUE)
    if (any(endsWith(asked$warned, words))) invokeRestart("muffleWarning")
  })
  if (!identical(answer$hashes, asked$hashes)) fail("the spec or the data have changed since this result was made")
  answer
}
