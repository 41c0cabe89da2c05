"""The checks that every result must pass before it is shown. A failure is a fault in msmodel, and not in the input."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

from msmodel.analysis.model_set import Fitted
from msmodel.errors import Kind, Note, listing
from msmodel.inference.ml.result import MaximumLikelihood
from msmodel.records import Record, indexed
from msmodel.target.quantity import Role

_TABLES = (
    "estimates",
    "complements",
    "coefficients",
    "averaged",
    "fate",
    "matrix",
    "summary",
    "probabilities",
    "summed",
)
_ROUNDING = 1e-6


def audit(document: dict[str, Any], fits: Sequence[Fitted]) -> list[Note]:
    """`fits` are those behind the document, the one that it shows first."""
    faults = list(_of_document(document, fits))
    faults += _of_fit(fits[0]) if fits else []
    faults += _of_average(document, fits) if "averaged" in document else []
    advice = "this is a fault in msmodel, so do not rely on it, and please report it"
    return [Note(Kind.AUDIT, f"THIS RESULT FAILED A CHECK: {fault}; {advice}") for fault in faults]


def _of_document(document: dict[str, Any], fits: Sequence[Fitted]) -> Iterator[str]:
    if document["command"] == "study" or document["command"] == "check":
        return
    if document.get("best"):
        yield from _of_document(document["best"], fits)
    # An interval stops at the number seen, and a mean of draws may lie beyond nearly all of them. Both are meant.
    exempt = {estimate.name for fit in fits for estimate in fit.estimates if estimate.quantity.seen}
    is_mean = document.get("values") == "posterior" or not all(isinstance(fit, MaximumLikelihood) for fit in fits)
    for table in (*_TABLES, "predictions"):
        records: list[Record] = document.get(table) or []
        key = "median" if records and "median" in records[0] else "" if is_mean or table == "summed" else "estimate"
        if outside := [indexed(r) for r in records if key and not _holds(r, r[key]) and r["name"] not in exempt]:
            yield f"the interval of {listing(outside, 4)} does not hold its estimate"
        counts = Counter(
            (r["name"], *r["at"].items()) for r in records if table not in ("predictions", "probabilities")
        )
        if twice := [indexed({"name": name, "at": dict(at)}) for (name, *at), count in counts.items() if count > 1]:
            yield f"several of the {table} are labelled {listing(twice, 4)}"


def _holds(record: Record, value: float | None) -> bool:
    if value is None or value != value:
        return True
    lower, upper, slack = record["lower"], record["upper"], _ROUNDING * abs(value) + 1e-12
    return not (lower is not None and lower > value + slack) and not (upper is not None and upper < value - slack)


def _of_fit(fit: Fitted) -> Iterator[str]:
    traits, quantities = fit.target.traits, [estimate.quantity for estimate in fit.estimates]
    if unlabelled := [q.label for q in quantities if not set(q.held) <= q.at.keys()]:
        yield f"{listing(unlabelled, 4)} is at a chosen value of a covariate that its label does not give"
    accounted = {q.name for q in quantities} | {note.subject for note in fit.notes}
    if vanished := sorted(traits.reported - accounted):
        yield f"{listing(vanished, 4)} is missing from the estimates"
    if isinstance(fit, MaximumLikelihood) and traits.discrete_data and fit.minus2loglik < -_ROUNDING * fit.sample_size:
        yield f"a deviance of {fit.minus2loglik:.4g} gives the data a probability above 1"


def _of_average(document: dict[str, Any], fits: Sequence[Fitted]) -> Iterator[str]:
    used = {row["name"] for row in document["models"] if row["weight"] is not None and row["converged"]}
    names = {e.name for fit in fits if fit.name in used for e in fit.estimates if e.role is not Role.COEFFICIENT}
    if vanished := sorted(names - {record["name"] for record in document["averaged"]}):
        yield f"{listing(vanished, 4)} is missing from the averages"
