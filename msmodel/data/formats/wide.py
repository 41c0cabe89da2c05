"""Files with one line for each animal, or for each set of animals with the same history."""

import numpy as np

from msmodel.data.cells.column_ranges import declared_names
from msmodel.data.cells.header import Grid, column_names, find_column
from msmodel.data.cells.names import ANIMAL_NAMES
from msmodel.data.cells.values import read_number
from msmodel.data.doubts.wide import doubt_format
from msmodel.data.files.mark import block_groups
from msmodel.data.formats import fates
from msmodel.data.formats.assembly import Lines, group_by_columns
from msmodel.data.formats.events import NOT_SAMPLED, encode, encode_live_dead, read_symbols
from msmodel.data.formats.sightings import read_removed
from msmodel.data.guess import layout as layouts
from msmodel.data.guess.history_columns import header_labels
from msmodel.data.guess.profile import profile_columns
from msmodel.data.histories import Origin
from msmodel.data.request import Request
from msmodel.data.schedule import Schedule, interval_unit, read_schedule
from msmodel.data.tables import build_table
from msmodel.errors import InputError, Problems, Span, plural


def history_lines(grid: Grid, layout: layouts.Layout, format: str, request: Request) -> Lines:
    options, problems = request.options, Problems()
    counts = _counts(grid, layout, problems, request)
    recovery = None
    written = fates.PAIR_SYMBOLS if format == "known-fate" else request.events
    symbols = read_symbols(grid, layout.history, written, options, request.from_start or "visits" in options)
    with problems.gather():
        if format == "live-dead":
            events, recovery = encode_live_dead(symbols, request.events, options, problems)
        elif format == "known-fate":
            events = fates.encode_pairs(symbols, problems)
        else:
            events = encode(symbols, request.events, problems)
    problems.check()
    doubt_format(events, bool((events == NOT_SAMPLED).any()), recovery, Span(grid.sheet.name), request)
    heads = [layout.names[place] for place in layout.history] if layout.names else []
    labels = header_labels(heads, options) if len(heads) == events.shape[1] - (format == "known-fate") else []
    schedule = read_schedule(events.shape[1], format, request, labels)
    lines = _lines(grid, layout, events, counts, schedule, format, request)
    lines.recovery = recovery
    covariates = () if layout.names else tuple(layout.covariates.values())
    dated = bool(labels) and not ("occasions" in options or schedule.visits or interval_unit(options))
    lines.origin = Origin(tuple(heads) if labels or "history" in options else (), covariates=covariates, dated=dated)
    return lines


def nest_lines(grid: Grid, names: list[str] | None, request: Request) -> Lines:
    """With no header, MARK's layout: the three days, the fate, a count, then covariates."""
    options, problems = request.options, Problems()
    if names is not None:
        layout = layouts.named_layout(grid, profile_columns(grid, names), fates.nest_places(grid, names), options)
    else:
        covariates = declared_names(options, "covariates") or grid.sheet.statements.covariates
        if grid.width < 5 + len(covariates):
            message = f"a nest has three days, a fate, a count and {plural(len(covariates), 'covariate')}"
            raise InputError(f"{message}, but this line has {plural(grid.width, 'value')}", grid.span(0))
        unnamed = [f"column{place + 1}" for place in range(5, grid.width - len(covariates))]
        if unnamed and covariates:
            message = f"`covariates` names {len(covariates)}, but {grid.width - 5} columns follow the count"
            raise InputError(message, options.span("covariates"))
        named = column_names(unnamed or covariates, request.vocabulary, {})
        layout = layouts.Layout([0, 1, 2, 3], [4], dict(enumerate(named, 5)))
    counts = _counts(grid, layout, problems, request)
    problems.check()
    if grid.sheet.statements.blocks:
        groups = block_groups(grid.sheet.statements, len(counts))
        counts = counts * (groups[:, None] == np.arange(groups.max() + 1))
    events, schedule = fates.encode_nests(grid, layout.history, request)
    lines = _lines(grid, layout, events, -abs(counts), schedule, "nest", request)
    lines.ages = fates.nest_ages(lines.table, events, request)
    lines.origin = Origin(covariates=() if names else tuple(layout.covariates.values()))
    return lines


def _lines(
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


def _counts(grid: Grid, layout: layouts.Layout, problems: Problems, request: Request) -> np.ndarray:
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
        request.note(f"left out {plural(empty.sum(), 'line')} with a count of 0 or -0", grid.span(empty.argmax()))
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
            message = f"`{cells.distinct[twice]}` is on several lines, and each is taken as another animal"
            request.note(message, grid.span(row))
    return animals
