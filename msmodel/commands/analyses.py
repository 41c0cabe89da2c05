"""`gof`, `decode` and `project`."""

from typing import Any

import numpy as np

from msmodel.analysis import decoding, projection
from msmodel.analysis.basis import Basis
from msmodel.analysis.discrepancy import bootstrap_chat
from msmodel.analysis.gof import GOF_OPTIONS, goodness_of_fit, why_untestable
from msmodel.analysis.study import given_model
from msmodel.commands.shared.documents import basis_of
from msmodel.commands.shared.session import Session
from msmodel.compile.model import Tuning, compile_model
from msmodel.errors import InputError, Kind, Note, listing
from msmodel.inference.ml.fit import fit_model
from msmodel.inference.ml.refinement import FitOptions
from msmodel.model.graph import Model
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


def chosen_basis(
    session: Session, model: Model, values: str | None, allowed: tuple[str, ...], prefer_given: bool = False
) -> Basis:
    """A spec's `given` values are used only when asked for, so that they cannot pass for a fit to real data."""
    has_given = any(parameter.givens for parameter in model.parameters.values())
    values = values or (
        "given" if session.options.given or session.dataset.planned or (prefer_given and has_given) else "fit"
    )
    if values not in allowed:
        raise InputError(f"`--values` takes one of {listing(allowed)}, not `{values}`")
    if session.dataset.planned or values == "given":
        compiled = (
            given_model(model, session.dataset)
            if session.dataset.planned
            else compile_model(model, session.dataset, Tuning(use_given=True))
        )
        session.note(compiled.notes)
        if not compiled.n_coefficients:
            return Basis(compiled, np.zeros(compiled.size))
        fitted = dict.fromkeys(c.parameter for c in compiled.coordinates if not c.latent)
        message = f"no value is given for {listing(fitted)}, so that comes from a fit to the data"
        session.note([Note(Kind.CHOICE, message)])
        result = fit_model(compiled, session.fit_options([model])[0], session.executor)
        session.note(result.notes)
        return basis_of(result)
    return basis_of(
        session.estimate(model, session.sample_options() if values == "posterior" else session.fit_options([model])[0])
    )


def decode(session: Session, values: str | None) -> Result:
    model = session.one_model()
    if not model.parts and not model.summed:
        raise InputError("`decode` needs capture histories, or values that are summed out")
    basis = chosen_basis(session, model, values, ("fit", "given"))
    document = {"command": "decode", "name": model.name, "values": basis.source} | decoding.decode(
        basis.compiled, basis.point, basis
    )
    return session.finish(document, [model], label=model.name)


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
