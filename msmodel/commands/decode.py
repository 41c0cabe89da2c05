"""`decode`."""

from msmodel.analysis import decoding
from msmodel.commands.shared.basis import chosen_basis
from msmodel.commands.shared.session import Session
from msmodel.errors import InputError
from msmodel.report.result import Result


def decode(session: Session, values: str | None) -> Result:
    model = session.one_model()
    if not model.parts and not model.summed:
        raise InputError("`decode` needs capture histories, or values that are summed out")
    basis = chosen_basis(session, model, values, ("fit", "given"))
    document = {"command": "decode", "name": model.name, "values": basis.source} | decoding.decode(
        basis.compiled, basis.point, basis
    )
    return session.finish(document, [model], label=model.name)
