"""Reasons to doubt that every row is a sighting of a live animal.

Lists of words will always miss one, so most of these go by the shape of the data.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from msmodel.data.advice import spelled, unsettled
from msmodel.data.cells.header import Grid, fold
from msmodel.data.cells.values import NO, YES, is_missing, plain_spelling, read_number, whole_code
from msmodel.data.files.rows import Cells
from msmodel.data.request import Request
from msmodel.errors import Span, listing, plural

_DEAD = re.compile(
    r"((found|recovered) )?(dead|died|death|deceased|killed|shot|carcass|mortality|morte?|tot|muert[oa])"
)
_MENTIONS_DEATH = re.compile(
    r"\b(dead|died|killed|carcass|corpse|road ?kill|drowned|(de)?predated|euthani[sz]ed|shot)\b|^d$"
)
_MISSED = re.compile(
    r"dnf|missed|absent|undetected|(not|did not|no)[ _-]?(f[oui]+nd|seen?|detect\w*|caught|observed|signal)"
)
_FATE_NAME = re.compile(r"fate|status|outcome|result|condition|alive|dead|died|mort")
_COUNT_NAME = re.compile(r"(^|_)(n|count|counts|detect\w*|hits|reads|sightings|captures|seen|obs|found|present)($|_)")
_DETECTION_NAME = re.compile(r"(^|_)(detect\w*|hits|reads|sightings|captures|seen|found|present)($|_)")
_BEYOND_CHANCE = 1e-8  # below which `new` leaves such rows out unasked, whatever their column is called
_OR_NONE = "or `event none` if every row is a sighting of a live animal"


@dataclass
class Seen:
    """Which animal each row is of, and when."""

    grid: Grid
    names: Sequence[str]
    who: np.ndarray
    when: np.ndarray
    occasions: int
    animals: int

    def __post_init__(self) -> None:
        self.first = np.full(self.animals, self.occasions, dtype=np.int32)
        self.last = np.zeros_like(self.first)
        np.minimum.at(self.first, self.who, self.when)
        np.maximum.at(self.last, self.who, self.when)

    def varies(self, cells: Cells) -> bool:
        """Whether some animal has two different cells."""
        one = np.zeros_like(self.first)
        one[self.who] = cells.codes
        return bool((one[self.who] != cells.codes).any())


def doubt_event_column(seen: Seen, place: int, others: Sequence[int], request: Request) -> None:
    """A column called `code` or `state` may hold something else. If so, the dead must not slip in with `event none`."""
    codes = seen.grid.rows.coded(place).distinct
    if {whole_code(code) for code in codes} & set(request.events) or {code.casefold() for code in codes} <= {*YES, *NO}:
        return
    doubt_fates(seen, [place, *others], False, request)
    reason = f"`{seen.names[place]}` holds {listing(codes, 5)}, but the events are {listing(request.events)}"
    advice = "list its codes in `events`, name another column with `event COLUMN`, or add `event none` if every row is"
    raise unsettled(reason, f"{advice} a live sighting", seen.grid.heading(place), "event none", sure=len(codes) == 1)


def doubt_fates(seen: Seen, places: Sequence[int], has_event: bool, request: Request) -> None:
    """`places` are the columns with no role yet. Where the file names its events, a doubt is only a warning."""
    if request.options.word("event") == "none":
        return
    varying = {}
    for place in places:
        cells = seen.grid.rows.coded(place)
        hint, said = None, len(request.notes)
        if len(cells.distinct) <= 1000 and seen.varies(cells):
            varying[place] = cells
            if not has_event:
                hint = _doubt_words(seen, place, cells, request)
        if place in varying or _FATE_NAME.search(fold(seen.names[place])):
            _doubt_endings(seen, place, cells, has_event, request)
        if hint and len(request.notes) == said:
            why, values = hint
            message = f"{why}; they count as live unless you add `{_skip_line(seen, place, values)}`"
            request.note(message, seen.grid.span(cells.first(values[0]), place))
    if not has_event:
        for place, cells in varying.items():  # last, since `event none`, which often settles it, ends every doubt
            _doubt_answers(seen, place, cells, request)
        _doubt_complete(seen, varying, request)


def _skip_line(seen: Seen, place: int, values: Sequence[str]) -> str:
    return f"skip {spelled(seen.names[place])} = {spelled(*(value or 'NA' for value in values))}"


def _stop(seen: Seen, place: int, cells: Cells, values: Sequence[str], why: str, sure: bool) -> None:
    line, event = _skip_line(seen, place, values), f"event {spelled(seen.names[place])}"
    span = seen.grid.span(cells.first(values[0]), place)
    removed = _or_removed(seen, place, cells, values)
    advice = f"add `{line}` to leave such rows out, {removed}`{event}` if it holds the events, {_OR_NONE}"
    choices = [line, *([f"removed {spelled(seen.names[place])}"] if removed else []), "event none"]
    raise unsettled(why, advice, span, *choices, sure=sure and not removed)


def _or_removed(seen: Seen, place: int, cells: Cells, values: Sequence[str]) -> str:
    """A death in the trap is still a capture, which `skip` would lose."""
    marked = [cell for cell in cells.distinct if not is_missing(cell) and whole_code(cell).lower() not in NO]
    if set(marked) != set(values) or not all(whole_code(cell).lower() in YES for cell in marked):
        return ""
    return f"`removed {spelled(seen.names[place])}` if they were caught alive but not released, "


def _doubt_answers(seen: Seen, place: int, cells: Cells, request: Request) -> None:
    """A column of yes and no, unless the spec uses it or it only tells recaptures from first captures."""
    name = seen.names[place]
    values = {plain_spelling(whole_code(cell)) for cell in cells.distinct if not is_missing(cell)}
    if len(values) < 2 or not values <= {*YES, *NO} or name in request.vocabulary.exact:
        return
    later = cells.codes[seen.when > seen.first[seen.who]]
    if re.match("re_?(cap|trap|sight)|new", fold(name)) and np.bincount(later, minlength=1).max() >= 0.95 * len(later):
        return
    if not (_COUNT_NAME.search(fold(name)) or _FATE_NAME.search(fold(name))):
        # Such as `blood`: long records open with either answer, and a miss has no row at all.
        denied = cells.each(lambda cell: plain_spelling(whole_code(cell)) in NO)
        if _has_gaps(seen) and 0.1 < _share_of_openings(seen, denied) < 0.9:
            return
    line, is_named = f"event {spelled(name)}", bool(_COUNT_NAME.search(fold(name)))
    reason, advice = f"`{name}` may say what happened on each row", f"add `{line}` if so, {_OR_NONE}"
    choices = ("event none", line) if _has_gaps(seen) and not is_named else (line, "event none")
    sure = is_named and not _FATE_NAME.search(fold(name))
    raise unsettled(reason, advice, seen.grid.heading(place), *choices, sure=sure)


def _has_gaps(seen: Seen) -> bool:
    """Whether records skip occasions, as they do where a miss has no row."""
    span = int((seen.last - seen.first + 1).sum())
    gaps = span - len(np.unique(seen.who.astype(np.int64) * seen.occasions + seen.when))
    return gaps >= max(5, 0.05 * span)


def _share_of_openings(seen: Seen, rows: np.ndarray) -> float:
    """Of the rows that open a record which goes on, the share that are among these."""
    opening = (seen.when == seen.first[seen.who]) & (seen.when < seen.last[seen.who])
    return float(rows[opening].mean()) if opening.any() else 0.0


def _describes_the_living(seen: Seen, place: int, rows: np.ndarray, request: Request) -> bool:
    """Such as 0 `n_eggs`, or a `brood_patch` that is `absent`: animals are marked on these rows, and seen again."""
    if _DETECTION_NAME.search(fold(seen.names[place])):
        return False
    return _has_gaps(seen) and _share_of_openings(seen, rows) > max(0.05, 0.5 * rows.mean())


def _doubt_words(seen: Seen, place: int, cells: Cells, request: Request) -> tuple[str, list[str]] | None:
    """Stops at a plain word. Returns the reason for any lesser doubt, and the cells that raise it."""
    name = seen.names[place]
    plain = {cell: plain_spelling(whole_code(cell)) for cell in cells.distinct if not is_missing(cell)}
    odd = [cell for cell, word in plain.items() if _DEAD.fullmatch(word) or _MISSED.fullmatch(word)]
    if _COUNT_NAME.search(fold(name)) and name not in request.vocabulary.exact and set(plain.values()) != {"0", "1"}:
        odd += [cell for cell, word in plain.items() if word == "0"]
    # `D`, or `found dead on road`, could be a place. These count only if they close a record and do not open it.
    closes = (seen.when == seen.last[seen.who]) & (seen.when > seen.first[seen.who])
    only_closes = dict(zip(cells.distinct, np.bincount(cells.codes, ~closes) == 0, strict=True))
    hinted = [cell for cell, word in plain.items() if _MENTIONS_DEATH.search(word) and only_closes[cell]]
    found = list(dict.fromkeys([*odd, *hinted[:20]]))
    rows = plural(cells.each(found.__contains__).sum(), "row")
    why = f"`{name}` is `{'` or `'.join(found)}` on {rows}, unlike a live sighting"
    if odd and not _describes_the_living(seen, place, cells.each(odd.__contains__), request):
        _stop(seen, place, cells, found, why, sure=True)
    return (why, found) if found else None


def _chance_of_all(seen: Seen, codes: np.ndarray, marked: np.ndarray) -> np.ndarray:
    """For each code, the chance that all its rows would be `marked`, as others of their occasion are.

    An animal counts once on an occasion, however often it was read.
    """
    cells = seen.who.astype(np.int64) * seen.occasions + seen.when
    once = np.unique(cells, return_index=True)[1]
    shares = np.bincount(seen.when[once], marked[once]) / np.maximum(np.bincount(seen.when[once]), 1)
    once = np.unique(cells * (codes.max() + 1) + codes, return_index=True)[1]
    chances: np.ndarray = np.exp(np.bincount(codes[once], np.log(np.maximum(shares, 1e-9))[seen.when[once]]))
    return chances


def _doubt_endings(seen: Seen, place: int, cells: Cells, has_event: bool, request: Request) -> None:
    """A value that always ends an animal's record, more often than rows on the same occasions do by chance."""
    name, ends, blank = seen.names[place], seen.when == seen.last[seen.who], cells.each(is_missing)
    # A column such as `cause`, filled only on last rows, counts as one value whatever it says.
    codes = np.where(blank, -1, 0 if blank.any() and ends[~blank].all() else cells.codes) + 1
    if codes.max() > 30 or np.bincount(codes, ~ends)[1:].all():
        return
    chances = _chance_of_all(seen, codes, ends)
    skipped = (fold(line.words[0]) for line in request.options.each("skip"))
    named = bool(_FATE_NAME.search(fold(name))) or fold(name) in skipped
    # A rare code that never opens a record either is odder still.
    later = seen.when > seen.first[seen.who]
    closing = _chance_of_all(seen, codes, ends & later)
    is_rare = (np.bincount(codes, ~later) == 0) & (2 * np.bincount(codes) < later.sum()) & (codes.max() <= 4)
    suspects = (np.bincount(codes, ~ends) == 0) & ((chances < (0.5 if named else 0.005)) | is_rare & (closing < 0.01))
    rows = suspects[codes] & ~blank
    if not rows.any() or not (named or later[rows].any()):
        return
    values = [cells.distinct[code] for code in np.unique(cells.codes[rows]).tolist()]
    why = f"no animal is seen after a row whose `{name}` is {listing((f'`{value}`' for value in values), 5)}"
    why += f" ({plural(len(np.unique(seen.who[rows])), 'animal')}), as if found dead"
    is_sure = chances[codes[rows]].min() < 1e-4 and len(values) <= 20 and seen.varies(cells)
    if is_sure and not has_event and name not in request.vocabulary.exact:
        _stop(seen, place, cells, values, why, sure=named or chances[codes[rows]].min() < _BEYOND_CHANCE)
    remedy = f"add `{_skip_line(seen, place, values)}`" if len(values) <= 20 else "take them out of the file"
    if removed := _or_removed(seen, place, cells, values):
        remedy += f", or {removed.rstrip(', ')}"
    request.note(f"{why}; they count as live sightings unless you {remedy}", seen.grid.span(rows.argmax(), place))


