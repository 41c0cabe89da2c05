"""Files of nests: in MARK's layout, with named columns, or with a row for each check."""

from collections.abc import Sequence

import numpy as np

from msmodel.data.advice import spelled, unsettled
from msmodel.data.cells.column_ranges import declared_names, listed_places
from msmodel.data.cells.header import Grid, column_names, fold
from msmodel.data.cells.names import NEST_COLUMNS
from msmodel.data.cells.values import read_number, whole_code
from msmodel.data.doubts.calendar import doubt_lone_date
from msmodel.data.files.mark import block_groups
from msmodel.data.formats.assembly import Lines
from msmodel.data.formats.fates import read_days
from msmodel.data.formats.nest_checks import check_lines
from msmodel.data.formats.nest_days import encode_nests, nest_ages
from msmodel.data.formats.sightings import complete_rows
from msmodel.data.formats.wide import lines_of_rows, read_counts
from msmodel.data.guess.fates import fatal_rows, find_fate
from msmodel.data.guess.formats import holds_checks, nest_day_choices
from msmodel.data.guess.layout import Layout, named_layout
from msmodel.data.guess.profile import Profile
from msmodel.data.histories import Origin
from msmodel.data.request import Request
from msmodel.errors import InputError, Problems, listing, plural


def nest_lines(grid: Grid, columns: Sequence[Profile] | None, request: Request) -> Lines:
    """`columns` is None for a file with no header."""
    request.need_events("not seen", "active", "failed")
    if columns is None:
        return _from_nests(grid, _marks_layout(grid, request), None, request)
    options, names = request.options, [column.name for column in columns]
    plain = [fold(name).replace("_", "") for name in names]
    days = listed_places(options, "time", names)
    if not days and all(name.lower() in plain for name in NEST_COLUMNS[:3]):
        days = [plain.index(name.lower()) for name in NEST_COLUMNS[:3]]
    if len(days) == 1 or (not days and holds_checks(columns)):
        return check_lines(grid, columns, days[0] if days else None, request)
    days = days or _day_columns(grid, columns)
    if len(days) > 3:
        raise InputError("`time` takes the days when found, last present and last checked", options.span("time"))
    others = [column for column in columns if column.place not in days]
    fate = (
        columns[plain.index("fate")] if "fate" in plain and "event" not in options else find_fate(grid, others, request)
    )
    return _from_nests(grid, named_layout(grid, columns, [*days, fate.place], options), fate, request)


def _marks_layout(grid: Grid, request: Request) -> Layout:
    """The three days, the fate, a count, then covariates."""
    covariates = declared_names(request.options, "covariates") or grid.sheet.statements.covariates
    if grid.width < 5 + len(covariates):
        message = f"a nest has three days, a fate, a count and {plural(len(covariates), 'covariate')}"
        raise InputError(f"{message}, but this line has {plural(grid.width, 'value')}", grid.span(0))
    unnamed = [f"column{place + 1}" for place in range(5, grid.width - len(covariates))]
    if unnamed and covariates:
        message = f"`covariates` names {len(covariates)}, but {grid.width - 5} columns follow the count"
        raise InputError(message, request.options.span("covariates"))
    return Layout([0, 1, 2, 3], [4], dict(enumerate(column_names(unnamed or covariates, request.vocabulary, {}), 5)))


def _day_columns(grid: Grid, columns: Sequence[Profile]) -> list[int]:
    choices, sure = nest_day_choices(columns)
    if sure:
        return [column.place for column in choices[0]]
    lines = [f"time {spelled(*(column.name for column in choice))}" for choice in choices]
    reason = f"a file of nests needs the days {listing(NEST_COLUMNS[:3])}, or a row for each check"
    advice = f"name its columns with `{lines[0] if lines else 'time FOUND, PRESENT, CHECKED'}`"
    raise unsettled(reason, advice, grid.heading(), *lines)


def _from_nests(grid: Grid, layout: Layout, fate: Profile | None, request: Request) -> Lines:
    """With only two days, a failure is on the second."""
    *places, fate_place = layout.history
    if layout.names:
        grid = complete_rows(grid, {place: f"`{layout.names[place]}`" for place in places}, request)
    problems = Problems()
    counts = read_counts(grid, layout, problems, request)
    days, is_dated = read_days(grid, places, request)
    if is_dated:
        doubt_lone_date(grid, places[0], days[0], request)
    numbers = grid.rows.coded(fate_place).each(lambda cell: read_number(whole_code(cell)), float)
    is_marks = fate is None or (fold(fate.name) == "fate" and "failed" not in request.options and fate.is_numeric)
    if fate is None or (is_marks and len(places) == 3):
        for row in np.flatnonzero((numbers != 0) & (numbers != 1))[:5].tolist():
            problems.add("the fate of a nest is 0 (successful) or 1 (failed)", grid.span(row, fate_place))
        failed = numbers == 1
    else:
        failed = fatal_rows(grid, fate, request, days[2] > days[1] if len(places) == 3 else None)
    problems.check()
    if len(places) == 2:
        days, places = np.array([days[0], days[1] - failed, days[1]]), [*places, places[1]]
    if grid.sheet.statements.blocks:
        groups = block_groups(grid.sheet.statements, len(counts))
        counts = counts * (groups[:, None] == np.arange(groups.max() + 1))
    events, schedule = encode_nests(days, is_dated, failed, lambda row, day: grid.span(row, places[day]), request)
    lines = lines_of_rows(grid, layout, events, -abs(counts), schedule, "nest", request)
    lines.ages = nest_ages(lines.table, events, request)
    lines.origin = Origin(covariates=() if layout.names else tuple(layout.covariates.values()))
    return lines
