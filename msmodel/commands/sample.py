"""`sample`."""

from typing import Any

from msmodel.analysis.discrepancy import predictive_checks
from msmodel.commands.shared.documents import basis_of
from msmodel.commands.shared.fits import Fits
from msmodel.commands.shared.session import Session
from msmodel.commands.shared.shown import checked_requests, shown_document
from msmodel.inference.mcmc.cautions import dic_cautions
from msmodel.report.result import Result


def sample(session: Session, checks: bool, predict: Any) -> Result:
    model = session.one_model()
    asked = checked_requests(session, [model], predict)
    result = session.estimate(model, session.sample_options())
    session.note(dic_cautions([result]))
    document = shown_document(session, result, asked)
    if checks:
        document["checks"] = predictive_checks(basis_of(result), 200, session.options.seed, session.executor)
    return session.finish(document, [model], Fits([result]), model.name)
