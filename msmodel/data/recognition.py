"""How a file of histories is most likely meant, with no spec to say. `new --data` writes the answer down."""

import re
from collections import Counter
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from msmodel.data.advice import Suggestion, Unsettled
from msmodel.data.cells.header import ANIMAL_NAMES, HISTORY_NAMES, TIME_NAMES, Vocabulary, fold
from msmodel.data.cells.values import is_answer, is_missing, natural_order, whole_code
from msmodel.data.files.sheet import Sheet, read_sheet
from msmodel.data.formats.declared import evident_format
from msmodel.data.formats.read import read_histories
from msmodel.data.formats.sightings import SITE_NAMES
from msmodel.data.formats.wide import looks_followed, looks_paired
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
    start = Reading(sheet, ["0", "1"], lines | evident_format(sheet))
    if start.lines != lines:
        return _settled(start)
    events = _events(sheet)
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
    return {note.line: note for note in notes if isinstance(note, Suggestion) and note.line}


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
            if not isinstance(error, Unsettled) or set(error.lines) <= set(lines):
                break
            lines = lines | dict.fromkeys(error.lines, tried.problem)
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


def _events(sheet: Sheet) -> list[str]:
    """From a column of packed histories, a column of events, or the columns of single characters."""
    rows = [row.cells for row in sheet.rows.take(slice(4))] + [
        row.cells for row in sheet.rows.take(slice(4, None)).sample()
    ]
    width = Counter(map(len, rows)).most_common(1)[0][0]
    rows = [cells for cells in rows if len(cells) == width]
    columns = [[whole_code(cells[place]) for cells in rows] for place in range(width)]
    heads = [set(map(fold, cells[:4])) for cells in columns]
    named = [place for place in range(width) if heads[place].intersection(HISTORY_NAMES)]
    for place in named or range(min(2, width)):
        if not heads[place].intersection(ANIMAL_NAMES + TIME_NAMES) and (found := _packed(columns[place], bool(named))):
            return _in_order(found)
    with_zero: set[str] = set()
    numbered: set[str] = set()
    for cells, head in zip(columns, heads, strict=True):
        below = {cell for cell in cells[min(len(cells) // 2, 6) :] if not is_missing(cell)}
        if head.intersection(("event", "state", "code")) and 1 < len(below) < 12:
            with_zero |= {"0", *below}
        elif below and max(map(len, below)) == 1 and not head.intersection(ANIMAL_NAMES + TIME_NAMES):
            single = {cell for cell in cells[1:] if len(cell) == 1}
            with_zero |= single if "0" in single else set()
            numbered |= single if any(re.fullmatch(r"\w+[0-9]", name) for name in head) else set()
    return _in_order(with_zero or numbered)


def _packed(cells: list[str], named: bool) -> set[str]:
    """The codes in a column of histories, or none if it is not one."""
    cells = [cell for cell in cells if fold(cell) not in HISTORY_NAMES]
    if named and all("," in cell for cell in cells[-3:]):
        return {code.strip() for cell in cells if "," in cell for code in cell.split(",")}
    cells = [cell for cell in cells if len(cell) == len(cells[-1])]
    has_title = len(cells) > 3 and not set(cells[0]) <= set("".join(cells[1:]))
    text = "".join(cells[1:] if has_title else cells)
    packed = cells and len(cells[-1]) > 2 and re.fullmatch(r"[\w.]+", text) and 8 * text.count("0") > len(text)
    return set(text) if named or (packed and len(set(text)) < 10) else set()


def _in_order(found: set[str]) -> list[str]:
    """The first means not seen: 0, or for codes that count from 1 the highest, as in BUGS."""
    if all(is_answer(code) is not None for code in found - {"-", "."}):
        return ["0", "1"]
    codes = sorted(found - {"0", ".", "", " "}, key=natural_order) or ["1"]
    if "0" not in found and len(codes) > 1 and codes == [str(code) for code in range(1, len(codes) + 1)]:
        return [codes[-1], *codes[:-1]]
    return ["0", *codes]
