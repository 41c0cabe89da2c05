"""The table of surveyed sites that goes with a file of detections, as camtrapR and Camtrap DP keep it.

    Station  Setup_date  Retrieval_date  Problem1_from  Problem1_to
    A        2024-04-03  2024-04-16      2024-04-08     2024-04-14

By week, from Monday 1 April, station A has an `effort` of 5, 0 and 2 days, and is not sampled in the second.
"""

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from msmodel import limits
from msmodel.data.advice import spelled, unsettled
from msmodel.data.cells import dates
from msmodel.data.cells.column_ranges import listed_places
from msmodel.data.cells.header import Grid, Vocabulary, column_names, fold, usual_column
from msmodel.data.cells.names import SITE_NAMES
from msmodel.data.cells.options import amended
from msmodel.data.cells.values import Column, is_missing, read_column, whole_code
from msmodel.data.files.rows import Cells
from msmodel.data.files.sheet import read_sheet
from msmodel.data.guess.header import find_grid
from msmodel.data.guess.periods import END, START, period_choices
from msmodel.data.guess.profile import Profile, profile_columns
from msmodel.data.request import Request
from msmodel.data.tables import Table, build_table
from msmodel.errors import InputError, Kind, Note, Problems, listing, nearest
from msmodel.language.options import Options
from msmodel.language.syntax import Option

EFFORT = "effort"
_PROBLEM = re.compile(r"problem_?([0-9]*)_?(from|to)")
_SHARED_OPTIONS = ("dates", "decimal", "encoding", "season")


@dataclass
class Sites:
    names: list[str]
    site_of: dict[str, int]  # for each way to name it in the detections
    table: Table  # a row for each site
    operating: np.ndarray | None = None  # sites × days, from `first_day`
    first_day: int = 0

    @property
    def fieldwork(self) -> list[datetime.date]:
        days = [] if self.operating is None else np.flatnonzero(self.operating.any(axis=0)).tolist()
        return [datetime.date.fromordinal(self.first_day + day) for day in days]

    def effort(self, starts: Sequence[datetime.date]) -> np.ndarray | None:
        """Sites × occasions: the days of operation, if they are known."""
        if self.operating is None or not starts:
            return None
        edges = np.clip([*(start.toordinal() - self.first_day for start in starts), np.inf], 0, self.operating.shape[1])
        so_far = np.pad(np.cumsum(self.operating, axis=1, dtype=np.int32), ((0, 0), (1, 0)))
        return np.diff(so_far[:, edges.astype(int)], axis=1).astype(float)

    def of_rows(self, grid: Grid, place: int) -> Cells:
        """The site of each row of the detections."""
        cells, problems = grid.rows.coded(place), Problems()
        for cell in cells.distinct:
            if whole_code(cell) not in self.site_of:
                message = f"`{cell}` is not in {self.table.sheet.name}{nearest(cell, self.names[:1000], 0.8)}"
                problems.add(message, grid.span(cells.first(cell), place))
        problems.check()
        return Cells(self.names, cells.each(lambda cell: self.site_of[whole_code(cell)], int))


def open_sites(request: Request) -> Grid:
    options, span = request.options, request.options.span("sites")
    if not request.keep_unseen:
        raise InputError("`sites` is for a model in which sites with no detection count, such as `use occupancy`", span)
    sheet = read_sheet(request.sites, amended(options, lambda line: line.name in _SHARED_OPTIONS), span, request.notes)
    known = [*request.vocabulary.exact, *SITE_NAMES, *options.words("animal"), "deploymentID"]
    grid = find_grid(sheet, known, (), request.notes)
    if grid.header is None:
        raise InputError("this file needs a header, with a name for the column of sites", grid.heading())
    return grid


def _is_about(line: Option, grid: Grid, options: Options) -> bool:
    """Whether a `rename` or `levels` line names a column of this file."""
    heads = grid.header.cells if grid.header else []
    names = [*heads, *column_names(heads, Vocabulary(), options.assignments("rename"))]
    return line.name in ("rename", "levels") and fold(line.words[0]) in map(fold, names)


def without_lines_about(sites: Grid | None, detections: Grid, options: Options) -> Options:
    """The options of the detections, less those about columns that only the sites have."""
    if sites is None:
        return options
    return amended(options, lambda line: _is_about(line, detections, options) or not _is_about(line, sites, options))


def read_sites(grid: Grid, detections: Profile, request: Request) -> Sites:
    """A site may have several rows, one for each camera or deployment. `detections` is the column that names it."""
    assert grid.header is not None
    whole = request.options
    options = amended(whole, lambda line: line.name in _SHARED_OPTIONS or _is_about(line, grid, whole))
    names = column_names(grid.header.cells, request.vocabulary, options.assignments("rename"))
    columns = profile_columns(grid, names)
    key = _key_column(grid, columns, detections)
    # In Camtrap DP, observations name a deployment, and the deployments at one place share a location.
    location = usual_column(names, ("locationid", "locationname")) if fold(names[key]) == "deploymentid" else None
    place = location if location is not None and grid.rows.has_text(location).all() else key
    cells = grid.rows.coded(place)
    if (blank := cells.each(is_missing)).any():
        raise InputError("this row names no site", grid.span(blank.argmax(), place))
    site_of = {whole_code(cell): site for site, cell in enumerate(cells.distinct)}
    site_of |= zip(map(whole_code, grid.column(key)), cells.codes.tolist(), strict=True)
    periods = _operating_columns(grid, columns, request)
    kept = {p: name for p, name in enumerate(names) if not any(p in period for period in periods)}
    rows = build_table(request.declared, grid, kept, options, request.notes)
    sites = Sites(cells.distinct, site_of, _one_row_each(rows, cells.codes))
    return _with_operation(sites, grid, periods, cells.codes, options) if periods else sites


