"""Which columns of a history file are occasions, counts and covariates. What could be read two ways is refused."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from msmodel.data.advice import spelled, unsettled
from msmodel.data.cells.column_ranges import declared_names, listed_places
from msmodel.data.cells.header import Grid, find_column, fold
from msmodel.data.cells.names import ANIMAL_NAMES, COUNT_NAMES
from msmodel.data.cells.values import is_missing, read_number, whole_code
from msmodel.data.guess.profile import Profile
from msmodel.data.schedule import declared_visits
from msmodel.errors import InputError, Kind, Note, Span
from msmodel.language.options import Options

_HEADED = re.compile(r"(H|S|RC|\$COV|COV):(.*)", re.IGNORECASE)


@dataclass
class Layout:
    history: list[int]
    counts: list[int] = field(default_factory=list)
    covariates: dict[int, str] = field(default_factory=dict)
    removed: int | None = None
    grouping: list[str] = field(default_factory=list)
    names: Sequence[str] = ()  # of all the columns, where the file has a header


def whole(cell: str) -> bool:
    return bool(re.fullmatch(r"[-+−–]?([0-9]{1,15}([.,]0{1,2})?|[0-9]{1,3}([ '’][0-9]{3})+)", cell))


def declared_groups(options: Options) -> int:
    sizes = {len(levels) for levels in options.assignments("groups").values()}
    if len(sizes) > 1:
        raise InputError("every `groups` line must give one level for each count column", options.span("groups"))
    return sizes.pop() if sizes else 0


def is_headed(cells: Sequence[str]) -> bool:
    return any(cell.upper().startswith("H:") for cell in cells)


def headed_layout(grid: Grid, names: Sequence[str], notes: list[Note]) -> Layout:
    """E-SURGE's headed format; `names` are the labels after the colons."""
    assert grid.header is not None
    layout = Layout([])
    for place, cell in enumerate(grid.header.cells):
        mark = _HEADED.fullmatch(cell)
        kind = mark[1].upper() if mark else "COV"
        if not mark and ":" in cell:
            message = (
                f"`{cell.partition(':')[0]}:` is not a heading that msmodel knows, so this column is only a covariate;"
            )
            notes.append(
                Note(Kind.DATA, f"{message} it knows `H:`, `S:`, `RC:`, `COV:` and `$COV:`", grid.heading(place))
            )
        if kind in ("H", "S"):
            (layout.history if kind == "H" else layout.counts).append(place)
        elif kind == "RC":
            layout.removed = place
        else:
            layout.covariates[place] = names[place]
            layout.grouping += [names[place]] if kind == "$COV" else []
    return layout


def named_layout(grid: Grid, columns: Sequence[Profile], history: list[int], options: Options) -> Layout:
    names = [column.name for column in columns]
    removed = find_column(names, options, "removed", ("removed",))
    counts = _group_columns(names, history, options)
    if not counts and options.word("count") != "none":
        counts = _count_columns(grid, columns, history, options)
    rest = {place: name for place, name in enumerate(names) if place not in (*history, *counts, removed)}
    return Layout(history, counts, rest, removed, names=names)


def _group_columns(names: Sequence[str], history: list[int], options: Options) -> list[int]:
    """The count columns of `groups`: those headed by its levels, or else those after the history."""
    folded = [fold(name) for name in names]
    for name, levels in options.assignments("groups").items():
        if fold(name) not in folded:
            if all(fold(level) in folded for level in levels) and len(set(levels)) == len(levels):
                return [folded.index(fold(level)) for level in levels]
            return list(range(history[-1] + 1, min(len(names), history[-1] + 1 + len(levels))))
    return []


def _count_columns(grid: Grid, columns: Sequence[Profile], history: list[int], options: Options) -> list[int]:
    names = [column.name for column in columns]
    if options.word("count") == "last":
        return [len(names) - 1]
    if ".." in (options.word("count") or ""):
        return listed_places(options, "count", names)
    # In RMark's layout only `freq` counts animals. `simulate` writes `history` and `count`.
    is_rmark = grid.sheet.frame and grid.sheet.frame.from_r and not grid.sheet.from_simulate and "history" not in names
    count = find_column(names, options, "count", ("freq",) if is_rmark else COUNT_NAMES)
    if count is None:
        return []
    if "count" in options or set(grid.rows.coded(count).distinct) <= {"1", "-1"}:
        return [count]
    line, span = f"count {spelled(names[count])}", grid.heading(count)
    advice = f"add `{line}` if it is, or `count none`"
    if is_row_total(columns[count], [columns[place] for place in history]):
        reason = f"`{names[count]}` follows the number of encounters, so it may not be a number of animals"
        raise unsettled(reason, advice, span, "count none", line, sure=True)
    if (named := find_column(names, options, "animal", ANIMAL_NAMES[:-1])) is not None:
        reason = f"each line has its own `{names[named]}`, so `{names[count]}` may not be a number of animals"
        raise unsettled(reason, advice, span, "count none", line)
    return [count]


def is_row_total(count: Profile, history: Sequence[Profile]) -> bool:
    if len(history) == 1:
        totals = history[0].cells.each(lambda cell: len(re.findall("[^0., ]", cell)), int)
    else:
        seen = [column.cells.each(lambda cell: whole_code(cell) != "0" and not is_missing(cell)) for column in history]
        totals = np.sum(seen, axis=0)
    # Captures or recaptures, allowing for slips. A 1 beside a single capture shows nothing.
    beyond, again = count.numbers - totals, totals > 1
    agrees = [beyond == offset for offset in (0, -1)]
    return len(totals) >= 6 and bool(again.any()) and any(min(own.mean(), own[again].mean()) >= 0.9 for own in agrees)


