"""A spec as it was understood: what the data hold, and each model's grids and parameters."""

from typing import Any

import numpy as np

from msmodel.compile.model import Compiled
from msmodel.data.cells.values import Column
from msmodel.data.dataset import Dataset
from msmodel.data.histories import Histories
from msmodel.data.tables import Table
from msmodel.errors import listing
from msmodel.language import syntax as s
from msmodel.language.unparse import expr_text, prior_text
from msmodel.model.chains import Chain
from msmodel.model.graph import Model
from msmodel.model.parameters import Parameter
from msmodel.records import Record


def _describe_histories(histories: Histories) -> dict[str, Any]:
    counts, seen = histories.counts, histories.events > 0
    texts = np.array(histories.table.columns["group"].texts())
    labels = dict(enumerate(histories.group_labels, 1)) if len(histories.group_labels) > 1 else {}
    new = np.bincount(histories.first, counts * histories.seen, len(histories.occasions))
    events = list(enumerate(histories.codes))[1:] if len(histories.codes) > 2 else []
    return {
        "occasions": len(histories.shown_occasions),
        "individuals": int(counts.sum()),
        "encounters": histories.encounters,
        "releases": histories.releases,
        "removed": int(counts @ histories.removed),
        "never_seen": histories.never_seen,
        "rows": histories.lines_read,
        "groups": [
            {
                "group": text,
                "label": labels.get(int(text)) if text.isdigit() else None,
                "individuals": int(counts[texts == text].sum()),
            }
            for text in map(str, [*labels] or np.unique(texts))
        ],
        "by_occasion": [
            {"occasion": label, "new": int(new[t]), "seen": int(counts @ seen[:, t])}
            | {f"event {code}": int(counts @ (histories.events[:, t] == position)) for position, code in events}
            for t, label in enumerate(histories.occasions)
        ],
    }


def _describe_parts(dataset: Dataset) -> dict[str, Any]:
    """Counts add up over the parts, and tables gain a column for the part."""
    described: dict[str, Any] = {}
    for part, histories in dataset.parts.items():
        for key, value in _describe_histories(histories).items():
            if isinstance(value, list):
                described.setdefault(key, []).extend({"part": part} | row if part else row for row in value)
            else:
                described[key] = (
                    max(value, described.get(key, 0)) if key == "occasions" else value + described.get(key, 0)
                )
    units = {histories.unit for histories in dataset.parts.values()}
    return described | ({"unit": units.pop()} if len(units) == 1 and units != {"animal"} else {})


def describe_dataset(dataset: Dataset) -> dict[str, Any]:
    described = _describe_parts(dataset)
    roles = {
        id(table): f"look-up by {', '.join(table.keys)}" if table.keys else "observations" for table in dataset.tables
    }
    series = {id(histories.table): histories.series for histories in dataset.parts.values()}
    files = [
        {
            "file": _file_name(table),
            "holds": roles.get(id(table), "histories"),
            "rows": len(table),
            "simulated": table.sheet.simulated or dataset.planned,
        }
        for table in dataset.every_table
    ]
    files += [
        {"file": _file_name(sites), "holds": "sites", "rows": len(sites), "simulated": sites.sheet.simulated}
        for table in dataset.every_table
        if (sites := table.joined) is not None
    ]
    return described | {
        "files": files,
        "columns": [column for table in dataset.every_table for column in _columns(table, series.get(id(table), {}))],
    }


def _file_name(table: Table) -> str:
    return table.sheet.name.replace("\\", "/").rpartition("/")[2]


def _columns(table: Table, series: dict[str, Column]) -> list[Record]:
    records = []
    for name, column in (table.columns | series).items():
        known = column.values[~np.isnan(column.values)]
        if name == "group" and name not in table.places:
            continue
        is_factor = column.labels is not None or column.factor
        if is_factor:
            values = listing(column.labels or [f"{value:g}" for value in np.unique(known)], 8)
        else:
            values = f"{known.min():g} to {known.max():g}" if known.size else ""
        kind = ("factor" if is_factor else "number") + (" series" if name in series else "")
        source = table.joined if table.joined is not None and name in table.joined.columns else table
        record = {"file": _file_name(source), "column": name, "kind": "doubtful" if column.problems else kind}
        records.append(record | {"values": values, "missing": column.values.size - len(known)})
    return records


def describe_steps(model: Model) -> list[Record]:
    return [
        {
            "kind": step.kind,
            "name": step.name,
            "rows": step.rows,
            "columns": step.columns,
            "cells": [[cell.text for cell in row] for row in step.cells],
        }
        | ({"rates": True} if step.rates else {})
        for step in dict.fromkeys(model.steps)
    ]


def _value_text(value: s.Value) -> str:
    where = f'gemaco "{value.phrase.text}"' if value.phrase else ":".join(map(expr_text, value.where))
    return (expr_text(value.value) if value.value else "") + (f" at {where}" if where else "")


def _parameter(parameter: Parameter) -> Record:
    indices = ", ".join(index.name for index in parameter.indices)
    prior = prior_text(parameter.prior.statement) if parameter.prior else None
    return {
        "name": parameter.name,
        "formula": " ".join(parameter.formula.text.split())
        if parameter.formula and parameter.formula.text
        else f"[{indices}]"
        if indices
        else "1",
        "link": None if prior and not parameter.formula else parameter.link,
        "distribution": prior,
        "fixed": "; ".join(map(_value_text, parameter.fixes)) or None,
    }


def describe_models(models: list[Model]) -> dict[str, Any]:
    """`steps` are the first model's. Another model lists its own only if they differ."""
    steps = describe_steps(models[0])
    records = []
    for model in models:
        summed = [draw for one in model.summed.values() for draw in (one.draws if isinstance(one, Chain) else [one])]
        observed = [f"{item.statement.name} ~ {prior_text(item.statement)}" for item in [*model.observations, *summed]]
        record = {
            "name": model.name,
            "parameters": [_parameter(p) for p in model.parameters.values()],
            "likelihoods": observed,
        }
        records.append(record | ({} if describe_steps(model) == steps else {"steps": describe_steps(model)}))
    return {"states": models[0].states.labels if models[0].states else [], "steps": steps, "models": records}


def describe_compiled(compiled: Compiled, record: Record) -> Record:
    """Adds what only compiling shows."""
    owners = [coordinate.parameter for coordinate in compiled.coordinates if not coordinate.latent]
    return record | {
        "n_coefficients": compiled.n_coefficients,
        "n_effects": int(compiled.latent.sum()),
        "parameters": [
            parameter | {"coefficients": owners.count(parameter["name"])} for parameter in record["parameters"]
        ],
        "priors": [{"name": name, "prior": text} for name, text in compiled.prior_descriptions],
        "summed_out": compiled.summed_out,
        "likelihood": compiled.sentences,
    }
