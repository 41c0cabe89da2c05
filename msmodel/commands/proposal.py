"""A first spec for a file of histories, from what the file shows."""

import re
from collections import Counter
from pathlib import Path

from msmodel.commands.importing import spec_path
from msmodel.data.header import ANIMAL_NAMES, HISTORY_NAMES, TIME_NAMES, Vocabulary, fold
from msmodel.data.histories import Histories, read_histories
from msmodel.data.occasions import header_years
from msmodel.data.sheet import Sheet, read_sheet
from msmodel.data.wide import looks_paired
from msmodel.errors import InputError, Note, Span
from msmodel.language.options import Options, written_options
from msmodel.language.syntax import DataFile
from msmodel.language.unparse import quoted
from msmodel.model.graph import HISTORY_VARIABLES

_ONE_STATE = """states alive, dead
events 0, {seen}

transition survival {{
        | alive  dead
  alive | phi    *
  dead  | -      *
}}
event detection {{
        | 0  {seen}
  alive | *  p
  dead  | *  -
}}
"""


def proposal(data: Path, folder: Path, notes: list[Note]) -> str:
    sheet = read_sheet(data, Options((), ()), None, [])
    events, recovery = _events(sheet), None
    settings: list[str] = []
    effects: list[str] = []
    try:
        histories = _read(data, events, {}, [])
        if paired := looks_paired(histories.events):
            live = set(histories.events[:, ::2].ravel().tolist())
            events = [code for place, code in enumerate(events) if not place or place in live] + ["found"]
            settings.append("format live-dead    # no animal is seen after an even position, so these look like pairs")
        histories = _read(data, events, {"format": "live-dead"} if paired else {}, notes)
        ends = [len(events) - 1] if paired else histories.terminal_events()
        recovery = events[ends[0]] if len(ends) == 1 and len(events) > 2 else None
        settings, effects = settings + _settings(histories, sheet), _effects(histories)[:4]
    except InputError as error:
        problem = error.problems[0]
        notes.append(Note(f"settle this, in the spec or the file, before it runs: {problem.message}", problem.span))
        settings.append(f"# To settle: {' '.join(problem.message.split())}")
    if recovery is not None:
        notes.append(Note(f"the spec takes the event `{recovery}` as found dead, since no animal is seen after it"))
    lines = [f"# Proposed by `msmodel new` for {' '.join(data.name.split())}. Read it through before you trust it.", ""]
    lines += [f"histories {spec_path(data, folder)} {{", *(f"  {line}" for line in settings), "}"]
    several = len(events) - (recovery is not None) > 2
    lines += [_ONE_STATE.format(seen=quoted(events[1]))] if len(events) == 2 else _arrows(events, recovery)
    survivals = ["1", *["from"] * several, *("from + " * several + effect for effect in ("time", *effects))]
    detections = "from | from + time" if several else "1 | time"
    return "\n".join([*lines, "models {", f"  phi: {' | '.join(survivals)}", f"  p:   {detections}", "}", ""])


def _read(data: Path, events: list[str], options: dict[str, str], notes: list[Note]) -> Histories:
    file = DataFile("histories", "histories", data, tuple(written_options(options)), span=Span(str(data)))
    return read_histories(file, data, events, Vocabulary(), notes)


def _events(sheet: Sheet) -> list[str]:
    """From a column of packed histories, a column of events, or the columns of single characters."""
    rows = list(sheet.rows)
    body = [row.cells for row in rows[min(len(rows) // 2, 6) :]]
    width = Counter(map(len, body)).most_common(1)[0][0]
    tops = [[fold(cell) for cell in row.cells] for row in rows[:4] if len(row.cells) == width]
    named = any(head in HISTORY_NAMES for top in tops for head in top)
    found: set[str] = set()
    for place in range(width):
        heads = {top[place] for top in tops}
        cells = [row.cells[place] for row in rows if len(row.cells) == width]
        cells = [cell for cell in cells if len(cell) == len(cells[-1]) and fold(cell) not in HISTORY_NAMES]
        text = "".join(cells[len(cells) > 3 and not set(cells[0]) <= set("".join(cells[1:])) :])
        packed = len(cells[-1:] and cells[-1]) > 2 and re.fullmatch(r"[\w.]+", text) and 8 * text.count("0") > len(text)
        if heads.intersection(ANIMAL_NAMES + TIME_NAMES):
            continue
        if heads.intersection(HISTORY_NAMES) or (packed and len(set(text)) < 10 and not named and place < 2):
            found = set(text)
            break
        below = [cells[place] for cells in body if len(cells) == width]
        if heads.intersection(("event", "state", "code")) or (max(map(len, below)) == 1 and "0" in below):
            found |= {*below, *(text if max(map(len, below)) == 1 else "")}
    return ["0", *(sorted(found - {"0", ".", "", " "}) or ["1"])]


def _settings(histories: Histories, sheet: Sheet) -> list[str]:
    count = len(histories.shown_occasions)
    settings = [f"# {histories.counts.sum():,.0f} animals on {count} occasions."]
    years = max(
        (sorted(y for cell in row.cells for y in header_years([cell])) for row in sheet.rows.take(slice(4))), key=len
    )
    if histories.occasions[0] == "1" and len(set(years)) == len(years) == count > 2:
        consecutive = years[-1] - years[0] == count - 1
        settings.append(f"occasions {years[0]}..{years[-1]}" if consecutive else f"occasions {str(years)[1:-1]}")
    elif histories.occasions[0] == "1":
        settings.append(f"# To label them, add a line such as: occasions 2001..{2000 + count}")
    if len(histories.group_labels) > 1 and histories.group_labels[0] == "1":
        levels = ", ".join(f"level{label}" for label in histories.group_labels)
        settings.append(f"# To name the groups: groups sex = {levels}")
    return settings


def _effects(histories: Histories) -> list[str]:
    """The complete covariates: factors with a few levels, then numbers."""
    factors, slopes = [], []
    for name, column in histories.table.columns.items():
        levels = set(column.texts())
        reserved = name in histories.table.places and (name in HISTORY_VARIABLES or fold(name) in ANIMAL_NAMES)
        if column.problems or "NA" in levels or len(levels) < 2 or reserved:
            continue
        if column.labels is None and not column.factor:
            slopes.append(f"scale({quoted(name)})")
        elif len(levels) <= 8:
            factors.append(quoted(name))
    return ([name for name in factors if name != "group"] or factors) + slopes


def _arrows(events: list[str], recovery: str | None) -> list[str]:
    sites = [quoted(event) for event in events[1:] if event != recovery]
    live, dying = f"from({' '.join(sites)})", "dead" if recovery is None else "newly_dead"
    moves = [f"  {site} -> {other}: psi" for site in sites for other in sites if other != site]
    seen = [f"{site} -> {site}: p" for site in sites] + ([f"newly_dead -> {quoted(recovery)}: r"] if recovery else [])
    return [
        "# Each live event is taken as a state that is always told correctly.",
        '# If one means "state unknown", start from `msmodel new uncertain_state` instead.',
        f"states {', '.join(dict.fromkeys([*sites, dying, 'dead']))}",
        f"events {', '.join(map(quoted, events))}\n",
        "transition survival"
        f" {{ {live} -> same: phi; {live} -> {dying}: *{'; newly_dead -> dead: *' * bool(recovery)} }}",
        *(["transition movement {", *moves, "}"] if moves else []),
        f"event detection {{ {'; '.join(seen)} }}\n",
        *(["psi: from:to"] if moves else []),
    ]