def bare_layout(grid: Grid, events: Sequence[str], options: Options, has_count: bool) -> Layout:
    """No header: the history, then counts, then covariates."""
    stated, grid = grid.sheet.statements, grid.sample()
    named = declared_names(options, "covariates") or stated.covariates
    groups = declared_groups(options) or stated.groups or max(stated.labels, default=-1) + 1
    end = grid.width - len(named)
    if end < 1 + groups:
        message = f"{grid.sheet.name} has {grid.width} columns, too few for a history"
        message += f", {groups} count(s) and {len(named)} covariate(s)"
        raise InputError(message, options.span("covariates") or options.span("groups"))
    codes = {*events, ".", *(f"{event}.0" for event in events)}

    def wordy(place: int) -> bool:
        cells = grid.rows.coded(place)
        is_word = cells.each(lambda cell: cell not in codes and read_number(cell.replace(",", ".")) is None)
        present = ~cells.each(is_missing)
        return bool(2 * is_word[present].sum() > present.sum())

    while end > 1 + groups and wordy(end - 1) and not named:
        end -= 1
    unnamed = [f"column{place + 1}" for place in range(end, grid.width - len(named))]
    covariates = dict(enumerate([*unnamed, *named], end))
    wide = grid.rows.coded(0).each(lambda cell: cell in codes or is_missing(cell)).mean() > 0.5 and end > 1
    if wide and grid.sheet.separator != "inp":
        occasions = _wide_occasions(grid, codes, events[0], end, groups, options, has_count)
    else:
        occasions = 1
        _check_count_columns(grid, end, groups, options)
    return Layout(list(range(occasions)), list(range(occasions, end)), covariates)


def _wide_occasions(
    grid: Grid, codes: set[str], unseen: str, end: int, groups: int, options: Options, has_count: bool
) -> int:
    count = options.word("count", ("last", "none"))
    if groups or count:
        return end - (groups or count == "last")
    declared = len(options.words("occasions")) or (len(options.words("intervals")) + 1 if "intervals" in options else 0)
    if visits := declared_visits(options):
        declared = sum(visits) if len(visits) > 1 else end - end % visits[0]
    if options.word("format") not in ("live-dead", "known-fate") and declared in (end - 1, end):
        return declared
    last = grid.column(end - 1)
    span = grid.sheet.span(grid.rows[0], end - 1)
    strays = sum(cell not in codes and not is_missing(cell) for cell in last)
    before = grid.column(end - 2)
    if 2 * sum(cell not in codes for cell in before) > len(before) or (has_count and "0" in last):
        raise _counts_or_covariate(f"columns {end - 1} and {end}", span)
    if has_count:
        return end - 1
    if unseen in last and 5 * strays <= len(last):
        return end
    if strays and all(map(whole, last)) and "0" not in last:
        values = sorted(abs(read_number(cell) or 0) for cell in last)
        repeats = len({tuple(row.cells[: end - 1]) for row in grid.rows}) < len(grid.rows) / 2
        if not (repeats and values[0] > 1):
            return end - 1
        raise _counts_or_covariate(f"column {end}", span, f"covariates column{end}", "count last")
    if not all(map(whole, last)):
        raise InputError(f"column {end} is neither events nor counts; name it with `covariates NAME`", span)
    lines = f"occasions 1..{end - 1}", f"occasions 1..{end}"
    advice = f"add `{lines[0]}` if it is a count, or `{lines[1]}` if it is an occasion"
    raise unsettled(f"the last column could be a count or occasion {end}", advice, span, *lines)


def _counts_or_covariate(columns: str, span: Span, *choices: str, sure: bool = False) -> InputError:
    advice = "name count columns with `groups sex = male, female`, and covariates with `covariates NAME`"
    advice += ", or `count last`" if "count last" in choices else ""
    return unsettled(f"{columns} could hold counts of animals or a covariate", advice, span, *choices, sure=sure)


def _check_count_columns(grid: Grid, end: int, groups: int, options: Options) -> None:
    first = grid.rows[0]
    pieces = set(grid.rows.coded(*range(min(3, end))).distinct)
    paired = options.word("format") in ("live-dead", "known-fate")
    if end > 2 and pieces <= ({"00", "01", "10", "11"} if paired else {"0", "1"}):
        raise InputError("a space ends the history here; write it without spaces", grid.sheet.span(first, 1))
    expected = groups or {"last": 1, "none": 0, None: None}[options.word("count", ("last", "none"))]
    if expected is not None and end - 1 != expected:
        message = f"after the history and {expected} count(s), {end - 1 - expected} column(s) have no name"
        message += "; name them with `covariates NAME, ...`" if end - 1 > expected else ""
        raise InputError(message, grid.sheet.span(first, min(expected + 1, grid.width - 1)))
    if expected is not None or "covariates" in options or grid.sheet.statements.covariates:
        return
    animals = np.zeros(len(grid.rows))
    repeats = len(grid.rows.coded(0).distinct) < len(grid.rows)
    for place in range(1, end):
        cells = grid.rows.coded(place)
        numbers = cells.each(lambda cell: abs(read_number(cell) or 0), float)
        # Count columns are whole, and none follows columns that already put one animal on every line.
        doubtful = cells.each(whole).mean() <= 0.5
        doubtful |= len(numbers) > 1 and (animals == 1).all() and numbers.any()
        doubtful |= repeats and numbers.min() > 1 and (place > 1 or grid.sheet.separator != "inp")
        if doubtful:
            names = ", ".join(f"column{number}" for number in range(place + 1, grid.width + 1))
            raise _counts_or_covariate(
                f"column {place + 1}", grid.sheet.span(first, place), f"covariates {names}", sure=place > 1
            )
        animals += numbers
