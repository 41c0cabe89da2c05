"""The events of each animal, as positions in the spec's list of events."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from msmodel import limits
from msmodel.data.advice import unsettled
from msmodel.data.cells.header import Grid
from msmodel.data.cells.options import detection_threshold
from msmodel.data.cells.values import is_detection, is_missing, read_number, whole_code
from msmodel.data.doubts.visits import doubt_filler, filler_code, filler_reason
from msmodel.data.files.rows import TEXT
from msmodel.data.guess.codes import unseen_last
from msmodel.data.request import Request
from msmodel.errors import MOST_PROBLEMS, InputError, Problems, Span, listing
from msmodel.language.options import Options

NOT_SAMPLED = -1
NOT_RECOVERED = -2  # the occasion after the last live-dead pair, when nobody looks for live animals
_STRAY = -9
_EXPONENT = re.compile(r"[0-9]([.,][0-9]+[eE]\+?|[eE]\+)[0-9]+")  # what a spreadsheet makes of a long history
_CELLS_AT_ONCE = 100_000


@dataclass
class Symbols:
    """Animals × positions in the history, each a place in `words`, which are the codes as written."""

    places: np.ndarray
    words: list[str]
    locate: Callable[[int, int], Span]

    def where(self, *words: str) -> np.ndarray:
        found: np.ndarray = np.array([word in words for word in self.words])[self.places]
        return found

    def written(self, row: int, position: int) -> str:
        return self.words[int(self.places[row, position])][:20]

    def first(self, word: int) -> Span:
        return self.locate(*map(int, np.unravel_index(np.argmax(self.places == word), self.places.shape)))

    def need_pairs(self) -> None:
        if (width := self.places.shape[1]) % 2:
            message = f"live-dead histories come in pairs, but this one has {width} characters"
            raise InputError(message, self.locate(0, width - 1))

    def half(self, which: int) -> "Symbols":
        return Symbols(self.places[:, which::2], self.words, lambda row, pair: self.locate(row, 2 * pair + which))

    def present(self) -> set[str]:
        return {word for place, word in enumerate(self.words) if (self.places == place).any()}


def as_detection(cell: str, threshold: float | None, events: Sequence[str]) -> str:
    """With `detected above`, a count becomes the event for seen or not seen. Negative numbers are no counts."""
    count = None if threshold is None else read_number(cell.replace(",", "."))
    return cell if count is None or threshold is None or count < 0 else events[count > threshold]


def refuse_counts(written: Iterable[str], cell: str, span: Span, request: Request) -> None:
    """Stops with the line that reads counts as detections, if `cell` is one of many counts at sites."""
    present = [whole_code(word) for word in written if not is_missing(word) and word != "-"]
    if request.keep_unseen and tuple(request.events) == ("0", "1") and all(map(str.isdecimal, present)):
        reason, line = f"there are counts, here {cell}, but the events are 0, 1", "detected above 0"
        if filler := filler_code(present):
            reason = filler_reason(filler)
        sure = "0" in present and not filler
        raise unsettled(reason, f"to read any count as a detection, add `{line}`", span, line, sure=sure)


def read_symbols(grid: Grid, places: list[int], events: Sequence[str], request: Request) -> Symbols:
    options, threshold = request.options, detection_threshold(request.options)
    if threshold is not None and len(events) != 2:
        raise InputError("`detected` needs just two events, as in `events 0, 1`", options.span("detected"))
    if len(places) > 1:
        limits.OCCASIONS.check(len(places), Span(grid.sheet.name))
        if threshold is not None:
            doubt_filler(grid, places, request.notes)
        symbols = _wide(grid, places, lambda cell: as_detection(cell, threshold, events))
    else:
        is_packed = not _is_separated(grid, places[0], events)
        symbols = _packed(grid, places[0], options) if is_packed else _separated(grid, places[0])
        symbols.words = [as_detection(word, threshold, events) for word in symbols.words]
    if len(places) > 1 or not is_packed or ("-" in symbols.words and request.keep_unseen):
        _respell(symbols, events, grid.sheet.frame is not None, request)
    for place, word in enumerate(symbols.words):
        if word not in events and word.isdecimal():
            refuse_counts([w for w in symbols.words if w != "..."], word, symbols.first(place), request)
    return symbols


def _respell(symbols: Symbols, events: Sequence[str], is_frame: bool, request: Request) -> None:
    """Answers, `1.0` and blanks as codes. Where occasions are visits that could be missed, NA is one that was."""
    options, has_visits = request.options, request.from_start or "visits" in request.options
    if tuple(events) == ("0", "1") and not {"0", "1"}.intersection(map(whole_code, symbols.words)):
        symbols.words = [word if (seen := is_detection(word)) is None else str(int(seen)) for word in symbols.words]
    for place, word in enumerate(symbols.words):
        if word in events or word == ".":
            continue
        if not is_missing(word) and word != "-":
            symbols.words[place] = whole_code(word)
        elif "blank" in options:
            symbols.words[place] = str(options.word("blank", (events[0], ".")))
        elif has_visits and word != "-" and (word or is_frame):
            symbols.words[place] = "."
        else:
            advice = f"add `blank {events[0]}` if it means not seen, or `blank .` if it means not sampled"
            likelier = "." if events[0] in map(whole_code, symbols.words) else events[0]
            reason = f"this occasion is {'a dash' if word == '-' else 'blank'}"
            raise unsettled(reason, advice, symbols.first(place), f"blank {likelier}", sure=True)


def _numbered(words: Sequence[str], alphabet: dict[str, int]) -> np.ndarray:
    """Each word's place in the alphabet, which grows. Past 255 they are mistakes anyway, and are shown as `...`."""
    places = []
    for word in words:
        known = word if word in alphabet or len(alphabet) < 255 else "..."
        places.append(alphabet.setdefault(known, len(alphabet)))
    return np.array(places, np.uint8)


