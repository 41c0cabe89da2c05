"""How a file of histories is most likely meant, with no spec to say. `new --data` writes the answer down."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from msmodel.data.advice import Doubt
from msmodel.data.cells.header import Vocabulary, fold
from msmodel.data.cells.names import SITE_NAMES
from msmodel.data.files.sheet import Sheet, read_sheet
from msmodel.data.formats.read import read_histories
from msmodel.data.guess.codes import event_codes, looks_followed, looks_paired
from msmodel.data.guess.formats import evident_format
from msmodel.data.histories import Histories
from msmodel.errors import InputError, Kind, Note, Span
from msmodel.language.options import Options, written_options
from msmodel.language.syntax import DataFile, Option

_THREE_EVENTS = ("format known-fate", "format nest", "format recovery-matrix")
_MOST_STEPS = 8


@dataclass
class Reading:
    """Lines of a `histories` block, each with the reason for it, and what they give: histories, or a problem."""

    sheet: Sheet
    events: list[str]
    lines: dict[str, Note] = field(default_factory=dict)
    keep_unseen: bool = False
    histories: Histories | None = None
    problem: Note | None = None
    notes: list[Note] = field(default_factory=list)

    def with_line(self, line: str, reason: str, events: list[str]) -> "Reading":
        return _settled(
            replace(self, events=events, lines=self.lines | {line: Note(Kind.DATA, reason, Span(self.sheet.name))})
        )


def recognise(path: Path) -> Reading:
    notes: list[Note] = []
    sheet = read_sheet(path, Options((), ()), None, notes)
    lines = dict.fromkeys(
        _suggested(notes), Note(Kind.DATA, "that sheet is far larger than the first", Span(str(path)))
    )
    if lines:
        sheet = read_sheet(path, Options(_options(lines, path), ["sheet"]), None, [])
    start = Reading(sheet, ["0", "1"], lines | _evident(sheet))
    if start.lines != lines:
        return _settled(start)
    events = event_codes(sheet)
    if events == start.events and _holds_sites(sites := _settled(replace(start, keep_unseen=True))):
        return sites
    reading = _settled(replace(start, events=events))
    # What looked like codes may be a covariate, or the times of sightings.
    if reading.histories is None and events != start.events and (plain := _settled(start)).histories:
        reading = plain
    if reading.histories is None or reading.histories.format not in ("histories", "sightings"):
        return reading
    present = {0, *np.unique(reading.histories.events).tolist()}
    if looks_paired(reading.histories.events[:20_000]) and reading.histories.format == "histories":
        return _as_pairs(reading, reading.histories)
    events = [event for code, event in enumerate(reading.events) if code in present]
    return reading if events == reading.events else _settled(replace(reading, events=events))


def _suggested(notes: list[Note]) -> dict[str, Note]:
    sure = [(q, note) for note in notes if isinstance(note, Doubt) for q in note.questions if q.sure]
    return {line: Note(Kind.DATA, q.reason, note.span) for q, note in sure for line in q.choices[0].splitlines()}


def _evident(sheet: Sheet) -> dict[str, Note]:
    question = evident_format(sheet)
    return {question.choices[0]: Note(Kind.DATA, question.reason, Span(sheet.name))} if question else {}


def _options(lines: dict[str, Note], path: Path) -> list[Option]:
    options = (option for line in lines for option in written_options(dict([line.split(" ", 1)])))
    return [replace(option, span=Span(str(path))) for option in options]


def _holds_sites(reading: Reading) -> bool:
    """Many rows have no detection, or a column of sites names them."""
    histories = reading.histories
    if histories is None:
        return False
    names = [name for name in histories.table.columns if fold(name) in SITE_NAMES]
    named = fold(histories.origin.animal) in SITE_NAMES and histories.origin.lists_misses
    named |= any(len(np.unique(histories.table.columns[name].values)) == len(histories) for name in names)
    return named or bool(np.average(~histories.seen, weights=histories.counts) >= 0.1)


def _settled(reading: Reading) -> Reading:
    """Reads the file, taking the likelier way wherever it could be read in two."""
    path, lines, events = Path(reading.sheet.name), dict(reading.lines), reading.events
    for _ in range(_MOST_STEPS):
        if any(line in lines for line in _THREE_EVENTS):
            events = ["0", "1", "2"]
        elif "format live-dead" in lines and events[-1] not in ("2", "found"):
            events = [*events, "2" if events == ["0", "1"] else "found"]
        file = DataFile("histories", "histories", path, tuple(_options(lines, path)), span=Span(str(path)))
        notes: list[Note] = []
        tried = replace(reading, events=events, lines=lines, notes=notes, histories=None)
        try:
            tried.histories = read_histories(file, path, events, Vocabulary(), notes, reading.keep_unseen)
            if not (better := _suggested(notes)):
                break
            replaced = {line.split()[0] for line in better}
            lines = {line: why for line, why in lines.items() if line.split()[0] not in replaced} | better
        except InputError as error:
            tried.problem = error.problems[0]
            if set(better := _suggested(error.problems[:1])) <= set(lines):
                break
            lines = lines | better
    return tried


def _as_pairs(reading: Reading, histories: Histories) -> Reading:
    live = set(np.unique(histories.events[:, ::2]).tolist())
    events = [event for code, event in enumerate(reading.events) if not code or code in live]
    events.append("2" if events == ["0", "1"] else "found")
    pairs = reading.with_line(
        "format live-dead", "no animal is seen after an even position, as in MARK's pairs", events
    )
    if pairs.histories and len(events) == 3 and looks_followed(pairs.histories.events, 2):
        return reading.with_line("format known-fate", "these are pairs, and no animal dies unseen", events)
    return pairs
