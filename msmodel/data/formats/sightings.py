"""One row for each sighting, or for each visit to a site, gathered into histories."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from msmodel import limits
from msmodel.data.advice import left_out, unsettled
from msmodel.data.cells.header import Grid
from msmodel.data.cells.options import detection_threshold, skips_missing, species_rows
from msmodel.data.cells.values import NO, YES, is_detection, is_missing, whole_code
from msmodel.data.doubts.identity import doubt_identity
from msmodel.data.doubts.sightings import Seen, doubt_event_column, doubt_fates
from msmodel.data.doubts.sites import doubt_detections, doubt_empty_occasions, doubt_times, doubt_unlisted_visits
from msmodel.data.doubts.visits import doubt_filler, doubt_idle_visits
from msmodel.data.files.rows import TEXT
from msmodel.data.formats.assembly import Lines
from msmodel.data.formats.events import NOT_SAMPLED, as_detection, refuse_counts
from msmodel.data.formats.open_events import with_events
from msmodel.data.formats.row_covariates import row_covariates
from msmodel.data.formats.sighting_times import Timing, read_times
from msmodel.data.formats.sites import add_site_columns, read_sites, site_column, without_lines_about
from msmodel.data.guess.profile import Profile
from msmodel.data.guess.roles import Roles, find_roles
from msmodel.data.histories import Origin
from msmodel.data.request import Request
from msmodel.data.tables import Table, build_table
from msmodel.errors import InputError, Problems, listing, plural
from msmodel.language.options import Options

NOBODY = "(nobody)"  # the animal of a row that only says that there was fieldwork
_UNKNOWN = ("?", "??", "???", "-", "unknown", "unmarked", "unringed", "unread")


def read_removed(grid: Grid, place: int) -> np.ndarray:
    cells = grid.rows.coded(place)
    for cell in cells.distinct:
        if whole_code(cell).lower() not in (*YES, *NO, "-1.0") and not is_missing(cell):
            message = f"a removal is marked 1 or 0, or yes or no, not `{cell}`"
            raise InputError(message, grid.span(cells.first(cell), place))
    return cells.each(lambda cell: whole_code(cell).lower() in (*YES, "-1.0"))


def gather(grid: Grid, columns: Sequence[Profile], sites_grid: Grid | None, request: Request) -> Lines:
    options, names, rows_read = request.options, [column.name for column in columns], len(grid.rows)
    _refuse_wide_options(options)
    roles = find_roles(grid, columns, request)
    if request.has_visits and "visits" not in options:
        doubt_times(grid, columns, roles, request)
    if request.keep_unseen:
        doubt_detections(grid, columns, roles, request)
    sites = None if sites_grid is None else read_sites(sites_grid, columns[roles.animal], request)
    request = replace(request, options=without_lines_about(sites_grid, grid, options))
    needed = {roles.animal: f"the {request.unit}"} | {place: f"`{names[place]}`" for place in roles.time}
    grid = complete_rows(grid, needed, request, sure=True)
    if request.open_events and roles.event is not None:
        cells = grid.rows.coded(roles.event).distinct
        written = (whole_code(cell) for cell in cells if not is_missing(cell))
        request = with_events(request, written, grid.heading(roles.event), lists_misses=False)
    # A row of another species shows that its site was surveyed then.
    wanted = species_rows(grid, names, options, request.notes) if request.keep_unseen else None
    wanted = np.ones(len(grid.rows), dtype=bool) if wanted is None else wanted
    is_dated = sites is not None and sites.operating is not None
    lists_misses = request.keep_unseen and not is_dated and _lists_misses(grid, roles, wanted, request)
    heads = [names[place] for place in roles.time]
    timing = read_times(grid, roles.time, heads, request, lists_misses, sites.fieldwork if sites else ())
    somebody = grid.rows.texts(roles.animal) != NOBODY
    if not somebody.any():
        raise InputError("no animal in this file was ever seen", grid.heading(roles.animal))
    grid, timing, wanted = grid.take(somebody), timing.take(somebody), wanted[somebody]
    animals = grid.rows.coded(roles.animal) if sites is None else sites.of_rows(grid, roles.animal)
    limits.CELLS.check(len(animals.distinct) * len(timing.moments), request.declared)
    seen = Seen(grid, names, animals.codes, timing.when, len(timing.moments), len(animals.distinct))
    doubt_identity(seen, columns, roles.animal, animals, request)
    if not request.keep_unseen:
        _doubt_events(seen, roles, request)
    elif "species" in options and sites is None and not lists_misses and "blank" not in options:
        doubt_unlisted_visits(seen, request)
    codes = np.zeros(len(grid.rows), np.int16)
    codes[wanted] = _read_events(grid.take(wanted), roles.event, request)
    if request.keep_unseen:
        others = {place: names[place] for place in roles.others(grid.width)}
        doubt_idle_visits(grid, others, codes[:, None], request.notes)
    if roles.event is not None and "detected" in options:
        doubt_filler(grid.take(wanted), [roles.event], request.notes)
    events = _merge(seen, codes, wanted, roles, timing, lists_misses, request)
    effort = None if sites is None else sites.effort(timing.starts)
    is_used = np.ones(len(codes), dtype=bool) if effort is None else _while_operating(seen, codes, effort, request)
    if effort is not None:
        events[effort == 0] = NOT_SAMPLED
    elif request.keep_unseen and not lists_misses and timing.starts and "visits" not in options:
        doubt_empty_occasions(timing.schedule.periods, timing.schedule.intervals, options.span("occasions"), request)
    counts = np.ones((len(events), 1))
    if roles.removed is not None:
        counts[_removed_animals(seen, read_removed(grid, roles.removed), events)] = -1
    table, series, lacking = row_covariates(_other_columns(seen, roles, request), seen, timing, events, request)
    if sites is not None:
        add_site_columns(table, series, sites, effort)
        if names[roles.animal] in table.places:
            table.columns[names[roles.animal]] = site_column(sites, names[roles.animal])
    event = "" if roles.event is None else names[roles.event]
    origin = Origin(
        animal=names[roles.animal], time=tuple(heads), event=event, moments=timing.moments, lists_misses=lists_misses
    )
    lines = Lines(events, counts, table, timing.schedule, "sightings", rows_read, series=series, origin=origin)
    lines.animals, lines.lacking, lines.codes = np.array(animals.distinct, dtype=TEXT), lacking, request.events
    lines.rows, lines.other_rows = np.bincount(seen.who[is_used], minlength=len(events)), int((~somebody).sum())
    return lines


def _doubt_events(seen: Seen, roles: Roles, request: Request) -> None:
    others = roles.others(seen.grid.width)
    if roles.event is not None and "event" not in request.options:
        doubt_event_column(seen, roles.event, others, request)
    doubt_fates(seen, others, roles.event is not None, request)


def _other_columns(seen: Seen, roles: Roles, request: Request) -> Table:
    """The column that names the animal is one of them only if a formula or a look-up needs it."""
    places = roles.others(seen.grid.width)
    places += [roles.animal] if seen.names[roles.animal] in request.vocabulary.exact else []
    names = {place: seen.names[place] for place in places}
    return build_table(request.declared, seen.grid, names, request.options, request.notes)


def _lists_misses(grid: Grid, roles: Roles, wanted: np.ndarray, request: Request) -> bool:
    """Whether a visit without a detection has its row, so that a visit with no row was not made."""
    options = request.options
    if "species" in options and options.word("blank", (request.events[0], ".")) == ".":
        return True
    rows = grid.take(wanted & (grid.rows.texts(roles.animal) != NOBODY))
    return bool((_read_events(rows, roles.event, request) == 0).any())


def _while_operating(seen: Seen, codes: np.ndarray, effort: np.ndarray, request: Request) -> np.ndarray:
    """Which rows are used. A detection on an occasion with no effort is a mistake in one file or the other."""
    outside: np.ndarray = (effort[seen.who, seen.when] == 0) & (codes > 0)
    if outside.any():
        rows, span = plural(outside.sum(), "detection"), seen.grid.span(outside.argmax())
        if not skips_missing(request.options):
            reason = f"by its dates in `sites`, the site was not operating at the time of {rows}"
            raise unsettled(reason, "correct the dates, or add `missing skip` to leave them out", span, "missing skip")
        request.notes.append(left_out(outside.sum(), f"left out {rows} outside the dates of operation", span))
    return ~outside


def _refuse_wide_options(options: Options) -> None:
    for option in ("series", "count"):
        if option in options and options.word(option) != "none":
            message = f"this file has one row for each sighting, so it takes no `{option}`"
            hint = "; a column that varies within an animal is a series already" if option == "series" else ""
            raise InputError(message + hint, options.span(option))


def complete_rows(grid: Grid, needed: dict[int, str], request: Request, sure: bool = False) -> Grid:
    """Without the rows that lack one of these columns, each given with its meaning. Only `missing skip` allows that."""
    for place, what in needed.items():
        lacking = grid.rows.coded(place).each(lambda cell: is_missing(cell) or cell.casefold() in _UNKNOWN)
        if not lacking.any():
            continue
        rows, span = plural(lacking.sum(), "row"), grid.span(lacking.argmax(), place)
        if lacking.all():
            raise InputError(f"{what} is missing on every row", span)
        if not skips_missing(request.options):
            named = grid.rows.texts(place)[~lacking]
            if sure and lacking.mean() > 0.2 and not lacking[0] and len(np.unique(named)) == len(named):
                message = f"{what} is missing on {rows}, and no value is on two; if a blank means the same as above,"
                raise InputError(f"{message} fill the column down, or else add `missing skip`", span)
            lines = f"{'lines' if lacking.sum() > 1 else 'line'} {listing(grid.rows.lines[lacking][:1000], 8)}"
            reason, advice = f"{what} is missing on {rows} ({lines})", "add `missing skip` to leave such rows out"
            raise unsettled(reason, advice, span, "missing skip", sure=sure)
        request.notes.append(left_out(lacking.sum(), f"left out {rows} on which {what} is missing", span))
        grid = grid.take(~lacking)
    return grid


def _read_events(grid: Grid, place: int | None, request: Request) -> np.ndarray:
    events, threshold = request.events, detection_threshold(request.options)
    if place is None or not len(grid.rows):
        if threshold:
            raise InputError("name the column of counts, with `event COLUMN`", request.options.span("detected"))
        return np.full(len(grid.rows), len(events) - 1, np.int16)
    cells, code_of, problems = grid.rows.coded(place), {}, Problems()
    for cell in cells.distinct:
        word = as_detection(cell, threshold, events)
        word = word if word in events else whole_code(word)
        if word in events:
            code_of[cell] = events.index(word)
        elif cell in ("", "-") and request.keep_unseen:
            code_of[cell] = _blank_event(grid, place, cell, request)
        elif cell == "." or (is_missing(cell) and request.keep_unseen):
            code_of[cell] = NOT_SAMPLED
        elif tuple(events) == ("0", "1") and (found := is_detection(cell)) is not None:
            code_of[cell] = int(found)
        else:
            span = grid.span(cells.first(cell), place)
            refuse_counts(cells.distinct, cell, span, request)
            message = f"`{cell}` is not an event; the events are {listing(events)}" if cell else "the event is blank"
            problems.add(message + (", and NA is a visit that was not made" if request.keep_unseen else ""), span)
    problems.check()
    return cells.each(code_of.__getitem__, np.int16)


def _blank_event(grid: Grid, place: int, cell: str, request: Request) -> int:
    """Beside written misses, a blank is a visit that was not made. Where there are none, it may be the miss."""
    missed, cells = request.events[0], grid.rows.coded(place)
    if "species" in request.options:  # where `blank` is about the visits with no row
        return NOT_SAMPLED
    if "blank" in request.options:
        return 0 if request.options.word("blank", (missed, ".")) == missed else NOT_SAMPLED
    if any(whole_code(other) == missed or is_detection(other) is False for other in cells.distinct):
        return NOT_SAMPLED
    reason = "some visits are blank, and none is written as a miss"
    advice = f"add `blank {missed}` if a blank means that nothing was found, or `blank .` if the visit was not made"
    raise unsettled(reason, advice, grid.span(cells.first(cell), place), f"blank {missed}", "blank .")


def _merge(
    seen: Seen,
    codes: np.ndarray,
    wanted: np.ndarray,
    roles: Roles,
    timing: Timing,
    lists_misses: bool,
    request: Request,
) -> np.ndarray:
    """Animals × occasions. Seen on one day of an occasion outweighs missed on another; other events must agree."""
    grid, who, when = seen.grid, seen.who, seen.when
    absent = np.iinfo(np.int16).min
    events = np.full((len(seen.first), seen.occasions), absent, dtype=np.int16)
    np.maximum.at(events, (who[wanted], when[wanted]), codes[wanted])
    events[who, when] = np.where(events[who, when] == absent, 0, events[who, when])  # only other species were found
    problems = Problems()
    differs = wanted & (codes != events[who, when]) & ((codes > 0) | (timing.days is None))
    for row in np.flatnonzero(differs)[:21].tolist():
        other = int(np.argmax((who == who[row]) & (when == when[row]) & (codes != codes[row])))
        message = f"`{grid.rows[row].cells[roles.animal]}` has another event at occasion"
        message += f" {timing.schedule.occasions[when[row]]}, on line {grid.rows.lines[min(row, other)]}; keep one"
        message += ", or give each survey a visit of its own" if request.keep_unseen else ""
        problems.add(message, grid.span(max(row, other), roles.event))
    problems.check()
    if merged := len(who) - int((events != absent).sum()):
        repeats = np.ones(len(who), dtype=bool)
        repeats[np.unique(who.astype(np.int64) * seen.occasions + when, return_index=True)[1]] = False
        message = f"merged {plural(merged, 'row')} into others of the same {request.unit} and occasion"
        request.note(f"{message}; there are {seen.occasions} occasions", grid.span(repeats.argmax()))
    events[events == absent] = NOT_SAMPLED if lists_misses else 0
    return events


def _removed_animals(seen: Seen, removed: np.ndarray, events: np.ndarray) -> np.ndarray:
    last_seen = seen.occasions - 1 - (events[:, ::-1] > 0).argmax(axis=1)
    for row in np.flatnonzero(removed & (last_seen[seen.who] > seen.when))[:1].tolist():
        raise InputError("this animal is removed here, but seen later", seen.grid.span(row))
    animals: np.ndarray = seen.who[removed]
    return animals