def _key_column(grid: Grid, columns: Sequence[Profile], detections: Profile) -> int:
    """The column of the same name, or else the one that has most of the same sites."""
    if (place := usual_column([column.name for column in columns], [fold(detections.name)])) is not None:
        return place
    wanted = set(map(whole_code, detections.values))
    shared = [len(wanted.intersection(map(whole_code, column.values))) for column in columns]
    if 2 * max(shared) <= len(wanted) or shared.count(max(shared)) > 1:
        message = f"which of {listing(column.name for column in columns)} names the sites? Add a line such as"
        raise InputError(f"{message} `rename COLUMN = {spelled(detections.name)}`", grid.heading())
    return int(np.argmax(shared))


def _operating_columns(grid: Grid, columns: Sequence[Profile], request: Request) -> list[list[int]]:
    """The places of the first and last day of operation, and then of each problem."""
    options = request.options
    if options.word("operating") == "none":
        return []
    problems: dict[str, dict[str, int]] = {}
    for column in columns:
        if found := _PROBLEM.fullmatch(fold(column.name)):
            problems.setdefault(found[1], {})[found[2]] = column.place
    for ends in problems.values():
        if len(ends) < 2:
            raise InputError(
                "a problem needs two columns, as `Problem1_from` and `Problem1_to`", grid.heading(*ends.values())
            )
    places = listed_places(options, "operating", [column.name for column in columns])
    if not places:
        dated = [column for column in columns if column.is_dates and not _PROBLEM.fullmatch(fold(column.name))]
        if len(dated) < 2:
            for column in (c for c in columns if c.values and c.is_called(f"date|{START}|{END}")):
                dates.refuse_serials("date", column.values, partial(grid.span, place=column.place))
            for column in dated:
                message = f"`{column.name}` is the only column of dates, so every site counts as surveyed throughout;"
                message += " give both the first and last day of operation, or add `operating none`"
                request.note(message, grid.heading(column.place))
            return []
        choices, sure = period_choices(dated)
        lines = [f"operating {spelled(start.name, end.name)}" for start, end in choices]
        if not sure:
            reason = "it is not plain which dates are the first and last of operation"
            raise unsettled(reason, f"add a line such as `{lines[0]}`", grid.heading(), *lines, "operating none")
        places = [column.place for column in choices[0]]
    if len(places) != 2:
        raise InputError("`operating` takes the columns of the first and last day", options.span("operating"))
    return [places, *([ends["from"], ends["to"]] for ends in problems.values())]


def _with_operation(sites: Sites, grid: Grid, periods: list[list[int]], site_of: np.ndarray, options: Options) -> Sites:
    """Both ends of a period count as whole days."""
    places = [place for period in periods for place in period]
    cells = [cell for place in places for cell in grid.column(place)]
    read = dates.read_dates(cells, partial(grid.stacked_span, places), options)
    days = np.array([date.toordinal() if date else 0 for date in read]).reshape(len(periods), 2, -1)
    problems = Problems()
    for number, (period, (starts, ends)) in enumerate(zip(periods, days, strict=True)):
        for row in np.flatnonzero(((starts == 0) | (ends == 0)) & ((starts != ends) | (number == 0)))[:5].tolist():
            problems.add("this date is missing", grid.span(row, period[int(starts[row] > 0)]))
        for row in np.flatnonzero((ends > 0) & (ends < starts))[:5].tolist():
            problems.add("this period ends before it starts", grid.span(row, period[1]))
    problems.check()
    calendar = np.arange(days[0].min(), days[0].max() + 1)
    limits.CELLS.check(len(calendar) * len(grid.rows), grid.span(days[0, 1].argmax(), periods[0][1]))
    working, *broken = ((starts[:, None] <= calendar) & (calendar <= ends[:, None]) for starts, ends in days)
    operating = np.zeros((len(sites.names), len(calendar)), dtype=bool)
    np.logical_or.at(operating, site_of, working & ~np.any(broken, axis=0))
    return replace(sites, operating=operating, first_day=int(calendar[0]))


def _one_row_each(rows: Table, site_of: np.ndarray) -> Table:
    table = rows.take(np.unique(site_of, return_index=True)[1])
    for name, column in rows.columns.items():
        firsts = table.columns[name].values[site_of]
        if (differs := (firsts != column.values) & ~(np.isnan(firsts) & np.isnan(column.values))).any():
            message = f"`{name}` differs between the rows of this site; give it one value"
            table.columns[name].problems = [Note(Kind.DATA, message, rows.span(int(differs.argmax()), name))]
    return table


def add_site_columns(table: Table, series: dict[str, Column], sites: Sites, effort: np.ndarray | None) -> None:
    """Where the detections have a column of the same name, that of the sites stands, since it covers them all."""
    table.joined = sites.table
    table.columns |= sites.table.columns
    for name in sites.table.columns:
        series.pop(name, None)
    if effort is not None and EFFORT not in table.columns:
        series[EFFORT] = Column(np.where(effort > 0, effort, np.nan))


def site_column(sites: Sites, name: str) -> Column:
    """The sites' names, typed as a look-up's key would be."""
    return read_column(name, Cells(sites.names, np.arange(len(sites.names))), sites.table.span, None, True)
