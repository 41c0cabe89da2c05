"""`--predict` and `Result.predict`: what is asked for, and its values in one model or averaged over several."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from msmodel import limits
from msmodel.analysis.averaging import average_estimates
from msmodel.analysis.model_set import Fitted
from msmodel.analysis.prediction import prediction_grids
from msmodel.commands.shared.documents import basis_of
from msmodel.compile.model import Compiled
from msmodel.data.cells.header import Vocabulary, column_names
from msmodel.data.files.sheet import read_sheet
from msmodel.errors import InputError, Note, RunError, Span
from msmodel.inference.estimate import Estimate
from msmodel.inference.ml.result import MaximumLikelihood
from msmodel.inference.switching.fits import ready_to_average
from msmodel.language.options import Options
from msmodel.records import Record

_TABLES = (".csv", ".tsv", ".txt", ".xlsx", ".xls")


@dataclass(frozen=True)
class Request:
    """Levels of some variables in each row. `names` are the parameters wanted, if not all."""

    rows: list[dict[str, Any]]
    names: list[str] | None = None

    def source(self, compiled: Compiled) -> Compiled:
        model = compiled.model
        names = (
            None if self.names is None else [*(name for name in self.names if name in model.parameters), *model.derived]
        )
        return compiled.predict(self.rows, names)


def requests(wanted: Any, models: Sequence[Compiled]) -> list[Request]:
    """From a data frame or a file of covariates, or from covariates to follow, as in `wing` or `wing=80..100`."""
    items = list(wanted) if isinstance(wanted, list | tuple) else [wanted]
    if items and all(isinstance(item, Mapping) for item in items) and items[0] is not wanted:
        return [Request([dict(item) for item in items])]
    found = []
    for item in items:
        if isinstance(item, os.PathLike) or (isinstance(item, str) and Path(item).suffix.lower() in _TABLES):
            found.append(Request(_rows(Path(item), models[0])))
        elif hasattr(item, "itertuples"):
            found.append(Request(_rows(item, models[0])))
        else:
            for covariate, values in prediction_grids(models, item).items():
                names = dict.fromkeys(name for model in models for name in model.slopes.get(covariate, ()))
                found.append(Request([{covariate: value} for value in values], list(names)))
    return found


def _rows(source: Any, compiled: Compiled) -> list[dict[str, Any]]:
    sheet = read_sheet(source, Options((), ()), Span("--predict"), [])
    header, *body = sheet.rows
    known = frozenset({*compiled.model.variables, *compiled.model.definitions})
    names = column_names(header.cells, Vocabulary(known, known), {})
    if not body or len(set(names)) < len(names):
        raise InputError("expected one column for each covariate, and rows of values under them", sheet.span(header))
    limits.INDEX_RANGE.check(len(body), sheet.span(header))
    message = "each row to predict needs a value in each column; leave a column out to hold it at its mean"
    for row in body:
        if len(row.cells) != len(names) or {"", "NA"}.intersection(row.cells):
            raise InputError(message, sheet.span(row))
    if hasattr(source, "isna") and source.isna().any(axis=None):  # a sheet passes over empty rows and columns
        raise InputError(message)
    return [dict(zip(names, row.cells, strict=True)) for row in body]


def _estimates(fitted: Fitted, request: Request) -> Sequence[Estimate]:
    basis = basis_of(fitted)
    source = request.source(basis.compiled)
    return basis.of_quantities(source.quantities, source)


def _records(estimates: Iterable[Estimate], request: Request) -> list[Record]:
    """The covariate that takes the most values comes last in `at`, where a figure looks for it."""
    asked = dict.fromkeys(name for row in request.rows for name in row)
    along = max(asked, key=lambda name: len({row.get(name) for row in request.rows}), default="")
    return [e.record() | {"at": dict(sorted(e.quantity.at.items(), key=lambda at: at[0] == along))} for e in estimates]


def predictions(fitted: Fitted, asked: Sequence[Request]) -> list[Record]:
    return [record for request in asked for record in _records(_estimates(fitted, request), request)]


def averaged_predictions(
    fits: Sequence[MaximumLikelihood], weights: Sequence[float], asked: Sequence[Request], notes: list[Note]
) -> list[Record]:
    if not fits:
        raise RunError("no model converged, so there is nothing to average")
    fits, found = ready_to_average(fits, weights), []
    for request in asked:
        by_row: dict[tuple[str, int], list[list[Estimate]]] = {}
        for position, fit in enumerate(fits):
            for estimate in _estimates(fit, request):
                by_row.setdefault((estimate.name, estimate.quantity.row), [[] for _ in fits])[position].append(estimate)
        names = list(dict.fromkeys(name for name, _ in by_row))
        for key in sorted(by_row, key=lambda key: (names.index(key[0]), key[1])):
            found += _records(average_estimates(by_row[key], weights, fits[0].source.recipe.data, notes), request)
    return found
