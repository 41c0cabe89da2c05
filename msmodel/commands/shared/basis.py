"""The values that `decode`, `project` and `simulate` stand on."""

import numpy as np

from msmodel.analysis.basis import Basis
from msmodel.analysis.study import given_model
from msmodel.commands.shared.documents import basis_of
from msmodel.commands.shared.session import Session
from msmodel.compile.model import compile_model
from msmodel.errors import InputError, Kind, Note, listing
from msmodel.inference.ml.fit import fit_model
from msmodel.model.graph import Model
from msmodel.target.tuning import Tuning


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
