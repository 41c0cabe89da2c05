"""The one fit that a command prints, with the predictions that were asked of it."""

from collections.abc import Sequence
from typing import Any

from msmodel.analysis.model_set import Fitted
from msmodel.commands.shared.documents import document_of
from msmodel.commands.shared.predict import Request, predictions, requests
from msmodel.commands.shared.session import Session
from msmodel.compile.model import compile_model
from msmodel.inference.intervals.choice import narrow_errors
from msmodel.inference.ml.result import MaximumLikelihood
from msmodel.model.graph import Model
from msmodel.report.runs.stored_fits import stored_name
from msmodel.report.tables import Document


def shown_document(session: Session, fitted: Fitted, asked: Sequence[Request]) -> Document:
    """The document of the one fit that a command prints."""
    document = document_of(fitted)
    if asked:
        document["predictions"] = predictions(fitted, asked)
    if isinstance(fitted, MaximumLikelihood):
        session.note(narrow_errors(fitted.name, fitted.estimates))
    elif session.archive is not None:
        stored = stored_name(session.member(fitted.source.recipe.model, fitted.options), session.data_hash)
        document["draws_file"] = f"{stored}.nc"
    return document


def checked_requests(session: Session, models: Sequence[Model], wanted: Any) -> list[Request]:
    """A mistake in them is found before the fit, not after."""
    if wanted is None:
        return []
    compiled = [compile_model(model, session.dataset) for model in models]
    asked = requests(wanted, compiled)
    for request in asked:
        request.source(compiled[0])
    return asked
