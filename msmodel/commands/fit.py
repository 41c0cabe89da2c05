"""`fit`."""

from collections.abc import Sequence
from typing import Any

from msmodel.commands.shared.fits import Fits
from msmodel.commands.shared.options import comma_separated
from msmodel.commands.shared.session import Session
from msmodel.commands.shared.shown import checked_requests, shown_document
from msmodel.report.result import Result


def fit(session: Session, use_priors: bool, profile: str | Sequence[str], predict: Any) -> Result:
    model = session.one_model()
    asked = checked_requests(session, [model], predict)
    result = session.estimate(model, *session.fit_options([model], map=use_priors, profile=comma_separated(profile)))
    document = shown_document(session, result, asked)
    return session.finish(document, [model], Fits([result]), model.name)
