\name{predict.msmodel}
\alias{predict.msmodel}
\alias{plot.msmodel}
\alias{plot.msmodel_prediction}
\alias{summary.msmodel}
\alias{as.data.frame.msmodel}
\alias{coef.msmodel}
\alias{vcov.msmodel}
\alias{confint.msmodel}
\alias{logLik.msmodel}
\alias{nobs.msmodel}
\alias{as.matrix.msmodel}
\title{Predictions, plots and coefficients}
\description{
  \code{predict} gives the parameters at chosen covariates, with errors and 95\% intervals, and \code{plot} draws them.
  For a ranking these two are \strong{averaged over the models}. The other methods answer for its \strong{best model};
  any other is in \code{ranking$fits}.

  \code{as.matrix} gives the draws of \code{\link{ms_sample}}, and \code{coda::as.mcmc.list} gives them by chain.
}
\usage{
\method{predict}{msmodel}(object, newdata = NULL, parameter = NULL, ...)
\method{plot}{msmodel}(x, parameter = NULL, ...)
\method{plot}{msmodel_prediction}(x, parameter = NULL, along = attr(x, "along"), ...)
\method{summary}{msmodel}(object, ...)
\method{as.data.frame}{msmodel}(x, row.names = NULL, optional = FALSE, ...,
  table = main_tables[[x$command]])
\method{coef}{msmodel}(object, ...)
\method{vcov}{msmodel}(object, ...)
\method{confint}{msmodel}(object, parm, level = 0.95, ...)
\method{logLik}{msmodel}(object, ...)
\method{nobs}{msmodel}(object, ...)
\method{as.matrix}{msmodel}(x, ...)
}
\arguments{
  \item{object, x}{A result, or for \code{plot} a prediction too.}
  \item{newdata}{A data frame of covariates, or the name of one covariate, to span its range. A numeric covariate that
    is not named is held at its mean, and a factor is shown at every level. By default, the estimates.}
  \item{parameter}{The names of the parameters wanted. By default, all.}
  \item{along}{The covariate for the horizontal axis.}
  \item{table}{The name of one of the result's tables. By default, its main one.}
  \item{parm}{Names or numbers of coefficients.}
  \item{level}{A posterior has only 0.95; use its draws for others.}
  \item{row.names, optional}{Ignored.}
  \item{...}{For \code{plot}, graphical parameters such as \code{ylim}.}
}
\details{
  Coefficients are on the link scale, and are named as in \code{phi:sex(F)}. One that is on a boundary or cannot be
  estimated has \code{NA} for its variance. \code{logLik} is not divided by c-hat, and its degrees of freedom are the
  number of estimable parameters.

  A result keeps its data frames, so \code{predict} works after \code{saveRDS}. The models are then fitted again,
  unless they were stored with \code{out}.
}
\value{
  \code{predict} returns a data frame with \code{name}, a column for each covariate and index, \code{estimate},
  \code{se}, \code{lower}, \code{upper} and \code{flag}. From a ranking it also has \code{weight}, that of the models
  which have the value; beside a covariate of that name it is \code{model_weight}.
  The others return what their generics usually do.
}
\examples{
if (nzchar(Sys.which("msmodel"))) {
  nests <- data.frame(cover = 1:6, hatched = c(2, 3, 6, 5, 8, 9))
  fit <- ms_fit(c('table "nests"', "hatched ~ binomial(10, p)"), nests, p = ~ cover)
  confint(fit)
  plot(predict(fit, "cover"))
}
}
