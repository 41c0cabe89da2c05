"""One row for each sighting, or for each visit to a site, gathered into histories."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from msmodel import limits
from msmodel.data.advice import left_out, unsettled
from msmodel.data.cells.column_ranges import listed_places
from msmodel.data.cells.header import Grid, fold
from msmodel.data.cells.options import skips_missing
from msmodel.data.cells.values import NO, YES, Column, is_missing, whole_code
from msmodel.data.doubts.identity import doubt_identity
from msmodel.data.doubts.sightings import Seen, doubt_event_column, doubt_fates
from msmodel.data.files.rows import TEXT
from msmodel.data.formats.assembly import Lines
from msmodel.data.formats.events import NOT_SAMPLED
from msmodel.data.formats.sighting_times import Timing, read_times
from msmodel.data.guess.profile import Profile
from msmodel.data.guess.roles import Roles, find_roles
from msmodel.data.histories import Origin
from msmodel.data.request import Request
from msmodel.data.tables import Table, build_table
from msmodel.errors import InputError, Kind, Note, Problems, listing, plural
from msmodel.language.options import Options

NOBODY = "(nobody)"  # the animal of a row that only says that there was fieldwork
_UNKNOWN = ("?", "??", "???", "-", "unknown", "unmarked", "unringed", "unread")
_BUILT_IN = ("time", "age", "cohort", "interval", "group", "visit", "from", "to", "individual")
_MOST_UNUSED_CELLS = 2_000_000


def read_removed(grid: Grid, place: int) -> np.ndarray:
    cells = grid.rows.coded(place)
    for cell in cells.distinct:
        if whole_code(cell).lower() not in (*YES, *NO, "-1.0") and not is_missing(cell):
            message = f"a removal is marked 1 or 0, or yes or no, not `{cell}`"
            raise InputError(message, grid.span(cells.first(cell), place))
    return cells.each(lambda cell: whole_code(cell).lower() in (*YES, "-1.0"))


def gather(grid: Grid, columns: Sequence[Profile], request: Request) -> Lines:
    _refuse_wide_options(request.options)
    names = [column.name for column in columns]
    rows_read, roles = len(grid.rows), find_roles(grid, columns, request)
    grid = _complete_rows(grid, names, roles, request)
    timing = read_times(grid, roles.time, [names[place] for place in roles.time], request)
    if not (somebody := grid.rows.texts(roles.animal) != NOBODY).all():
        if not somebody.any():
            raise InputError("no animal in this file was ever seen", grid.heading(roles.animal))
        grid = grid.take(somebody)
        timing = replace(
            timing, when=timing.when[somebody], days=None if timing.days is None else timing.days[somebody]
        )
    animals = grid.rows.coded(roles.animal)
    seen = Seen(grid, names, animals.codes, timing.when, len(timing.moments))
    limits.CELLS.check(len(animals.distinct) * seen.occasions, request.declared)
    doubt_identity(seen, columns, roles.animal, animals, request)
    if roles.event is not None and "event" not in request.options:
        doubt_event_column(seen, roles.event, roles.others(grid.width), request)
    doubt_fates(seen, roles.others(grid.width), roles.event is not None, request)
    codes = np.full(len(grid.rows), len(request.events) - 1, np.int16)
    if roles.event is not None:
        codes = _read_events(grid, roles.event, request)
    lists_misses = request.keep_unseen and bool((codes == 0).any())
    events = _merge(seen, codes, roles, timing, lists_misses, request)
    counts = np.ones((len(events), 1))
    if roles.removed is not None:
        counts[_removed_animals(seen, read_removed(grid, roles.removed), events)] = -1
    places = [*roles.others(grid.width), *([roles.animal] if names[roles.animal] in request.vocabulary.exact else [])]
    rows = build_table(
        request.declared, grid, {place: names[place] for place in places}, request.options, request.notes
    )
    table, series, lacking = _covariates(rows, seen, timing, events, request)
    origin = Origin(
        animal=names[roles.animal],
        time=tuple(names[place] for place in roles.time),
        event="" if roles.event is None else names[roles.event],
        moments=timing.moments,
        lists_misses=lists_misses,
    )
    ids = np.array(animals.distinct, dtype=TEXT)
    return Lines(
        events, counts, table, timing.schedule, "sightings", rows_read, None, ids, series, origin, lacking=lacking
    )


def _refuse_wide_options(options: Options) -> None:
    for option in ("series", "count"):
        if option in options and options.word(option) != "none":
            message = f"this file has one row for each sighting, so it takes no `{option}`"
            hint = "; a column that varies within an animal is a series already" if option == "series" else ""
            raise InputError(message + hint, options.span(option))


def _complete_rows(grid: Grid, names: Sequence[str], roles: Roles, request: Request) -> Grid:
    """Without the rows that have no animal or no time, which only `missing skip` allows."""
    for place in (roles.animal, *roles.time):
        lacking = grid.rows.coded(place).each(lambda cell: is_missing(cell) or cell.casefold() in _UNKNOWN)
        if not lacking.any():
            continue
        what, rows = "the animal" if place == roles.animal else f"`{names[place]}`", plural(lacking.sum(), "row")
        span = grid.span(lacking.argmax(), place)
        if lacking.all():
            raise InputError(f"{what} is missing on every row", span)
        if not skips_missing(request.options):
            named = grid.rows.texts(place)[~lacking]
            if lacking.mean() > 0.2 and not lacking[0] and len(np.unique(named)) == len(named):
                message = f"{what} is missing on {rows}, and no value is on two; if a blank means the same as above,"
                raise InputError(f"{message} fill the column down, or else add `missing skip`", span)
            lines = f"{'lines' if lacking.sum() > 1 else 'line'} {listing(grid.rows.lines[lacking][:1000], 8)}"
            reason, advice = f"{what} is missing on {rows} ({lines})", "add `missing skip` to leave such rows out"
            raise unsettled(reason, advice, span, "missing skip", sure=True)
        request.notes.append(left_out(lacking.sum(), f"left out {rows} on which {what} is missing", span))
        grid = grid.take(~lacking)
    return grid


def _read_events(grid: Grid, place: int, request: Request) -> np.ndarray:
    events, cells = request.events, grid.rows.coded(place)
    code_of = {event: code for code, event in enumerate(events)}
    answers = dict.fromkeys(NO, 0) | dict.fromkeys(set(YES) - {"-1"}, 1) if tuple(events) == ("0", "1") else {}
    problems = Problems()
    for cell in cells.distinct:
        if cell in code_of:
            continue
        if cell == "." or (is_missing(cell) and request.keep_unseen):
            code_of[cell] = NOT_SAMPLED
        elif (code := code_of.get(whole_code(cell), answers.get(cell.casefold()))) is not None:
            code_of[cell] = code
        else:
            message = f"`{cell}` is not an event; the events are {listing(events)}" if cell else "the event is blank"
            problems.add(message, grid.span(cells.first(cell), place))
    problems.check()
    return cells.each(code_of.__getitem__, np.int16)


def _merge(
    seen: Seen, codes: np.ndarray, roles: Roles, timing: Timing, lists_misses: bool, request: Request
) -> np.ndarray:
    """Animals × occasions. Seen on one day of an occasion outweighs missed on another; other events must agree."""
    grid, who, when = seen.grid, seen.who, seen.when
    absent = np.iinfo(np.int16).min
    events = np.full((len(seen.first), seen.occasions), absent, dtype=np.int16)
    np.maximum.at(events, (who, when), codes)
    problems = Problems()
    for row in np.flatnonzero((codes != events[who, when]) & ((codes > 0) | (timing.days is None)))[:21].tolist():
        other = int(np.argmax((who == who[row]) & (when == when[row]) & (codes != codes[row])))
        message = f"`{grid.rows[row].cells[roles.animal]}` has another event at occasion"
        message += f" {timing.schedule.occasions[when[row]]}, on line {grid.rows.lines[min(row, other)]}; keep one"
        problems.add(message, grid.span(max(row, other), roles.event))
    problems.check()
    if merged := len(who) - int((events != absent).sum()):
        repeats = np.ones(len(who), dtype=bool)
        repeats[np.unique(who.astype(np.int64) * seen.occasions + when, return_index=True)[1]] = False
        message = f"merged {plural(merged, 'row')} into others of the same animal and occasion"
        request.note(f"{message}; there are {seen.occasions} occasions", grid.span(repeats.argmax()))
    events[events == absent] = NOT_SAMPLED if lists_misses else 0
    return events


def _removed_animals(seen: Seen, removed: np.ndarray, events: np.ndarray) -> np.ndarray:
    last_seen = seen.occasions - 1 - (events[:, ::-1] > 0).argmax(axis=1)
    for row in np.flatnonzero(removed & (last_seen[seen.who] > seen.when))[:1].tolist():
        raise InputError("this animal is removed here, but seen later", seen.grid.span(row))
    animals: np.ndarray = seen.who[removed]
    return animals


def _covariates(
    rows: Table, seen: Seen, timing: Timing, events: np.ndarray, request: Request
) -> tuple[Table, dict[str, Column], np.ndarray]:
    """A table of the animals, the series, and the occasions whose rows lack a series value that the spec uses.

    A column with one value for each animal may be left blank on its other rows.
    """
    options, who, when = request.options, seen.who, seen.when
    names = list(rows.columns)
    at_first = {fold(names[place]) for place in listed_places(options, "at_first", names)}
    at_first.add(fold(options.word("age") or ""))
    order = np.lexsort((when if timing.days is None else timing.days, when, who))
    table = rows.take(order[np.unique(who[order], return_index=True)[1]])
    captured = np.where((events > 0).any(axis=1), (events > 0).argmax(axis=1), seen.first)
    series, lacking = {}, np.zeros(events.shape, dtype=bool)
    for name, column in rows.columns.items():
        # Last to first, so that of several values the earliest is written last, and stays.
        known = order[~np.isnan(column.values[order])][::-1]
        if fold(name) in at_first:
            known = known[when[known] == captured[who[known]]]
        values = table.columns[name].values = np.full(len(table), np.nan)
        values[who[known]] = column.values[known]
        changed = known[values[who[known]] != column.values[known]]
        if fold(name) in at_first or not changed.size:
            continue
        used = name in request.vocabulary.exact
        if name in (*_BUILT_IN, *options.assignments("groups")) or (not used and events.size > _MOST_UNUSED_CELLS):
            message = f"`{name}` changes between sightings of this animal; add `at_first {name}` for its first value"
            table.columns[name].problems = column.problems or [Note(Kind.DATA, message, rows.span(changed.min(), name))]
            continue
        if used and 5 * (animals := len(np.unique(who[changed]))) <= (seen.last > seen.first).sum():
            message = f"`{name}` changes between sightings in only {plural(animals, 'animal')}, and so is a series; if"
            request.note(
                f"{message} it should not, correct it or add `at_first {name}`", rows.span(changed.min(), name)
            )
        del table.columns[name]
        series[name] = _series(rows, name, known, seen, request)
        if used:
            lacking[who, when] |= np.isnan(series[name].values[who, when])
    return table, series, lacking


def _series(rows: Table, name: str, known: np.ndarray, seen: Seen, request: Request) -> Column:
    column, cells = rows.columns[name], (seen.who[known], seen.when[known])
    values = np.full((len(seen.first), seen.occasions), np.nan)
    values[cells] = column.values[known]
    if name in request.vocabulary.exact and (dropped := known[values[cells] != column.values[known]]).size:
        message = f"`{name}` differs within an occasion on {plural(len(dropped), 'row')}; the earliest value is used"
        request.note(message, rows.span(dropped.min(), name))
    return replace(column, values=values)
