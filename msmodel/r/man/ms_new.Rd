\name{ms_new}
\alias{ms_new}
\alias{ms_import}
\alias{ms_residency}
\alias{ms_report}
\title{Start a study, import one, read maps, and write a report}
\description{
  \code{ms_new} copies a spec from the library, or proposes one for a data file. \code{ms_import} turns E-SURGE's files
  into a spec. \code{ms_residency} turns maps of territories into a look-up table. \code{ms_report} writes one HTML page.
}
\usage{
ms_new(name = NULL, data = NULL, ...)
ms_import(files, ...)
ms_residency(maps = NULL, ...)
ms_report(run, ...)
}
\arguments{
  \item{name}{A spec of the library. With no name and no data, they are listed.}
  \item{data}{The name of a data file.}
  \item{files}{The names of E-SURGE's files.}
  \item{maps}{The name of a map's file, or a vector of them that is named by year.}
  \item{run}{A result, or the folder that \code{out} made.}
  \item{...}{Options of the command, such as \code{out = "report.html"}.}
}
\value{
  \code{ms_new} and \code{ms_report} return the path of what they wrote, \code{ms_import} the text of the spec, and
  \code{ms_residency} a data frame.
}
\examples{
if (nzchar(Sys.which("msmodel"))) ms_new()
}
