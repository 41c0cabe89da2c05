"""The fits behind a result, and what can still be asked of them once the command has ended."""

from collections.abc import Iterable, Mapping

import numpy as np

from msmodel.commands.documents import document_of
from msmodel.inference.sample import Sampled
from msmodel.report.stored_fits import Fitted
from msmodel.report.tables import Document


class Fits:
    """Each model's fit or posterior, by the model's name."""

    def __init__(self, fitted: Iterable[Fitted] = ()) -> None:
        self._by_name = {each.name: each for each in fitted}

    def all(self) -> Mapping[str, Fitted]:
        return self._by_name

    def document(self, name: str) -> Document:
        fitted = self.all()[name]
        return document_of(fitted) | {"warnings": [str(note) for note in fitted.notes], "errors": []}

    def covariance(self, name: str) -> np.ndarray:
        """Of the coefficients, in their order. One that has no standard error has no covariances either."""
        fitted = self.all()[name]
        compiled = fitted.origin.compiled
        nodes = [quantity.nodes[0] for quantity in compiled.quantities if quantity.kind == "coefficient"]
        if not nodes:
            return np.zeros((0, 0))
        program = compiled.program(nodes)
        if isinstance(fitted, Sampled):
            draws = program.values(fitted.draws.points).reshape(-1, len(nodes))
            return np.atleast_2d(np.cov(draws, rowvar=False))
        root = fitted.uncertainty.root_of(program.jacobian(fitted.uncertainty.point))
        root[[record["se"] is None for record in fitted.records if record["kind"] == "coefficient"]] = np.nan
        return root @ root.T
