"""`code`."""

from pathlib import Path

from msmodel.commands.shared.session import Session
from msmodel.compile.model import compile_model, compiled_of
from msmodel.errors import InputError
from msmodel.report.files import write_new
from msmodel.symbolic.module import Module


def code(session: Session, force: bool) -> str:
    model = session.one_model()
    Module(compile_model(model, session.dataset))  # a refusal comes before the fit, not after
    fit = session.estimate(model, *session.fit_options([model], profile=("none",)))
    compiled = compiled_of(fit.target)
    about = list(compiled.sentences)
    about += [
        f"The data in {Path(t.sheet.name).name} are simulated."
        for t in session.dataset.every_table
        if t.sheet.simulated
    ]
    if not fit.converged:
        about.append("The fit did not converge, so FITTED is not to be trusted.")
    text = Module(compiled).text(fit.uncertainty.point, fit.minus2loglik, about)
    if session.options.out is not None:
        out = Path(session.options.out)
        if out.suffix.lower() not in ("", ".py"):
            raise InputError(f"`code` writes a Python module, so `{out.name}` must end in .py")
        write_new(out if out.suffix else out / "likelihood.py", text, force)
    return text
