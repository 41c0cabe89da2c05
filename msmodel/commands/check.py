"""`check`: a spec as it was understood."""

from msmodel.analysis.description import describe_compiled, describe_dataset, describe_models
from msmodel.commands.shared.session import Session
from msmodel.compile.model import compile_model
from msmodel.errors import InputError, Problems
from msmodel.report.result import Result
from msmodel.report.tables import Document
from msmodel.target.tuning import Tuning


def check(session: Session, symbolic: bool, history: str | None, latex: bool) -> Result:
    models = session.models()
    document = describe_models(models)
    problems = Problems()
    for position, model in enumerate(models):
        session.executor.report("models", position, len(models))
        with problems.gather():
            compiled = compile_model(model, session.dataset, Tuning(integrate_first=True))
            document["models"][position] = describe_compiled(compiled, document["models"][position])
            session.note(compiled.notes)
    problems.check()
    if symbolic or latex or history is not None:
        document["symbolic"] = _symbolic(session, history, latex)
    return session.finish({"command": "check", **describe_dataset(session.dataset), **document}, models)


def _symbolic(session: Session, history: str | None, latex: bool) -> Document:
    from msmodel.inference.intervals.confounding import confounded_by_design
    from msmodel.symbolic.algebra import written_out  # sympy is slow to import

    model = session.one_model()
    if not model.parts:
        raise InputError("this model has no steps to multiply out; `check` lists its distributions")
    compiled = compile_model(model, session.dataset)
    found = written_out(compiled, history)
    return found | {"model": model.name, "as_latex": latex, "confounded": confounded_by_design(compiled)}
