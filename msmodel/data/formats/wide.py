"""Files with one line for each animal, or for each set of animals with the same history."""

import numpy as np

from msmodel.data.advice import left_out
from msmodel.data.cells.header import Grid, find_column
from msmodel.data.cells.names import ANIMAL_NAMES
from msmodel.data.cells.values import read_number
from msmodel.data.doubts.calendar import doubt_periods
from msmodel.data.doubts.visits import doubt_idle_visits
from msmodel.data.doubts.wide import doubt_format
from msmodel.data.formats import fates
from msmodel.data.formats.assembly import Lines, group_by_columns, with_series
from msmodel.data.formats.events import NOT_SAMPLED, encode, encode_live_dead, read_symbols
from msmodel.data.formats.open_events import with_events
from msmodel.data.formats.sightings import read_removed
from msmodel.data.guess import layout as layouts
from msmodel.data.guess.history_columns import header_days, header_labels
from msmodel.data.histories import Origin
from msmodel.data.request import Request
from msmodel.data.schedule import Schedule, calendar_periods, interval_unit, period_unit, read_schedule
from msmodel.data.tables import build_table
from msmodel.errors import Problems, Span, plural


def history_lines(grid: Grid, layout: layouts.Layout, format: str, request: Request) -> Lines:
    options, problems = request.options, Problems()
    counts = read_counts(grid, layout, problems, request)
    recovery = None
    written = fates.PAIR_SYMBOLS if format == "known-fate" else request.events
    symbols = read_symbols(grid, layout.history, written, request)
    if request.open_events:
        request = with_events(request, symbols.present(), Span(grid.sheet.name), lists_misses=True)
    with problems.gather():
        if format == "live-dead":
            events, recovery = encode_live_dead(symbols, request.events, options, problems)
        elif format == "known-fate":
            events = fates.encode_pairs(symbols, problems)
        else:
            events = encode(symbols, request.events, problems)
    problems.check()
    doubt_format(events, bool((events == NOT_SAMPLED).any()), recovery, Span(grid.sheet.name), request)
    if request.keep_unseen:
        doubt_idle_visits(grid, layout.covariates, events, request.notes)
    heads = [layout.names[place] for place in layout.history] if layout.names else []
    labels = header_labels(heads, options) if len(heads) == events.shape[1] - (format == "known-fate") else []
    days = header_days(heads, options) if len(heads) == events.shape[1] and format == "histories" else []
    if period_unit(options) and days and "occasions" not in options:
        labels, schedule = heads, calendar_periods(days, request)
    else:
        schedule = read_schedule(events.shape[1], format, request, labels)
        if schedule.visits and days:
            doubt_periods(days, schedule.visits, request)
    lines = lines_of_rows(grid, layout, events, counts, schedule, format, request)
    lines.recovery, lines.codes = recovery, request.events
    covariates = () if layout.names else tuple(layout.covariates.values())
    dated = bool(labels) and not ("occasions" in options or schedule.visits or interval_unit(options))
    lines.origin = Origin(tuple(heads) if labels or "history" in options else (), covariates=covariates, dated=dated)
    lines = with_series(lines, request)
    return fates.split_stretches(lines, request) if format == "known-fate" else lines


def lines_of_rows(
    grid: Grid,
    layout: layouts.Layout,
    events: np.ndarray,
    counts: np.ndarray,
    schedule: Schedule,
    format: str,
    request: Request,
) -> Lines:
    table = build_table(request.declared, grid, layout.covariates, request.options, request.notes)
    labels = group_by_columns(table, layout.grouping, len(layout.counts), request)
    animals = _animals(grid, layout, request)
    return Lines(events, counts, table, schedule, format, len(events), animals=animals, group_labels=labels)


def read_counts(grid: Grid, layout: layouts.Layout, problems: Problems, request: Request) -> np.ndarray:
    """Lines × groups, negative for removals."""
    counts = np.ones((len(grid.rows), max(1, len(layout.counts))))
    for group, place in enumerate(layout.counts):
        cells = grid.rows.coded(place)
        values = cells.each(lambda cell: read_number(cell.replace(",", ".")) if layouts.whole(cell) else None, float)
        counts[:, group] = np.nan_to_num(values)
        for row in np.flatnonzero(np.isnan(values))[:50].tolist():
            message = f"a count is a whole number, not `{cells.at(row)}`" if cells.at(row) else "the count is blank"
            problems.add(message, grid.span(row, place))
    if not problems.found and (empty := ~counts.any(axis=1)).any():
        message = f"left out {plural(empty.sum(), 'line')} with a count of 0 or -0"
        request.notes.append(left_out(empty.sum(), message, grid.span(empty.argmax())))
    if layout.removed is not None:
        removed = read_removed(grid, layout.removed)
        counts[removed] = -abs(counts[removed])
    return counts


def _animals(grid: Grid, layout: layouts.Layout, request: Request) -> np.ndarray | None:
    names = list(layout.covariates.values())
    named = find_column(names, request.options, "animal", ANIMAL_NAMES)
    if named is None:
        return None
    place = list(layout.covariates)[named]
    animals = grid.rows.texts(place)
    hashes = np.fromiter(map(hash, animals), np.int64, len(animals))  # far smaller than a set of the names
    if len(np.unique(hashes)) < len(animals):
        cells = grid.rows.coded(place)
        twice = int(np.bincount(cells.codes).argmax())
        for row in np.flatnonzero(cells.codes == twice)[1:2].tolist():
            message = f"`{cells.distinct[twice]}` is on several lines, and each is taken as another {request.unit}"
            request.note(message, grid.span(row))
    return animals
