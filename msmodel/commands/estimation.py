"""`check`, `fit`, `sample`, `rank` and `compare`."""

from collections.abc import Sequence
from typing import Any

from msmodel.analysis import ranking
from msmodel.analysis.averaging import average, ready_to_average
from msmodel.analysis.description import describe_compiled, describe_dataset, describe_models
from msmodel.analysis.discrepancy import predictive_checks
from msmodel.commands.shared.documents import basis_of, document_of
from msmodel.commands.shared.fits import Fits, averageable
from msmodel.commands.shared.predict import Request, averaged_predictions, predictions, requests
from msmodel.commands.shared.session import Session
from msmodel.compile.model import compile_model
from msmodel.errors import InputError, Kind, Note, Problems, listing, warn
from msmodel.inference.intervals.choice import narrow_errors
from msmodel.inference.mcmc.sample import Sampled
from msmodel.inference.ml.fit import MaximumLikelihood, finished
from msmodel.language.options import number_series
from msmodel.model.graph import Model
from msmodel.parallel.executor import results_or_raise
from msmodel.records import Record
from msmodel.report.result import Result
from msmodel.report.runs.stored_fits import Fitted, stored_name
from msmodel.report.tables import Document


def check(session: Session, symbolic: bool, history: str | None, latex: bool) -> Result:
    models = session.models()
    document = describe_models(models)
    problems = Problems()
    for place, model in enumerate(models):
        session.executor.report("models", place, len(models))
        with problems.gather():
            compiled = compile_model(model, session.dataset)
            document["models"][place] = describe_compiled(compiled, document["models"][place])
            session.note(compiled.notes)
    problems.check()
    if symbolic or latex or history is not None:
        from msmodel.commands import writing_out  # sympy is slow to import

        document["symbolic"] = writing_out.symbolic(session, history, latex)
    return session.finish({"command": "check", **describe_dataset(session.dataset), **document}, models)


def _shown(session: Session, fitted: Fitted, asked: Sequence[Request]) -> Document:
    """The document of the one fit that a command prints."""
    document = document_of(fitted)
    if asked:
        document["predictions"] = predictions(fitted, asked)
    if isinstance(fitted, MaximumLikelihood):
        session.note(narrow_errors(fitted.name, fitted.records))
    elif session.archive is not None:
        stored = stored_name(fitted.origin.model, session.data_hash, fitted.options)
        document["draws_file"] = f"{stored}.nc"
    return document


def _listed(names: str | Sequence[str]) -> tuple[str, ...]:
    return tuple(part.strip() for name in ([names] if isinstance(names, str) else names) for part in name.split(","))


def _requests(session: Session, models: Sequence[Model], wanted: Any) -> list[Request]:
    """A mistake in them is found before the fit, not after."""
    if wanted is None:
        return []
    compiled = [compile_model(model, session.dataset) for model in models]
    asked = requests(wanted, compiled)
    for request in asked:
        request.source(compiled[0])
    return asked


def fit(session: Session, use_priors: bool, profile: str | Sequence[str], predict: Any) -> Result:
    model = session.one_model()
    asked = _requests(session, [model], predict)
    result = session.estimate(model, *session.fit_options([model], map=use_priors, profile=_listed(profile)))
    document = _shown(session, result, asked)
    return session.finish(document, [model], Fits([result]), model.name)


def sample(session: Session, checks: bool, predict: Any) -> Result:
    model = session.one_model()
    asked = _requests(session, [model], predict)
    result = session.estimate(model, session.sample_options())
    document = _shown(session, result, asked)
    if checks:
        document["checks"] = predictive_checks(basis_of(result), 200, session.options.seed, session.executor)
    return session.finish(document, [model], Fits([result]), model.name)


def rank(
    session: Session, criterion: str, averaged: bool, chat_range: str | Sequence[float] | None, predict: Any
) -> Result:
    criterion, models = criterion.lower(), session.models()
    if criterion not in ranking.CRITERIA:
        raise InputError(f"`--criterion` takes one of {listing(ranking.CRITERIA)}, not `{criterion}`")
    ranking.require_criterion(models, criterion)
    words = chat_range.replace(",", " ").split() if isinstance(chat_range, str) else list(map(str, chat_range or ()))
    chats = number_series(words, None)
    if min(chats, default=1) <= 0 or (criterion != "qaicc" and (chats or averaged)):
        raise InputError("`--average` and `--chat-range` go with QAICc, and c-hat is above 0")
    options = session.fit_options(models) if criterion == "qaicc" else [session.sample_options()] * len(models)
    if len(set(options)) > 1:
        raise InputError(
            "the models have different values of c-hat, so they cannot be ranked; give one for all, or `--chat`"
        )
    asked = _requests(session, models, predict)
    results = session.estimate_all(models, options)
    failures = {name: result for name, result in results.items() if isinstance(result, Exception)}
    if len(failures) == len(results):
        raise next(iter(failures.values()))
    session.note(Note(Kind.COMPARISON, f"model {name} failed: {error}") for name, error in failures.items())
    rows = ranking.rank_results(results, criterion)
    if criterion == "qaicc":
        _finish_shown(session, results, rows, averaged or bool(asked))
        rows = ranking.rank_results(results, criterion)  # a profile may have found a better optimum
    fitted = [results[row["name"]] for row in rows if row["name"] not in failures]
    best = fitted[0]
    document: Document = {
        "command": "rank",
        "criterion": criterion,
        "models": rows,
        "errors": [str(error) for error in failures.values()],
    }
    if isinstance(best, Sampled):
        if asked:
            message = f"posteriors are not averaged, so the predictions are those of {best.name} alone"
            session.note([Note(Kind.COMPARISON, message)])
        session.note(ranking.criterion_notes([own for own in fitted if isinstance(own, Sampled)], criterion))
        return session.finish(
            document | {"best": _shown(session, best, asked)},
            models,
            Fits(fitted, asked),
            f"{criterion} {session.options.set or ''}".strip(),
        )
    document |= {
        "chat": best.options.chat,
        "sample_size": best.sample_size,
        "sample_size_is": best.sample_size_is,
        "best": _shown(session, best, asked),
    }
    if chats:
        document["by_chat"] = ranking.order_by_chat(
            [result for name, result in results.items() if name not in failures], chats
        )
    notes: list[Note] = []
    if averaged:
        document["averaged"] = average(*averageable(results, rows, notes), session.dataset, notes)
    if asked:
        document["predictions"] = averaged_predictions(*averageable(results, rows, notes), asked, notes)
    session.note(notes)
    return session.finish(document, models, Fits(fitted, asked), session.options.set or "")


def _finish_shown(session: Session, results: dict[str, Any], rows: list[Record], averaged: bool) -> None:
    """Only the best fit, and those that an average needs, are worth their profiles."""
    if averaged:
        results |= {fit.name: fit for fit in ready_to_average(*averageable(results, rows, []), session.executor)}
    fits = [results[row["name"]] for row in rows if "error" not in row]
    results[fits[0].name] = fits[0] = finished(fits[0], session.executor)
    session.note(note for fit in fits for note in fit.notes)


def _comparison(fits: Sequence[MaximumLikelihood], notes: list[Note]) -> Document:
    return {"command": "compare", **ranking.nested_tests(fits, notes), "chat": fits[0].options.chat}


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