def _doubt_complete(seen: Seen, varying: dict[int, Cells], request: Request) -> None:
    """No sampling finds every animal on every occasion, so rows that suggest it include the misses."""
    later_rows = len(np.unique(seen.who.astype(np.int64) * seen.occasions + seen.when)) - len(seen.first)
    to_the_end = int((seen.occasions - 1 - seen.first).sum())
    is_complete = to_the_end >= 20 and later_rows >= 0.98 * to_the_end
    between = np.maximum(seen.last - seen.first - 1, 0).sum()
    if not is_complete and not (between >= 20 and later_rows == (seen.last - seen.first).sum()):
        return
    why = (
        f"every animal has a row on every occasion {'after its first' if is_complete else 'from its first to its last'}"
    )
    for place, cells in varying.items():
        blanks = [cell for cell in cells.distinct if is_missing(cell) or cell == "-"] if len(varying) == 1 else []
        if values := _codes_for_misses(seen, cells) or blanks:
            why += f", so {f'`{values[0]}`' if values[0] else 'a blank'} in `{seen.names[place]}` may mean not seen"
            if is_complete:
                _stop(seen, place, cells, values, why, sure=True)
            message = f"{why}; if so, add `{_skip_line(seen, place, values)}`, {_OR_NONE}"
            request.note(message, seen.grid.span(cells.first(values[0]), place))
            return
    few = [place for place, cells in varying.items() if len(cells.distinct) <= 12]
    if is_complete and few:
        name, listed = spelled(seen.names[few[0]]), listing(cell or "NA" for cell in varying[few[0]].distinct)
        advice = f"if one of {listed} in `{name}` means not seen, add `skip {name} = VALUE`, {_OR_NONE}"
        lines = [_skip_line(seen, few[0], [cell]) for cell in varying[few[0]].distinct]
        raise unsettled(why, advice, seen.grid.heading(few[0]), *lines, "event none")
    if is_complete:
        message = f"{why}; if a column says which were not seen, name it with `event COLUMN`, or else add `event none`"
        request.note(message, Span(seen.grid.sheet.name))


def _codes_for_misses(seen: Seen, cells: Cells) -> list[str]:
    """0, or the one code that never opens a record: an animal is marked when it is found."""
    if zeros := [cell for cell in cells.distinct if read_number(cell) == 0]:
        return zeros
    opens = np.bincount(cells.codes, seen.when == seen.first[seen.who]) > 0
    # In a column of `new` and `recapture`, the second never opens a record either.
    only_marks = opens.sum() == 1 and not (cells.codes[seen.when > seen.first[seen.who]] == opens.argmax()).any()
    later = [cells.distinct[code] for code in np.flatnonzero(~opens)]
    return later if len(later) == 1 and len(cells.distinct) <= 12 and not only_marks else []
