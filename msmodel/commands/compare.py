"""`compare`: tests of nested models."""

from collections.abc import Sequence

from msmodel.analysis import ranking
from msmodel.commands.shared.session import Session
from msmodel.errors import InputError, Note, warn
from msmodel.inference.ml.result import MaximumLikelihood
from msmodel.parallel.executor import results_or_raise
from msmodel.report.result import Result
from msmodel.report.tables import Document


def compare(session: Session) -> Result:
    models = session.models()
    if len(models) not in (2, 3):
        raise InputError(
            "`compare` takes two nested models, or three for an analysis of deviance; name each with `--model`"
        )
    notes: list[Note] = []
    document = _comparison(
        results_or_raise(list(session.estimate_all(models, session.fit_options(models)).values())), notes
    )
    session.note(notes)
    return session.finish(document, models, label=" ".join(model.name for model in models))


def compare_results(results: Sequence[Result]) -> Result:
    fits = [result._fitted if isinstance(result, Result) else None for result in results]
    if len(fits) not in (2, 3) or not all(isinstance(fit, MaximumLikelihood) for fit in fits):
        raise InputError("`compare` takes a spec, or two or three results of `fit`")
    notes: list[Note] = []
    document = _comparison([fit for fit in fits if isinstance(fit, MaximumLikelihood)], notes)
    warn(notes)
    return Result(document | {"warnings": list(map(str, notes)), "errors": []})


def _comparison(fits: Sequence[MaximumLikelihood], notes: list[Note]) -> Document:
    return {"command": "compare", **ranking.nested_tests(fits, notes), "chat": fits[0].options.chat}
