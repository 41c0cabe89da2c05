"""A result's document as sections of text and tables, which every output format then renders in its own way."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from msmodel.errors import listing, plural
from msmodel.records import Record, at_text, indexed

Document = dict[str, Any]
_DECIMALS = {
    "minus2loglik": 3,
    "qaicc": 2,
    "dic": 2,
    "waic": 2,
    "loo": 2,
    "delta": 2,
    "weight": 3,
    "rhat": 3,
    "ess": 0,
    "ess_tail": 0,
}
_DECIMALS |= {"statistic": 3, "signed": 3, "wins": 2, "coverage": 3}
HEADINGS = {
    "minus2loglik": "-2logL",
    "qaicc": "QAICc",
    "dic": "DIC",
    "waic": "WAIC",
    "loo": "LOO",
    "chat": "c-hat",
    "rhat": "R-hat",
}


@dataclass
class Section:
    """`key` names the records in the document, if they are one of its tables. `most` rows are enough on a screen."""

    title: str
    records: Sequence[Record] = ()
    lines: list[str] = field(default_factory=list)
    key: str = ""
    most: int | None = None

    def cells(self, most: int | None = None) -> tuple[list[str], list[list[str]], list[bool]]:
        """Headings, rows of text, and which columns hold numbers. A column that is empty throughout is left out."""
        records = self.records[:most]
        keys = [
            key
            for key in dict.fromkeys(k for r in records for k in r)
            if any(r.get(key) not in (None, "", {}) for r in records)
        ]
        numeric = [
            all(isinstance(r.get(key), int | float | None) and not isinstance(r.get(key), bool) for r in records)
            for key in keys
        ]
        return (
            [HEADINGS.get(key, key) for key in keys],
            [[cell_text(key, r.get(key)) for key in keys] for r in records],
            numeric,
        )


def cell_text(key: str, value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "NO" if key == "converged" else "no"
    if isinstance(value, float):
        if key in _DECIMALS:
            return f"{value:.{_DECIMALS[key]}f}"
        small = 0 < abs(value) < 1e-3
        return f"{value:.2e}" if small or abs(value) >= 1e9 else f"{value:.{4 if abs(value) < 100 else 1}f}"
    if isinstance(value, dict):
        return at_text(value)
    if isinstance(value, list) and value and isinstance(value[0], dict) and value[0].keys() & {"estimate", "mean"}:
        return "; ".join(_value_text(record) for record in value)
    return " ".join(map(str, value)) if isinstance(value, list | tuple) else "" if value is None else str(value)


def _value_text(record: Record) -> str:
    number = record.get("estimate", record.get("mean"))
    return f"{record.get('combination') or indexed(record)} {cell_text('', number)}"


def _tables(document: Document, most: int | None = None, **titles: str) -> Iterator[Section]:
    return (Section(title, document[key], key=key, most=most) for key, title in titles.items() if document.get(key))


def _without(records: Sequence[Record], *keys: str) -> list[Record]:
    return [{key: value for key, value in record.items() if key not in keys} for record in records]


def data_sections(document: Document) -> Iterator[Section]:
    lines = []
    if "individuals" in document:
        unit = document.get("unit", "animal")
        nouns = {"individuals": unit, "occasions": "day" if unit == "nest" else "occasion"}
        nouns |= {} if unit == "nest" else {"encounters": "detection" if unit == "site" else "encounter"}
        removed = f"; {document['removed']:,} removed at their last capture" if document["removed"] else ""
        lines = [", ".join(plural(document[key], noun) for key, noun in nouns.items()) + removed * (unit == "animal")]
    yield Section("Data", document["files"], lines, "files")
    yield from _tables(document, by_occasion="Encounters by occasion", columns="Columns")
    yield from _tables(document, groups="Groups") if len(document.get("groups", ())) > 1 else ()


def grid_sections(steps: Sequence[Record], suffix: str = "") -> Iterator[Section]:
    for step in steps:
        # The spaces keep a label from being taken for one of the tables' own headings.
        rows = [
            {" ": row} | {f"{c} ": cell for c, cell in zip(step["columns"], cells, strict=True)}
            for row, cells in zip(step["rows"], step["cells"], strict=True)
        ]
        yield Section(f"{step['kind']} {step['name']}".strip() + (" rates" if step.get("rates") else "") + suffix, rows)


def model_sections(model: Record, before: Record | None = None) -> Iterator[Section]:
    """Only what differs from the model `before`."""
    count = f": {plural(model['n_coefficients'], 'coefficient')}" if "n_coefficients" in model else ""
    lines = [line for line in model["likelihoods"] if not before or line not in before["likelihoods"]]
    lines += [f"summed out: {listing(model['summed_out'])}"] if model.get("summed_out") and not before else []
    yield Section(
        f"Model {model['name']}{count}",
        [p for p in model["parameters"] if not before or p not in before["parameters"]],
        lines,
    )
    yield from grid_sections(model.get("steps", ()), f" (model {model['name']})")
    if priors := [prior for prior in model.get("priors", ()) if not before or prior not in before["priors"]]:
        yield Section(f"Priors of {model['name']} under `sample`", priors)


def _check(document: Document) -> Iterator[Section]:
    yield from data_sections(document)
    yield from grid_sections(document["steps"])
    first, *others = document["models"]
    yield from model_sections(first)
    if others:
        yield Section("Other models", lines=[f"Each shows only how it differs from {first['name']}."])
    for model in others:
        yield from model_sections(model, first)


def _estimates(document: Document, title: str) -> Iterator[Section]:
    """Coefficients are shown where they say more than the estimates do, as slopes and offsets."""
    yield from _tables(document, estimates=title)
    yield from _tables(document, 20, complements="The rest of each shared row")
    coefficients = document["coefficients"]
    roles = {record.get("is", "mean") for record in coefficients}
    if roles - {"mean"} or 0 < len(coefficients) < sum(record["flag"] != "fixed" for record in document["estimates"]):
        explained = "a difference is from the level of its term that is not listed, at which the means hold"
        yield Section(
            "Coefficients, on the link scale",
            coefficients,
            [explained] if "difference" in roles else [],
            "coefficients",
        )
    yield from _tables(document, predictions="Predictions", checks="Posterior predictive checks")


def _fit(document: Document) -> Iterator[Section]:
    d = document
    criterion = "undefined" if d["qaicc"] is None else f"{d['qaicc']:.2f}"
    lines = [
        f"-2logL {d['minus2loglik']:.4f}, k {d['k']} of {plural(d['n_coefficients'], 'coefficient')},"
        f" QAICc {criterion} (c-hat {d['chat']:.4g}, n {d['sample_size']:,})",
        f"{'converged' if d['converged'] else 'DID NOT CONVERGE'};"
        f" {d['starts_at_best']} of {plural(d['starts'], 'start')} reached the best deviance",
        *(found["message"] for found in d["confounded"]),
    ]
    yield Section(f"Model {d['name']}" + (" at its posterior mode" if d["map"] else ""), lines=lines)
    yield from _estimates(d, "Estimates, with 95% intervals")
    if len(optima := d.get("optima", ())) > 1:
        rows = _briefly(optima if any(optimum["from_start"] for optimum in optima) else _without(optima, "from_start"))
        yield Section("Optima found, with the estimates that differ most", rows, key="optima", most=5)


def _briefly(records: Sequence[Record]) -> list[Record]:
    return [record | {"estimates": record["estimates"][:3]} for record in records]


def _sample(document: Document) -> Iterator[Section]:
    d = document
    lines = [
        f"{plural(d['chains'], 'chain')} of {d['draws']:,} draws; {d['divergences']:,} divergent"
        + ("" if d["converged"] else "; NOT CONVERGED")
    ]
    if d["rhat"] is not None:
        lines[0] += f"; largest R-hat {d['rhat']:.3f}, smallest effective size {d['ess']:,.0f}"
    lines += [
        ", ".join(
            f"{key.upper()} {d[key]:.1f} (p {d['p_' + key]:.1f})"
            for key in ("dic", "waic", "loo")
            if d[key] is not None
        )
    ]
    yield Section(f"Model {d['name']}", lines=list(filter(None, lines)))
    yield from _estimates(d, "Posterior, with 95% intervals")
    if d.get("modes"):
        yield Section("Modes of the posterior, with the means that differ most", _briefly(d["modes"]), key="modes")


def _rank(document: Document) -> Iterator[Section]:
    d = document
    rows = [
        row | ({"starts": f"{row['starts_at_best']}/{row['starts']}"} if "starts" in row else {}) for row in d["models"]
    ]
    rows = [row | ({"error": row["error"].partition("\n")[0]} if "error" in row else {}) for row in rows]
    lines = (
        [f"c-hat {d['chat']:.4g}, n {d['sample_size']:,}; `starts` counts those that reached the best deviance"]
        if d["criterion"] == "qaicc"
        else []
    )
    yield Section(
        f"Models by {HEADINGS[d['criterion']]}", _without(rows, "starts_at_best", "n_coefficients"), lines, "models"
    )
    by_name: dict[str, Record] = {}
    for row in d.get("by_chat", ()):
        delta = "" if row["delta"] is None else f" ({row['delta']:.1f})"
        by_name.setdefault(row["name"], {"name": row["name"]})[f"c-hat {row['chat']:g}"] = f"{row['place']}{delta}"
    if by_name:
        yield Section("Place (and delta) at other values of c-hat", list(by_name.values()), key="by_chat")
    yield from _tables(d, averaged="Model-averaged estimates, with unconditional errors")
    yield from _tables(d, predictions="Model-averaged predictions, with unconditional errors")
    if d.get("best") and not d.get("averaged"):
        kept = ("", "estimates") if d.get("predictions") else ("", "estimates", "predictions")
        yield from (section for section in sections(d["best"]) if section.key in kept)


def _gof(document: Document) -> Iterator[Section]:
    d = document
    if d.get("tests"):
        total = f"chi-square {d['statistic']:.3f} on {d['df']} df" + (
            f", p {d['p']:.3g}, c-hat {d['chat']:.3f}" if d["df"] else ": too few data to test"
        )
        tests = d["tests"] if not all(test["counted"] for test in d["tests"]) else _without(d["tests"], "counted")
        yield Section(
            f"Goodness of fit of the time-dependent {d['tested']} model", tests, [total, *d["advice"]], "tests"
        )
        yield from _tables(d, groups="By group") if len(d["groups"]) > len(d["tests"]) else ()
        yield Section("Components", [c for c in d["components"] if c["df"]], key="components", most=60)
        yield from (
            _tables(d, m_array="m-array: releases, by the occasion on which each was next seen")
            if len(d["m_array"][0] if d["m_array"] else ()) < 26
            else ()
        )
    if d.get("bootstrap"):
        explained = "c-hat is the misfit of the data over that of simulated data; a small p is a poor fit"
        yield Section("Parametric bootstrap", [d["bootstrap"]], [explained], "bootstrap")


def _compare(document: Document) -> Iterator[Section]:
    yield Section(
        "Likelihood-ratio tests",
        document["tests"],
        [f"statistics are divided by c-hat {document['chat']:.4g}"],
        "tests",
    )
    if document["anodev"]:
        yield Section("Analysis of deviance", [document["anodev"]], key="anodev")


def _project(document: Document) -> Iterator[Section]:
    d = document
    source = {"fit": "the fit", "posterior": "the posterior", "given": "given values"}[d["values"]]
    lines = [
        f"size {d['size']:g}, marked in {d['cohort']}, from {source} of {d['name']}"
        + (f", without {listing(d['without'])}" if d["without"] else "")
    ]
    yield Section("Cohort", d["summary"], lines, "summary")
    fate = [record for record in d["fate"] if record["estimate"] or record["flag"] not in (None, "fixed")]
    yield Section("Fate by age", _without(fate, "name"), key="fate", most=150)
    yield Section(
        "Age-by-stage matrix: the chance of moving on from each age",
        _without(d["matrix"], "name"),
        key="matrix",
        most=40,
    )


def _decode(document: Document) -> Iterator[Section]:
    yield from _tables(
        document,
        30,
        animals="Most likely paths",
        states="Probabilities of the states",
        probabilities="Each site's state, given its data, with 95% intervals",
        imputed="Missing covariates, given the data",
        summed="Values that were summed out, given the data",
    )


def _study(document: Document) -> Iterator[Section]:
    what = "subsets of the data, against the fit to all of them" if document["rarefied"] else "simulated data sets"
    lines = [
        f"{document['replicates']:,} {what}, for each scenario; truth from {document['truth']};"
        f" wins by {HEADINGS[document['criterion']]}"
    ]
    yield Section("Study", document["models"], lines, "models")
    yield Section("Estimates", document["estimates"], key="estimates", most=400)


_SECTIONS: dict[str, Callable[[Document], Iterator[Section]]] = {
    **{
        "check": _check,
        "fit": _fit,
        "sample": _sample,
        "rank": _rank,
        "gof": _gof,
        "compare": _compare,
        "project": _project,
        "study": _study,
    },
    "decode": _decode,
}


def sections(document: Document) -> list[Section]:
    return list(_SECTIONS[document["command"]](document))
