"""Known fates from a row for each animal: when it was first followed, when last, and whether it died then.

An animal followed from day 3 to day 7 was at risk for four days. Censored, it survived them all: `0 0 1 1 1 1 1`.
Dead, it died on the last of them: `0 0 1 1 1 1 2`.
"""

import datetime
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from msmodel import limits
from msmodel.data.advice import left_out, spelled, unsettled
from msmodel.data.cells import dates
from msmodel.data.cells.column_ranges import listed_places
from msmodel.data.cells.header import Grid, find_column
from msmodel.data.cells.names import may_name_animal
from msmodel.data.cells.options import skips_missing
from msmodel.data.cells.values import is_missing
from msmodel.data.doubts.calendar import doubt_lone_date
from msmodel.data.formats.assembly import Lines, group_by_columns
from msmodel.data.formats.fates import followed_events, read_days
from msmodel.data.formats.sightings import complete_rows
from msmodel.data.formats.wide import read_counts
from msmodel.data.guess.fates import fatal_rows, find_fate
from msmodel.data.guess.formats import holds_checks
from msmodel.data.guess.layout import Layout
from msmodel.data.guess.periods import END, START, period_choices
from msmodel.data.guess.profile import Profile
from msmodel.data.histories import Origin
from msmodel.data.request import Request
from msmodel.data.schedule import Schedule, labelled_schedule
from msmodel.data.tables import build_table
from msmodel.errors import InputError, Problems, listing, plural

_DURATION = r"days?|weeks?|months?|duration|time|exposure|surv(ival)?time"


def telemetry_lines(grid: Grid, columns: Sequence[Profile], request: Request) -> Lines:
    request.need_events("not followed", "alive", "dead")
    options, names, rows_read = request.options, [column.name for column in columns], len(grid.rows)
    times = _time_columns(grid, columns, request)
    count = find_column(names, options, "count", ("freq",)) if options.word("count") != "none" else None
    fate = find_fate(grid, [column for column in columns if column not in times and column.place != count], request)
    _refuse_open_ends(grid, times, request)
    grid = complete_rows(grid, {column.place: f"`{column.name}`" for column in times}, request)
    died = fatal_rows(grid, fate, request)
    start, end, is_dated = _read_spans(grid, times, request)
    if is_dated and len(times) == 2:
        doubt_lone_date(grid, times[0].place, start, request)
    animals = _animals(grid, columns, start, end, died, request)
    edges, schedule = _intervals(start, end, died, is_dated, request)
    first, last = _followed_intervals(edges, start, end, died, _unit(request) != "day")
    limits.CELLS.check(len(first) * len(edges), request.declared)
    if (at_once := died & (start == end)).any():
        message = f"{plural(at_once.sum(), 'animal')} died on the day of entry, which counts as one day at risk"
        request.note(message, grid.span(at_once.argmax()))
    taken = {fate.place, count, *(column.place for column in times)}
    table = build_table(
        request.declared, grid, {p: n for p, n in enumerate(names) if p not in taken}, options, request.notes
    )
    counts = read_counts(grid, Layout([], [] if count is None else [count]), problems := Problems(), request)
    problems.check()
    lines = Lines(
        followed_events(first, last, last, died, len(edges)), -abs(counts), table, schedule, "known-fate", rows_read
    )
    lines.animals, lines.group_labels = animals, group_by_columns(table, (), 1, request)
    words = grid.rows.texts(fate.place)
    fates = (next(iter(words[~died]), "alive"), next(iter(words[died]), next(iter(options.words("dead")), "dead")))
    lines.origin = Origin(time=tuple(c.name for c in times), event=fate.name, fates=fates)
    lines.origin = replace(lines.origin, moments=_moments(edges, is_dated, request))
    if (idle := (first >= last) & counts.any(axis=1)).any():
        message = f"left out {plural(idle.sum(), 'row')} censored before the end of any interval"
        request.notes.append(left_out(idle.sum(), message, grid.span(idle.argmax())))
    return lines.take(np.flatnonzero(first < last))


def _time_columns(grid: Grid, columns: Sequence[Profile], request: Request) -> list[Profile]:
    """The start and the end; or a date and the days that followed; or only how long each was followed."""
    options = request.options
    if "time" in options:
        places = listed_places(options, "time", [column.name for column in columns])
        if len(places) > 2:
            raise InputError("here `time` takes the columns of the start and of the end", options.span("time"))
        return [columns[place] for place in places]
    if holds_checks(columns):
        reason, advice = "each row is one check of an animal", "write `format nest`, which reads such logs"
        raise unsettled(reason, advice, options.span("format"), "format nest", sure=True)
    dated = [column for column in columns if column.is_dates]
    numbers = [column for column in columns if column.is_counts and not column.is_answers]
    pairs, sure = period_choices(dated if len(dated) > 1 else [c for c in numbers if c.is_called(f"{START}|{END}")])
    durations = [[*dated[:1], column] for column in numbers if column.is_called(_DURATION)]
    if sure:
        return list(pairs[0])
    choices = [*map(list, pairs), *durations] or [[*dated[:1], column] for column in numbers]
    lines = [f"time {spelled(*(column.name for column in choice))}" for choice in choices]
    advice = f"add a line such as `{lines[0]}`" if lines else "name them with `time START, END`"
    raise unsettled("it is not plain which columns say when each animal was followed", advice, grid.heading(), *lines)