def _wide(grid: Grid, places: list[int], read: Callable[[str], str]) -> Symbols:
    alphabet: dict[str, int] = {}
    numbers = np.empty((len(grid.rows), len(places)), np.uint8)
    for position, place in enumerate(places):
        cells = grid.rows.coded(place)
        numbers[:, position] = _numbered(list(map(read, cells.distinct)), alphabet)[cells.codes]
    return Symbols(numbers, list(alphabet), lambda row, position: grid.span(row, places[position]))


def _is_separated(grid: Grid, place: int, events: Sequence[str]) -> bool:
    """`A1,0,B2`, as the R package marked keeps codes of several characters, or the same with spaces."""
    cells = grid.sample().column(place)
    if 2 * sum("," in cell and not _EXPONENT.fullmatch(cell) for cell in cells) > len(cells):
        return True
    return any(len(word) > 1 and word in events for cell in cells if " " in cell for word in cell.split())


def _separated(grid: Grid, place: int) -> Symbols:
    alphabet: dict[str, int] = {}
    cells = grid.rows.coded(place)
    histories = [_numbered(re.split(r" *, *| +", cell), alphabet) for cell in cells.distinct]
    lengths = np.array([len(history) for history in histories])[cells.codes]
    _check_lengths(grid, place, lengths, int(np.bincount(lengths).argmax()), "")
    limits.OCCASIONS.check(lengths[0], Span(grid.sheet.name))
    return Symbols(np.array(histories)[cells.codes], list(alphabet), lambda row, _: grid.span(row, place))


def _packed(grid: Grid, place: int, options: Options) -> Symbols:
    histories = _even(grid, place, options)
    width = len(histories[0])
    limits.OCCASIONS.check(width, Span(grid.sheet.name))
    alphabet: dict[str, int] = {}
    numbers = np.empty((len(histories), width), np.uint8)
    step = _CELLS_AT_ONCE // width
    for begin in range(0, len(histories), step):
        points = histories[begin : begin + step].astype(f"U{width}").view(np.uint32)
        used = np.flatnonzero(np.bincount(points))
        number_of = np.zeros(used[-1] + 1, np.uint8)
        number_of[used] = _numbered(list(map(chr, used.tolist())), alphabet)
        numbers[begin : begin + step] = number_of[points].reshape(-1, width)
    return Symbols(numbers, list(alphabet), lambda row, at: grid.sheet.span(grid.rows[row], place, at))


