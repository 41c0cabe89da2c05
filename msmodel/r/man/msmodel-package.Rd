\name{msmodel-package}
\alias{msmodel-package}
\alias{msmodel}
\docType{package}
\title{Survival, movement and abundance from marked animals and counts}
\description{
  Runs the \command{msmodel} program on data frames and R formulas. All the statistics are done by that program, so
  the numbers are those of its command line. Start at \code{\link{ms_fit}}.
}
\section{Finding the program}{
  It is looked for in \code{getOption("msmodel.command")}, then in the environment variable \env{MSMODEL}, then on
  the \env{PATH}. The option may have several words, as in \code{c("python", "-m", "msmodel")}. To install the
  program, run \command{python -m pip install .} in a clone of msmodel, with Python 3.11 or later.
}
\section{Errors and warnings}{
  Every error has the class \code{msmodel_error}, and one of \code{msmodel_input_error} (the spec, data or options are
  at fault), \code{msmodel_run_error} and \code{msmodel_not_found}. Warnings have the class \code{msmodel_warning}.
  Where the program names a place, the condition has \code{file}, \code{line} and \code{column}; for a data frame it
  has \code{row} too.
}
