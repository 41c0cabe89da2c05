"""`decode`."""

from typing import Any

from msmodel.analysis import decoding
from msmodel.commands.shared.basis import chosen_basis
from msmodel.commands.shared.session import Session
from msmodel.errors import InputError, Kind, Note, listing
from msmodel.report.result import Result


def decode(session: Session, values: str | None) -> Result:
    model = session.one_model()
    if not model.parts and not model.summed:
        raise InputError("`decode` needs capture histories, or values that are summed out")
    basis = chosen_basis(session, model, values, ("fit", "given"))
    document: dict[str, Any] = {"command": "decode", "name": model.name, "values": basis.source} | decoding.decode(
        basis.compiled, basis.point, basis
    )
    if unsure := [row for row in document["states"] if row.get("flag")]:
        times = listing(sorted({row["time"] for row in unsure}, key=str), 6)
        message = f"at time {times}, some probabilities and paths rest on parameters that are not estimable; see `flag`"
        session.note([Note(Kind.ESTIMATE, message)])
    return session.finish(document, [model], label=model.name)
