"""The fits behind a result, and what can still be asked of them once the command has ended."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from msmodel.analysis.audit import audit
from msmodel.analysis.model_set import Fitted
from msmodel.commands.shared.documents import document_of, notes_document
from msmodel.commands.shared.predict import Request, averaged_predictions, predictions, requests
from msmodel.compile.model import compiled_of
from msmodel.errors import InputError, Kind, Note, gathered_notes, plural, warn
from msmodel.inference.mcmc.result import Sampled
from msmodel.inference.ml.result import MaximumLikelihood
from msmodel.records import Record
from msmodel.report.tables import Document
from msmodel.target.quantity import Role


def averageable(
    results: Mapping[str, Any], rows: Sequence[Record], notes: list[Note]
) -> tuple[list[MaximumLikelihood], list[float]]:
    """The fits that enter an average, and their weights."""
    used = [row for row in rows if row["weight"] is not None and row["converged"]]
    if len(used) < len(rows):
        left_out = plural(len(rows) - len(used), "model")
        notes.append(Note(Kind.COMPARISON, f"the average leaves out {left_out} that failed or did not converge"))
    return [results[row["name"]] for row in used], [row["weight"] for row in used]


class Fits:
    """Each model's fit or posterior, by the model's name."""

    def __init__(self, fitted: Iterable[Fitted] = (), asked: Sequence[Request] = ()) -> None:
        self._by_name, self._asked = {each.name: each for each in fitted}, asked

    def all(self) -> Mapping[str, Fitted]:
        return self._by_name

    def document(self, name: str) -> Document:
        fitted = self.all()[name]
        document = document_of(fitted) | ({"predictions": predictions(fitted, self._asked)} if self._asked else {})
        warn(faults := audit(document, [fitted]))
        return document | notes_document([*fitted.notes, *faults]) | {"errors": []}

    def predictions(self, document: Document, wanted: Any) -> list[Record]:
        """Those of the document's model, or for a ranking their average."""
        if document["command"] != "rank":
            fitted = self.all()[document["name"]]
            return predictions(fitted, requests(wanted, [compiled_of(fitted.target)]))
        if document["criterion"] != "qaicc":
            raise InputError("posteriors are not averaged; predict from `.best`, or from one of `.fits`")
        with gathered_notes() as notes:
            fits, weights = averageable(self.all(), document["models"], notes)
            return averaged_predictions(
                fits, weights, requests(wanted, [compiled_of(fit.target) for fit in fits]), notes
            )

    def covariance(self, name: str) -> np.ndarray:
        """Of the coefficients, in their order. One that has no standard error has no covariances either."""
        fitted = self.all()[name]
        target = fitted.target
        nodes = [quantity.nodes[0] for quantity in target.quantities if quantity.role is Role.COEFFICIENT]
        if not nodes:
            return np.zeros((0, 0))
        program = target.program(nodes)
        if isinstance(fitted, Sampled):
            draws = program.values(fitted.draws.points).reshape(-1, len(nodes))
            return np.atleast_2d(np.cov(draws, rowvar=False))
        root = fitted.uncertainty.root_of(program.jacobian(fitted.uncertainty.point))
        root[[estimate.se is None for estimate in fitted.estimates if estimate.role is Role.COEFFICIENT]] = np.nan
        return root @ root.T
