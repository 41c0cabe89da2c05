"""`rank`."""

from collections.abc import Sequence
from typing import Any

from msmodel.analysis import ranking
from msmodel.analysis.averaging import average
from msmodel.commands.shared.fits import Fits, averageable
from msmodel.commands.shared.predict import averaged_predictions
from msmodel.commands.shared.session import Session
from msmodel.commands.shared.shown import checked_requests, shown_document
from msmodel.errors import InputError, Kind, Note, listing
from msmodel.inference.mcmc.result import Sampled
from msmodel.inference.ml.fit import profiled_or_refitted
from msmodel.inference.switching.fits import ready_to_average
from msmodel.language.options import number_series
from msmodel.records import Record
from msmodel.report.result import Result
from msmodel.report.tables import Document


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
    asked = checked_requests(session, models, predict)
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
    session.note(ranking.first_value_notes(fitted))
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
        session.note(
            ranking.criterion_notes([posterior for posterior in fitted if isinstance(posterior, Sampled)], criterion)
        )
        return session.finish(
            document | {"best": shown_document(session, best, asked)},
            models,
            Fits(fitted, asked),
            f"{criterion} {session.options.set or ''}".strip(),
        )
    document |= {
        "chat": best.options.chat,
        "sample_size": best.sample_size,
        "sample_size_is": best.sample_size_is,
        "best": shown_document(session, best, asked),
    }
    if chats:
        document["by_chat"] = ranking.order_by_chat(
            [result for name, result in results.items() if name not in failures], chats
        )
    notes: list[Note] = []
    if averaged:
        document["averaged"] = [
            one.record() for one in average(*averageable(results, rows, notes), session.dataset, notes)
        ]
    if asked:
        document["predictions"] = averaged_predictions(*averageable(results, rows, notes), asked, notes)
    session.note(notes)
    return session.finish(document, models, Fits(fitted, asked), session.options.set or "")


def _finish_shown(session: Session, results: dict[str, Any], rows: list[Record], averaged: bool) -> None:
    """Only the best fit, and those that an average needs, are worth their profiles."""
    if averaged:
        results |= {fit.name: fit for fit in ready_to_average(*averageable(results, rows, []), session.executor)}
    fits = [results[row["name"]] for row in rows if "error" not in row]
    results[fits[0].name] = fits[0] = profiled_or_refitted(fits[0], session.executor)
    session.note(note for fit in fits for note in fit.notes)
