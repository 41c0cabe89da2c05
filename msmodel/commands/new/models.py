"""Candidate models that the data can bear."""

from collections.abc import Collection

import numpy as np

from msmodel.data.advice import in_quotes
from msmodel.data.cells.header import fold
from msmodel.data.cells.names import names_identifier
from msmodel.data.cells.values import Column
from msmodel.data.dataset import Dataset
from msmodel.data.formats.sites import EFFORT
from msmodel.data.histories import Histories
from msmodel.data.tables import Table
from msmodel.language.unparse import quoted
from msmodel.model.graph import HISTORY_VARIABLES

# For each structure: the parameter that covariates are tried on, and the one for detection.
_PARAMETERS = {
    **dict.fromkeys(("cjs", "multistate", "multievent"), ("phi", "p")),
    **dict.fromkeys(("robust", "burnham"), ("S", "p")),
    **dict.fromkeys(("known_fate", "nest"), ("S", None)),
    **dict.fromkeys(("occupancy", "dynamic_occupancy"), ("psi", "p")),
    **dict.fromkeys(("n_mixture", "royle_nichols", "dail_madsen"), ("lambda", None)),
    "multistate_rates": ("mortality", "p"),
    "seber": ("S", "r"),
    "brownie": ("S", "f"),
    "huggins": ("p", None),
    "closed": (None, "p"),
}
_WITHOUT_TIME = ("psi", "lambda")
_MOST_EFFECTS, _MOST_LEVELS = 4, 8


def models_block(design: str, dataset: Dataset | None, reserved: Collection[str], base: str = "1") -> list[str]:
    """`reserved` are names that must not be tried as covariates. Every formula has the `base`."""
    main, detection = _PARAMETERS.get(design, (None, None))
    histories = dataset.histories if dataset else None
    in_time = _time_effects(histories) if histories else [] if detection is None else ["time"]
    effects = _effects(dataset.every_table[0], histories, reserved)[:_MOST_EFFECTS] if dataset else []
    choices = {main: effects if main in _WITHOUT_TIME else [*in_time, *effects]} if main else {}
    if detection is not None:
        has_effort = histories is not None and histories.table.joined is not None and EFFORT in histories.series
        varies = has_effort and histories is not None and np.nanstd(histories.series[EFFORT].values) > 0
        choices[detection] = [*in_time, *([f"log({EFFORT})"] if varies else [])]
    lines = []
    for name, terms in choices.items():
        formulas = [base, *(term if base == "1" else f"{base} + {term}" for term in terms)]
        if name == main and base != "1":
            formulas.insert(0, "1")
        lines.append(f"  {name + ':':{max(map(len, choices)) + 1}} {' | '.join(formulas)}")
    return ["models {", *lines, "}"] if lines else []


def _time_effects(histories: Histories) -> list[str]:
    """A value for each occasion needs several animals, and several outcomes, to each. With fewer, a trend."""
    periods, animals = len(histories.periods), histories.counts.sum()
    outcomes = histories.encounters - histories.counts @ histories.seen
    if histories.format in ("known-fate", "nest"):
        outcomes = histories.counts @ (histories.events == 2).any(axis=1)
    if animals >= 3 * periods and outcomes >= 3 * periods and histories.format != "nest":
        return ["time"]
    return ["elapsed"] if periods > 3 else []


def _is_identifier(name: str, column: Column) -> bool:
    if fold(name) == "unnamed:_0" or names_identifier(name):
        return column.labels is None or len(column.labels) > 8
    values = column.values
    return len(values) >= 20 and not (values % 1).any() and len(np.unique(values)) == len(values)


def _effects(table: Table, histories: Histories | None, reserved: Collection[str]) -> list[str]:
    """The complete covariates: factors with a few levels, then numbers."""
    factors, slopes = [], []
    taken = {*map(fold, reserved), "elapsed", "visit", "seen_before", "seen_last"}
    for name, column in table.columns.items():
        levels = np.unique(column.values)
        is_built_in = (name in table.places or name != "group") and fold(name) in HISTORY_VARIABLES
        if is_built_in or fold(name) in taken or sum(fold(other) == fold(name) for other in table.columns) > 1:
            continue
        if column.problems or np.isnan(levels).any() or len(levels) < 2 or _is_identifier(name, column):
            continue
        if histories is None and not _is_by_site(table, column):
            continue
        if histories is not None and _is_outcome(histories, column):
            continue
        # `mass1, mass2, ...` are a series, and one of them alone would be a strange covariate.
        stem = name.rstrip("0123456789")
        if stem != name and sum(other.rstrip("0123456789") == stem for other in table.columns) > 2:
            continue
        written = name if name.isidentifier() and name.isascii() else in_quotes(name)
        if column.labels is None and not column.factor:
            slopes.append(written if levels.tolist() == [0, 1] else f"scale({written})")
        elif len(levels) <= _MOST_LEVELS:
            factors.append(written)
    return ([name for name in factors if name != "group"] or factors) + slopes


def _is_by_site(table: Table, column: Column) -> bool:
    sites = table.columns["site"].values if "site" in table.columns else np.arange(len(table))
    return np.unique([sites, column.values], axis=1).shape[1] == len(np.unique(sites))


def _is_outcome(histories: Histories, column: Column) -> bool:
    """The number of encounters, the time for which an animal was followed, or its fate under another name."""
    if np.array_equal(column.values, (histories.events > 0).sum(axis=1)):
        return True
    if histories.format not in ("known-fate", "nest"):
        return False
    died, followed = (histories.events == 2).any(axis=1), histories.last_seen - histories.first
    tells_fate = (
        not np.intersect1d(column.values[died], column.values[~died]).size
        and len(np.unique(column.values)) <= _MOST_LEVELS
    )
    return tells_fate or bool(np.mean(abs(column.values - followed) <= 1) > 0.8)


def arrows(events: list[str], recovery: str | None) -> list[str]:
    sites = [quoted(event) for event in events[1:] if event != recovery]
    live, dying = f"from({' '.join(sites)})", "dead" if recovery is None else "newly_dead"
    moves = [f"  {site} -> {other}: psi" for site in sites for other in sites if other != site]
    seen = [f"{site} -> {site}: p" for site in sites]
    survival = [f"{live} -> same: (phi ^ interval)", f"{live} -> {dying}: *"]
    if recovery is not None:
        seen.append(f"newly_dead -> {quoted(recovery)}: r")
        survival.append("newly_dead -> dead: *")
    return [
        "# Each live event is taken as a state that is always told correctly.",
        '# If one means "state unknown", start from `msmodel new uncertain_state` instead.',
        f"states {', '.join(dict.fromkeys([*sites, dying, 'dead']))}",
        f"events {', '.join(map(quoted, events))}\n",
        f"transition survival {{ {'; '.join(survival)} }}",
        *(["transition movement {", *moves, "}"] if moves else []),
        f"event detection {{ {'; '.join(seen)} }}\n",
        *(["psi: from:to"] if moves else []),
    ]