def _refuse_open_ends(grid: Grid, times: list[Profile], request: Request) -> None:
    """An animal with no end is usually still alive, so `missing skip` is no remedy to offer."""
    lacking = grid.rows.coded(times[-1].place).each(is_missing)
    if lacking.any() and not skips_missing(request.options):
        message = f"`{times[-1].name}` is missing on {plural(lacking.sum(), 'row')}; give each the last day on which it"
        message += " was known alive, since leaving out survivors (with `missing skip`) makes survival too low"
        raise InputError(message, grid.span(lacking.argmax(), times[-1].place))


def _read_spans(grid: Grid, times: list[Profile], request: Request) -> tuple[np.ndarray, np.ndarray, bool]:
    if len(times) == 2 and times[0].is_dates == times[1].is_dates:
        (start, end), is_dated = read_days(grid, [column.place for column in times], request)
    elif times[-1].is_dates:
        message = "name the columns of the start and of the end, as in `time collared, last_day`"
        raise InputError(message, request.options.span("time"))
    else:
        [length], _ = read_days(grid, [times[-1].place], request)
        [start], is_dated = read_days(grid, [times[0].place], request) if len(times) == 2 else ([0 * length], False)
        end = start + length
    problems = Problems()
    for row in np.flatnonzero(end < start)[:10].tolist():
        problems.add("this animal's record ends before it starts", grid.span(row, times[-1].place))
    problems.check()
    return start, end, is_dated


def _animals(
    grid: Grid, columns: Sequence[Profile], start: np.ndarray, end: np.ndarray, died: np.ndarray, request: Request
) -> np.ndarray | None:
    """Their names. An animal may have several rows, one after another, which only `animal` makes an error of."""
    named = find_column([column.name for column in columns], request.options, "animal")
    place = next((c.place for c in columns if may_name_animal(c.name)), None) if named is None else named
    if place is None:
        return None
    who = grid.rows.coded(place).codes
    order = np.lexsort((start, who))
    before, after = order[:-1], order[1:]
    for row in after[(who[before] == who[after]) & (start[after] < end[before] + died[before])][:1].tolist():
        message = f"`{grid.rows[row].cells[place]}` is on another row for some of this time, and would count twice"
        if named is not None and not grid.sheet.from_simulate:
            raise InputError(message, grid.span(row, place))
        request.note(message, grid.span(row, place))
    return grid.rows.texts(place)


def _unit(request: Request) -> str:
    words = request.options.words("occasions") or ["by", "day"]
    if len(words) != 2 or words[0] != "by" or words[1] not in dates.DAYS_IN:
        message = f"the starts and ends give the occasions here, so this takes `by` and one of {listing(dates.DAYS_IN)}"
        raise InputError(message, request.options.span("occasions"))
    return words[1]


def _intervals(
    start: np.ndarray, end: np.ndarray, died: np.ndarray, is_dated: bool, request: Request
) -> tuple[np.ndarray, Schedule]:
    """The days on which the intervals begin, and on which the last ends."""
    unit, span = _unit(request), request.options.span("occasions")
    low, high = int(start.min()), int(np.maximum(end, start + died).max())
    if unit == "day" and high - low >= limits.OCCASIONS.most:
        reason = f"these records span {high - low:,} days, too many to be an occasion each"
        choices = ("occasions by week", "occasions by month") if is_dated else ()
        raise unsettled(
            reason, "look for a mistyped date, or add `occasions by week`", span or request.declared, *choices
        )
    if not is_dated:
        if unit != "day":
            raise InputError(f"`occasions by {unit}` needs dates, and this file has numbers", span)
        return np.arange(low, high + 1), labelled_schedule(list(map(str, range(low, high + 1))), (), request)
    season, first = dates.season_start(request.options), datetime.date.fromordinal(low)
    days = [dates.unit_start(first, unit, season)]
    while days[-1].toordinal() < high + (unit != "day"):
        days.append(dates.unit_start(first, unit, season, len(days)))
        limits.OCCASIONS.check(len(days), span)
    labels = [dates.unit_label(day, unit, season) for day in days]
    return np.array([day.toordinal() for day in days]), labelled_schedule(labels, (), request, unit)


def _followed_intervals(
    edges: np.ndarray, start: np.ndarray, end: np.ndarray, died: np.ndarray, is_coarse: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The occasions of each start and end. In weeks or months, each is the nearest; a death is in its own interval."""
    middles = (edges[:-1] + edges[1:]) / 2
    first, last = np.searchsorted(middles, start), np.searchsorted(middles, end)
    last[died] = np.searchsorted(edges, end[died], "right") if is_coarse else np.maximum(last, first + 1)[died]
    return np.where(died, np.minimum(first, last - 1), first), last


def _moments(edges: np.ndarray, is_dated: bool, request: Request) -> tuple[tuple[str, ...], ...]:
    """For each occasion, how to write a start or a censoring on it, and a death in the interval before it."""
    before = int(_unit(request) != "day")
    return tuple(
        tuple(str(datetime.date.fromordinal(day) if is_dated else day) for day in (edge, edge - before))
        for edge in edges.tolist()
    )
