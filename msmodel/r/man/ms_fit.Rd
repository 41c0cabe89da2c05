\name{ms_fit}
\alias{ms_check}
\alias{ms_fit}
\alias{ms_rank}
\alias{ms_sample}
\alias{ms_gof}
\alias{ms_compare}
\alias{ms_decode}
\alias{ms_project}
\alias{ms_study}
\alias{ms_simulate}
\alias{ms_code}
\title{Fit, rank, sample and test models}
\description{
  Each function runs the command of its name. \code{ms_check} shows the data and the model as understood.
  \code{ms_fit} fits one model by maximum likelihood, \code{ms_rank} ranks several, and \code{ms_sample} samples one
  by MCMC. \code{ms_gof} tests the fit and \code{ms_compare} tests nested models. \code{ms_decode} gives hidden states,
  \code{ms_project} follows a cohort, \code{ms_simulate} simulates data, and \code{ms_study} simulates and refits.
  \code{ms_code} writes the likelihood as a Python module.
}
\usage{
ms_check(spec = NULL, data = NULL, ...)
ms_fit(spec = NULL, data = NULL, ...)
ms_rank(spec = NULL, data = NULL, ...)
ms_sample(spec = NULL, data = NULL, ...)
ms_gof(spec = NULL, data = NULL, ...)
ms_compare(spec = NULL, data = NULL, ...)
ms_decode(spec = NULL, data = NULL, ...)
ms_project(spec = NULL, data = NULL, ...)
ms_study(spec = NULL, data = NULL, ...)
ms_simulate(spec = NULL, data = NULL, ...)
ms_code(spec = NULL, data = NULL, ...)
}
\arguments{
  \item{spec}{The name of a spec file, or the text of a spec. With \code{use} there is none, and the data may come first.}
  \item{data}{A data frame or a file's name, in place of the spec's histories or first table. RMark's layout works as
    it is: a text column \code{ch}, perhaps \code{freq}, and covariates.}
  \item{...}{Formulas, named for their parameters, as in \code{phi = ~ sex + Time}. A list of formulas makes a
    candidate for each, crossed with those of the other parameters. Also:
    \describe{
      \item{\code{use}}{A standard structure, such as \code{"cjs"} or \code{"occupancy"}, in place of a spec.}
      \item{\code{read}}{With \code{use}, how to read the data, as in
        \code{list(occasions = 1981:1987, intervals = c(1, 2, 1, 1, 1, 1))} or
        \code{list(series = list(observer = "observer1..observer5"))}.}
      \item{\code{add}}{Statements to lay on top of the model, as in \code{"fix p = 0 at time(3)"}.}
      \item{\code{formulas}}{A named list of formulas, for a parameter such as \code{s} or \code{d} that R would take
        for \code{spec} or \code{data}.}
      \item{\code{tables}}{Data frames or files, named for the tables of the spec that they replace.}
      \item{any option of the command}{As \command{msmodel fit --help} lists them: \code{chat = 1.7},
        \code{average = TRUE}, \code{sample_size = "releases"}, \code{given = c(p = 0.3)}, \code{out = "run"}.}
    }
  }
}
\section{Formulas}{
  \code{time}, \code{age}, \code{cohort}, R's factors and text columns are factors, and numeric columns are slopes.
  RMark's \code{Time} is \code{elapsed}; its \code{Age} and \code{Cohort} are \code{linear(age)} and
  \code{linear(cohort)}. \code{I()}, \code{log()}, \code{scale()}, \code{factor()}, \code{poly(x, 2)}, \code{ns(x, 3)}
  , \code{(1 | time)} and \code{(1 + x | site)} work. Text is passed on as it is, as in \code{~ sex + "age(0, 1..)"}.

  The first term gives a mean for each of its levels, where R gives an intercept and differences. The model is the
  same, but the coefficients are not.
}
\value{
  A list of class \code{msmodel} with the keys of the command's JSON, and its tables as data frames: a fit has
  \code{estimates}, \code{coefficients} and \code{qaicc}, and a ranking has \code{models}, \code{best}, and each
  model's result in \code{fits}. See \code{\link{predict.msmodel}} for its methods.

  \code{ms_simulate} returns a data frame, or a list of them. \code{ms_code} returns the module's text, invisibly.
}
\examples{
if (nzchar(Sys.which("msmodel"))) {
  birds <- data.frame(
    ch = c("1101", "1010", "1000", "0110", "0100", "1101", "1000", "0111"),
    freq = c(9, 6, 20, 8, 14, 5, 25, 4),
    sex = rep(c("F", "M"), c(5, 3))
  )
  ms_rank(birds, use = "cjs", phi = list(~ 1, ~ sex), p = ~ 1)
}
}
