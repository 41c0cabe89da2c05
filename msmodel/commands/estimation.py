"""`check`, `fit`, `sample`, `rank` and `compare`."""

from collections.abc import Sequence
from typing import Any

from msmodel.analysis import ranking
from msmodel.analysis.averaging import average
from msmodel.analysis.basis import Basis
from msmodel.analysis.description import describe_compiled, describe_dataset, describe_models
from msmodel.analysis.discrepancy import predictive_checks
from msmodel.analysis.prediction import expected_values, prediction_grids, predictions
from msmodel.commands.session import Session
from msmodel.compile.model import compile_model
from msmodel.errors import InputError, Note, Problems, listing, plural, warn
from msmodel.inference.executor import results_or_raise
from msmodel.inference.fit import MaximumLikelihood
from msmodel.inference.intervals import narrow_errors
from msmodel.inference.sample import Sampled
from msmodel.language.options import number_series
from msmodel.records import public
from msmodel.report.result import Result
from msmodel.report.stored_fits import Fitted, stored_name
from msmodel.report.tables import Document


def check(session: Session) -> Result:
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
    return session.finish({"command": "check", **describe_dataset(session.dataset), **document}, models)


def basis_of(result: Fitted) -> Basis:
    if isinstance(result, Sampled):
        return Basis(result.origin.compiled, result.points[-1], draws=result.draws.points)
    return Basis(result.origin.compiled, result.uncertainty.point, result.uncertainty)


def _tables(result: Fitted) -> Document:
    kinds = {"estimates": ("estimate", "derived"), "complements": ("complement",), "coefficients": ("coefficient",)}
    tables = {key: public(result.records, *wanted) for key, wanted in kinds.items()}
    return tables | (expected_values(basis_of(result)) if result.origin.dataset.observation_tables else {})


def _fit_document(session: Session, fit: MaximumLikelihood) -> Document:
    session.note(narrow_errors(fit.name, fit.records))
    return {
        "command": "fit",
        "name": fit.name,
        **{key: getattr(fit, key) for key in ("minus2loglik", "k", "n_coefficients", "converged", "sample_size")},
        "qaicc": fit.qaicc(),
        "chat": fit.options.chat,
        "map": fit.options.map,
        "starts": len(fit.start_deviances),
        **{key: getattr(fit, key) for key in ("starts_at_best", "start_deviances", "confounded", "integrated")},
        **_tables(fit),
    }


def _sample_document(session: Session, sampled: Sampled) -> Document:
    mixed = [record for record in sampled.records if record["rhat"] is not None]
    stored = stored_name(sampled.origin.model, session.data_hash, sampled.options) + ".nc" if session.archive else None
    return {
        "command": "sample",
        "name": sampled.name,
        "chains": sampled.options.chains,
        "draws": sampled.draws.points.shape[1],
        "warmup": sampled.options.warmup,
        "divergences": sampled.divergences,
        "converged": sampled.converged,
        "rhat": max((record["rhat"] for record in mixed), default=None),
        "ess": min((record["ess"] for record in mixed), default=None),
        **sampled.criteria,
        **_tables(sampled),
        "priors": [{"name": name, "prior": text} for name, text in sampled.priors],
        "draws_file": stored,
    }


def _listed(names: str | Sequence[str]) -> tuple[str, ...]:
    return tuple(part.strip() for name in ([names] if isinstance(names, str) else names) for part in name.split(","))


def fit(session: Session, use_priors: bool, profile: str | Sequence[str], predict: Any) -> Result:
    model = session.one_model()
    grids = prediction_grids(compile_model(model, session.dataset), predict) if predict else {}
    result = session.estimate(model, *session.fit_options([model], map=use_priors, profile=_listed(profile)))
    document = _fit_document(session, result) | ({"predictions": predictions(basis_of(result), grids)} if grids else {})
    return session.finish(document, [model], result, model.name)


def sample(session: Session, checks: bool, predict: Any) -> Result:
    model = session.one_model()
    grids = prediction_grids(compile_model(model, session.dataset), predict) if predict else {}
    result = session.estimate(model, session.sample_options())
    document = _sample_document(session, result) | (
        {"predictions": predictions(basis_of(result), grids)} if grids else {}
    )
    if checks:
        document["checks"] = predictive_checks(basis_of(result), 200, session.options.seed, session.executor)
    return session.finish(document, [model], result, model.name)


def rank(session: Session, criterion: str, averaged: bool, chat_range: str | Sequence[float] | None) -> Result:
    criterion, models = criterion.lower(), session.models()
    if criterion not in ranking.CRITERIA:
        raise InputError(f"`--criterion` takes one of {listing(ranking.CRITERIA)}, not `{criterion}`")
    words = chat_range.replace(",", " ").split() if isinstance(chat_range, str) else list(map(str, chat_range or ()))
    chats = number_series(words, None)
    if min(chats, default=1) <= 0 or (criterion != "qaicc" and (chats or averaged)):
        raise InputError("`--average` and `--chat-range` go with QAICc, and c-hat is above 0")
    options = session.fit_options(models) if criterion == "qaicc" else [session.sample_options()] * len(models)
    if len(set(options)) > 1:
        raise InputError(
            "the models have different values of c-hat, so they cannot be ranked; give one for all, or `--chat`"
        )
    results = session.estimate_all(models, options)
    failures = {name: result for name, result in results.items() if isinstance(result, Exception)}
    if len(failures) == len(results):
        raise next(iter(failures.values()))
    session.note(Note(f"model {name} failed: {error}") for name, error in failures.items())
    rows = ranking.rank_results(results, criterion)
    best = next(results[row["name"]] for row in rows if row["name"] not in failures)
    document: Document = {
        "command": "rank",
        "criterion": criterion,
        "models": rows,
        "errors": [str(error) for error in failures.values()],
    }
    if isinstance(best, Sampled):
        unsure = [name for name, result in results.items() if name not in failures and result.criteria["pareto_k_high"]]
        if unsure and criterion == "loo":
            session.note([Note(f"LOO is unreliable for some observations (Pareto k above 0.7) in {listing(unsure)}")])
        return session.finish(
            document | {"best": _sample_document(session, best)},
            models,
            best,
            f"{criterion} {session.options.set or ''}".strip(),
        )
    document |= {
        "chat": best.options.chat,
        "sample_size": best.sample_size,
        "sample_size_is": str(session.options.sample_size),
        "best": _fit_document(session, best),
    }
    if chats:
        document["by_chat"] = ranking.order_by_chat(
            [result for name, result in results.items() if name not in failures], chats
        )
    if averaged:
        used = [row for row in rows if row["weight"] is not None and row["converged"]]
        notes = (
            [Note(f"the average leaves out {plural(len(rows) - len(used), 'model')} that failed or did not converge")]
            if len(used) < len(rows)
            else []
        )
        document["averaged"] = average(
            [results[row["name"]] for row in used], [row["weight"] for row in used], session.dataset, notes
        )
        session.note(notes)
    return session.finish(document, models, best, session.options.set or "")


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
    fits = [getattr(result, "_fitted", None) for result in results]
    if len(fits) not in (2, 3) or not all(isinstance(fit, MaximumLikelihood) for fit in fits):
        raise InputError("`compare` takes a spec, or two or three results of `fit`")
    notes: list[Note] = []
    document = _comparison([fit for fit in fits if fit is not None], notes)
    warn(notes)
    return Result(document | {"warnings": list(map(str, notes)), "errors": []})
