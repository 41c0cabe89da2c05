"""`gof`."""

from typing import Any

from msmodel.analysis.discrepancy import bootstrap_chat
from msmodel.analysis.gof import GOF_OPTIONS, goodness_of_fit, why_untestable
from msmodel.commands.shared.documents import basis_of
from msmodel.commands.shared.session import Session
from msmodel.errors import InputError, Kind, Note
from msmodel.inference.ml.refinement import FitOptions
from msmodel.report.result import Result
from msmodel.report.tables import Document


def gof(session: Session, replicates: int | None, choices: dict[str, Any]) -> Result:
    if replicates is not None and not 10 <= replicates <= 1_000_000:
        raise InputError("`--bootstrap` takes a number of replicates, from 10 to 1,000,000")
    notes: list[Note] = []
    histories, candidate = session.dataset.histories, session.candidates()[0]
    document: Document = {"command": "gof", "statistic": None, "df": None, "p": None, "chat": None, "tests": []}
    obstacle = why_untestable(candidate, session.dataset)
    if histories is not None and not obstacle:
        document |= goodness_of_fit(histories, candidate.options("gof", choices, *GOF_OPTIONS), notes)
    elif histories is not None:
        message = f"the CJS tests do not apply to {obstacle}, so c-hat comes from the bootstrap"
        notes.append(Note(Kind.FIT_TEST, message))
    models = [session.one_model()] if replicates or obstacle else []
    for model in models:
        options = session.options
        fit = session.estimate(model, FitOptions(1.0, options.sample_size, options.starts, options.seed))
        document["bootstrap"] = bootstrap_chat(basis_of(fit), replicates or 100, options.seed, session.executor, notes)
        if obstacle:
            document |= {"chat": document["bootstrap"]["chat"], "p": document["bootstrap"]["p"]}
    session.note(notes)
    return session.finish(document, models)
