"""A first spec for a file of histories, from what the file shows."""

from pathlib import Path

import numpy as np

from msmodel.commands.import_esurge import spec_path
from msmodel.commands.new.recognition import Reading, recognise
from msmodel.data.advice import number_ranges
from msmodel.data.cells.dates import is_date
from msmodel.data.cells.header import fold
from msmodel.data.cells.names import names_identifier
from msmodel.data.cells.values import Column
from msmodel.data.guess.history_columns import header_years
from msmodel.data.histories import Histories
from msmodel.errors import Kind, Note, Span, plural
from msmodel.language.unparse import quoted
from msmodel.model.graph import HISTORY_VARIABLES

# For each structure: the parameter that covariates are tried on, and the one for detection.
_PARAMETERS = {
    "cjs": ("phi", "p"),
    "robust": ("S", "p"),
    "burnham": ("S", "p"),
    "seber": ("S", "r"),
    "known_fate": ("S", None),
    "nest": ("S", None),
    "occupancy": ("psi", "p"),
    "dynamic_occupancy": ("psi", "p"),
}


def proposal(data: Path, folder: Path, notes: list[Note]) -> str:
    reading = recognise(data)
    histories, events = reading.histories, reading.events
    notes += [
        Note(Kind.DATA, f"the spec has `{line}`, since {why.message}", why.span) for line, why in reading.lines.items()
    ]
    notes += reading.notes
    if events[0] != "0":
        message = f"the file has no `0`, so the spec takes `{events[0]}` as not seen, as in BUGS"
        message += f": `events {', '.join(events)}`"
        notes.append(Note(Kind.DATA, message, Span(str(data))))
    settings = [f"{line}    # {why.message}" for line, why in reading.lines.items()]
    if histories is not None:
        settings += _settings(reading, histories)
        notes += _doubts(histories)
    elif reading.problem is not None:
        message = reading.problem.message
        notes.append(
            Note(Kind.DATA, f"settle this, in the spec or the file, before it runs: {message}", reading.problem.span)
        )
        settings.append(f"# To settle: {' '.join(message.split())}")
    lines = [f"# Proposed by `msmodel new` for {' '.join(data.name.split())}. Read it through before you trust it.", ""]
    lines += [f"histories {spec_path(data, folder)} {{", *(f"  {line}" for line in settings), "}"]
    return "\n".join([*lines, *_model(reading, notes), ""])


def _doubts(histories: Histories) -> list[Note]:
    """Why a column that looks useful is in no model, and what else all-zero histories may mean."""
    columns = (column for column in histories.table.columns.values() if not column.holds_dates)
    doubts = [problem for column in columns for problem in column.problems[:1]][:3]
    if histories.never_seen > 0.1 * histories.counts.sum():
        message = "if the rows are sites, start from `msmodel new multistate_occupancy` or `n_mixture`"
        doubts.append(Note(Kind.DATA, message))
    return doubts


def _settings(reading: Reading, histories: Histories) -> list[str]:
    count = len(histories.shown_occasions)
    unit = "site" if reading.keep_unseen else {"nest": "nest", "known-fate": "record"}.get(histories.format, "animal")
    settings = [f"# {plural(histories.counts.sum(), unit)} on {count} occasions."]
    tops = reading.sheet.rows.take(slice(4))
    years = max((sorted(year for cell in row.cells for year in header_years([cell])) for row in tops), key=len)
    if histories.occasions[0] == "1" and len(set(years)) == len(years) == count > 2:
        settings.append(f"occasions {number_ranges(years)}")
        if years[-1] - years[0] >= count:
            settings.append("intervals per year")
    elif histories.occasions[0] == "1" and histories.format != "nest":
        settings.append(f"# To label them, add a line such as: occasions 2001..{2000 + count}")
    if histories.format == "histories" and all(map(is_date, histories.occasions)):
        settings.append("intervals per day    # or week, month, year")
    if len(histories.group_labels) > 1 and histories.group_labels[0] == "1":
        levels = ", ".join(f"level{label}" for label in histories.group_labels)
        settings.append(f"# To name the groups: groups sex = {levels}")
    return settings


def _structure(reading: Reading) -> str | None:
    """The standard structure that fits, if one does."""
    histories = reading.histories
    if histories is None:
        return "cjs" if reading.events == ["0", "1"] else None
    if histories.format in ("known-fate", "nest"):
        return histories.format.replace("-", "_")
    if histories.recovery is not None and reading.events == ["0", "1", "2"]:
        return "burnham" if histories.releases > histories.counts.sum() else "seber"
    if reading.events != ["0", "1"]:
        return None
    if reading.keep_unseen:
        return "dynamic_occupancy" if histories.visits else "occupancy"
    return "robust" if histories.visits else "cjs"


def _model(reading: Reading, notes: list[Note]) -> list[str]:
    histories, structure = reading.histories, _structure(reading)
    main, detection = _PARAMETERS[structure or "cjs"]
    base = "1"
    if structure is None:
        recovery = _recovery(reading, notes)
        lines = _arrows(reading.events, recovery)
        base = "from" if len(reading.events) - (recovery is not None) > 2 else "1"
    else:
        why = "    # the rows are taken as sites, and those with no detection count" if reading.keep_unseen else ""
        lines = [f"use {structure}{why}", ""]
    in_time = ["time"] if histories is None else _time_effects(histories)
    effects = [] if histories is None else _effects(histories)[:4]
    choices = {main: effects if main == "psi" else [*in_time, *effects]}
    if detection is not None:
        choices[detection] = in_time
    lines.append("models {")
    for name, terms in choices.items():
        formulas = [base, *(term if base == "1" else f"{base} + {term}" for term in terms)]
        if name == main and base != "1":
            formulas.insert(0, "1")
        lines.append(f"  {name + ':':{len(main) + 1}} {' | '.join(formulas)}")
    return [*lines, "}"]


def _recovery(reading: Reading, notes: list[Note]) -> str | None:
    histories = reading.histories
    if histories is None:
        return None
    ends = histories.terminal_events() if histories.recovery is None else [histories.recovery]
    if len(ends) != 1 or len(reading.events) < 3:
        return None
    recovery = reading.events[ends[0]]
    message = f"the spec takes the event `{recovery}` as found dead, since no animal is seen after it"
    notes.append(Note(Kind.DATA, message))
    return recovery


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


def _effects(histories: Histories) -> list[str]:
    """The complete covariates: factors with a few levels, then numbers."""
    factors, slopes = [], []
    for name, column in histories.table.columns.items():
        levels = np.unique(column.values)
        reserved = name in histories.table.places and name in HISTORY_VARIABLES
        if column.problems or np.isnan(levels).any() or len(levels) < 2 or reserved or _is_identifier(name, column):
            continue
        if np.array_equal(column.values, (histories.events > 0).sum(axis=1)):  # the outcome itself
            continue
        # `mass1, mass2, ...` are a series, and one of them alone would be a strange covariate.
        stem = name.rstrip("0123456789")
        if stem != name and sum(other.rstrip("0123456789") == stem for other in histories.table.columns) > 2:
            continue
        if column.labels is None and not column.factor:
            slopes.append(quoted(name) if levels.tolist() == [0, 1] else f"scale({quoted(name)})")
        elif len(levels) <= 8:
            factors.append(quoted(name))
    return ([name for name in factors if name != "group"] or factors) + slopes


def _arrows(events: list[str], recovery: str | None) -> list[str]:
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