def _even(grid: Grid, place: int, options: Options) -> np.ndarray:
    """The histories, all of one length."""
    histories = grid.rows.texts(place)
    digits = np.strings.isdigit(histories)
    problems = Problems()
    for row in np.flatnonzero(~digits).tolist():
        histories[row] = history = "".join(histories[row].split())
        digits[row] = history.isdigit()
        if _EXPONENT.fullmatch(history):
            message = f"a spreadsheet turned this history into the number {history}, and its digits are lost"
            problems.add(f"{message}; format the column as text and enter it again", grid.span(row, place))
        elif not history:
            problems.add("the history is empty", grid.span(row))
    problems.check()
    lengths = np.strings.str_len(histories)
    tally = Counter(lengths.tolist())
    longest = max(tally)
    paired = options.word("format") in ("live-dead", "known-fate")
    declared = 0 if "visits" in options else len(options.words("occasions")) * (2 if paired else 1)
    if options.word("zeros", ("restore",)):
        return np.array([history.zfill(max(longest, declared)) for history in histories.tolist()], dtype=TEXT)
    stripped = digits.all() and not (np.strings.startswith(histories, "0") & (lengths > 1)).any()
    if len(tally) > 1 and stripped and (len(tally) > 2 or tally[longest] < 0.75 * len(histories)):
        occasions = "" if paired or "visits" in options else f" and `occasions 1..{longest}`"
        raise InputError(
            f"the histories have {min(tally)} to {longest} occasions and none starts with 0, as when a spreadsheet"
            f" removes leading zeros; if so, add `zeros restore`{occasions}",
            grid.span(np.argmax(lengths < longest), place),
        )
    usual = declared if declared in tally else tally.most_common(1)[0][0]
    hint = "; if a spreadsheet removed leading zeros, add `zeros restore`" if stripped and usual == longest else ""
    _check_lengths(grid, place, lengths, usual, hint)
    return histories


def _check_lengths(grid: Grid, place: int, lengths: np.ndarray, usual: int, hint: str) -> None:
    problems = Problems()
    for row in np.flatnonzero(lengths != usual)[: MOST_PROBLEMS + 1].tolist():
        message = f"this history has {lengths[row]} occasions, but the others have {usual}{hint}"
        problems.add(message, grid.span(row, place))
    problems.check()


def encode(symbols: Symbols, events: Sequence[str], problems: Problems) -> np.ndarray:
    code_of = {".": NOT_SAMPLED} | {event: code for code, event in enumerate(events)}
    codes: np.ndarray = np.array([code_of.get(word, _STRAY) for word in symbols.words], np.int16)[symbols.places]
    strays = codes == _STRAY
    if strays.any() and (line := unseen_last(symbols.present(), events)):
        message = f"these histories have no `0`; if their highest code means not seen, as in BUGS, write `{line}`"
        raise InputError(message, symbols.locate(0, 0))
    for row in np.flatnonzero(strays.any(axis=1))[:50].tolist():
        for occasion in np.flatnonzero(strays[row])[:50].tolist():
            message = f"`{symbols.written(row, occasion)}` at occasion {occasion + 1} is not an event"
            problems.add(f"{message}; the events are {listing(events)}", symbols.locate(row, occasion))
    return codes


def encode_live_dead(
    symbols: Symbols, events: Sequence[str], options: Options, problems: Problems
) -> tuple[np.ndarray, int]:
    """K pairs become K + 1 occasions: a death in interval j is an event at occasion j + 1."""
    symbols.need_pairs()
    live, dead = symbols.half(0), symbols.half(1)
    found, unsearched = ~dead.where(events[0], "0", "."), dead.where(".")
    recovery = _recovery(live.present(), dead.present(), events, options)
    codes = np.pad(encode(live, events, problems), ((0, 0), (0, 1)), constant_values=NOT_RECOVERED)
    for row, pair in np.argwhere(found & ~dead.where("1", events[recovery]))[:50].tolist():
        problems.add(f"the dead half of a pair is 0 or 1, not `{dead.written(row, pair)}`", dead.locate(row, pair))
    for row, pair in np.argwhere(found & (codes[:, 1:] > 0))[:50].tolist():
        problems.add(f"found dead in interval {pair + 1}, but seen alive after it", live.locate(row, pair + 1))
    # A dot for the live half leaves the search for dead animals standing.
    codes[:, 1:][(codes[:, 1:] == NOT_SAMPLED) & ~unsearched] = NOT_RECOVERED
    codes[:, -1][unsearched[:, -1]] = NOT_SAMPLED
    codes[:, 1:][found] = recovery
    return codes, recovery


def _recovery(live: set[str], dead: set[str], events: Sequence[str], options: Options) -> int:
    spare = [event for event in events[1:] if event not in live]
    chosen = options.word("recovery", spare) if spare else None
    named = [event for event in spare if event in dead] or spare
    if chosen is None and len(named) != 1:
        advice = f"add `recovery {spare[-1]}`" if spare else "add one to `events`, with a code that no live event has"
        raise InputError(f"which event stands for found dead? To settle it, {advice}", options.span("format"))
    return events.index(chosen or named[0])
