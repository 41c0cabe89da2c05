"""`project`."""

from typing import Any

import numpy as np

from msmodel.analysis import projection
from msmodel.analysis.basis import Basis
from msmodel.commands.shared.basis import chosen_basis
from msmodel.commands.shared.session import Session
from msmodel.compile.model import compile_model
from msmodel.errors import Note
from msmodel.report.result import Result


def project(session: Session, values: str | None, choices: dict[str, Any]) -> Result:
    model = session.one_model()
    options = model.candidate.options("project", choices, projection.SINGLE, projection.REPEATABLE)
    notes: list[Note] = []
    # A mistake in the options is found before the fit, not after.
    trial = compile_model(model, session.dataset)
    projection.project(Basis(trial, np.zeros(trial.size)), options, [])
    basis = chosen_basis(session, model, values, ("fit", "posterior", "given"))
    document = {"command": "project", "name": model.name, "values": basis.source} | projection.project(
        basis, options, notes
    )
    session.note(notes)
    return session.finish(document, [model], label=model.name)
