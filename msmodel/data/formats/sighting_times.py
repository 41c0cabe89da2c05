"""The occasion of each sighting, from a column of years, dates or labels."""

import datetime
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from msmodel import limits
from msmodel.data.advice import spelled, unsettled
from msmodel.data.cells import dates
from msmodel.data.cells.header import Grid
from msmodel.data.cells.names import DATE_PARTS
from msmodel.data.cells.options import amended
from msmodel.data.cells.values import natural_order, whole_code
from msmodel.data.doubts.calendar import (
    ask_for_occasions,
    doubt_calendar_years,
    doubt_lone_date,
    doubt_periods,
    doubt_unused_dates,
    offer_periods,
)
from msmodel.data.files.rows import Cells
from msmodel.data.formats.dated_occasions import Occasions, dated_occasions, day_numbers
from msmodel.data.guess.labels import occasion_labels, with_centuries
from msmodel.data.request import Request
from msmodel.data.schedule import (
    Schedule,
    calendar_periods,
    declared_visits,
    first_of_periods,
    labelled_schedule,
    needs_dates,
    nested_visits,
    period_unit,
    splits_date,
)
from msmodel.errors import InputError, Problems, Span, listing, plural
from msmodel.language.options import Options, as_number


@dataclass
class Timing:
    schedule: Schedule
    when: np.ndarray
    moments: tuple[tuple[str, ...], ...]
    days: np.ndarray | None
    starts: Sequence[datetime.date] = ()  # of the occasions, where dates make them

    def take(self, rows: np.ndarray) -> "Timing":
        return replace(self, when=self.when[rows], days=None if self.days is None else self.days[rows])


def read_times(
    grid: Grid,
    places: list[int],
    heads: list[str],
    request: Request,
    lists_misses: bool = False,
    fieldwork: Sequence[datetime.date] = (),
) -> Timing:
    """One column gives the occasions, as do the parts of a date. Two others give periods, and visits in them."""
    options, in_periods = request.options, len(places) > 1 and not splits_date(heads)
    if splits_date(heads):
        found = _from_parts(grid, places, fieldwork, request)
    elif in_periods and period_unit(options):  # the first column says as much
        request = replace(request, options=amended(options, lambda line: line.name != "visits"))
        found = _occasions(grid, places[0], heads[0], False, request)
    else:
        nested = not in_periods and "visits" in options
        is_unsaid = not in_periods and "visits" not in options and "occasions" not in options
        doubt_dates = partial(_doubt_years, grid.heading(places[0]), lists_misses, request) if is_unsaid else None
        found = _occasions(grid, places[0], heads[0], nested, request, fieldwork, doubt_dates)
    limits.OCCASIONS.check(len(found.labels), options.span("occasions") or Span(grid.sheet.name))
    if in_periods:
        return _nested(grid, places[1], found, request)
    _doubt_occasions(grid, places, heads[0], found, request)
    moments = (tuple(moment.split("-")[: len(places)]) if len(places) > 1 else (moment,) for moment in found.moments)
    return Timing(_schedule(found, request), found.when, tuple(moments), found.days, found.starts)


def _doubt_years(span: Span, lists_misses: bool, request: Request, read: Sequence[datetime.date]) -> None:
    """For dates that fall in years only because the spec says nothing of occasions."""
    if request.keep_unseen or request.closed or request.expects_visits:
        ask_for_occasions(read, lists_misses, span, request)
    elif "season" not in request.options:
        doubt_calendar_years(read, span, request)


def _doubt_occasions(grid: Grid, places: list[int], heading: str, found: Occasions, request: Request) -> None:
    options = request.options
    if len(found.labels) < 3 and found.days is None and "time" not in options and "occasions" not in options:
        doubt_unused_dates(grid, heading, len(found.labels), request)
    if len(found.labels) == 1:
        _refuse_one_occasion(grid, places[0], found)
    is_listed = options.words("occasions")[:1] not in ([], ["by"])
    if found.days is not None and len(places) == 1 and not is_listed:
        doubt_lone_date(grid, places[0], found.days, request)
    if found.starts and request.expects_visits and "visits" not in options:
        offer_periods(found.starts, options.span("occasions"), request)


def _schedule(found: Occasions, request: Request) -> Schedule:
    options = request.options
    if period_unit(options) and found.starts:
        return calendar_periods(found.starts, request)
    visits = nested_visits(len(found.labels), options)
    if visits and found.starts:
        doubt_periods(found.starts, visits, request)
    labels = first_of_periods(found.labels, visits)
    if visits and found.unit is None and len(options.words("occasions")) == len(visits):
        labels = options.words("occasions")
    elif visits and found.unit is None:
        labels = [str(number) for number in range(1, len(visits) + 1)]
    return labelled_schedule(labels, visits, request, found.unit)


def _from_parts(grid: Grid, places: list[int], fieldwork: Sequence[datetime.date], request: Request) -> Occasions:
    """From columns of years, months and perhaps days. Without `occasions`, the last of them sets the unit."""
    columns = [grid.rows.coded(place) for place in places]
    firsts, codes = np.unique([cells.codes for cells in columns], axis=1, return_index=True, return_inverse=True)[1:]
    read = []
    for row in firsts.tolist():
        parts = [whole_code(cells.at(row)) for cells in columns]
        if (date := dates.from_parts(*parts)) is None:
            raise InputError(
                f"{listing(parts)} is not a {listing(DATE_PARTS[: len(parts)])}", grid.span(row, places[0])
            )
        read.append(date)
    words = request.options.words("occasions") or ["by", DATE_PARTS[len(places) - 1]]
    if words[0] != "by" and not needs_dates(request.options):
        raise InputError("these `occasions` must be dates, or `by` a unit", request.options.span("occasions"))
    return dated_occasions(read, codes.ravel(), words, lambda n: grid.span(firsts[n], places[0]), request, fieldwork)


def _occasions(
    grid: Grid,
    place: int,
    heading: str,
    nested: bool,
    request: Request,
    fieldwork: Sequence[datetime.date] = (),
    doubt_dates: Callable[[Sequence[datetime.date]], None] | None = None,
) -> Occasions:
    options, cells = request.options, grid.rows.coded(place)
    locate = partial(_first_span, grid, place, cells)
    dates.refuse_serials("date" if needs_dates(options) else heading, cells.distinct, locate)
    labels, days = options.words("occasions"), None
    values = cells.distinct
    if all(re.fullmatch("(19|20)[0-9]{6}", value) for value in values) and (needs_dates(options) or not labels):
        values = [f"{value[:4]}-{value[4:6]}-{value[6:]}" for value in values]
    months = [month for value in values if (month := dates.month_start(value))]
    if len(months) == len(values) and _are_months(values, labels, options):
        if re.fullmatch(r"\D+[0-9]{2}", values[0]):
            request.note(f"read `{values[0]}` as a month and a year, {months[0]:%Y-%m}", locate(0))
        return dated_occasions(months, cells.codes, labels or ["by", "month"], locate, request)
    if dates.holds_dates(values):
        read = [date for date in dates.read_dates(values, locate, options) if date]
        if needs_dates(options):
            return dated_occasions(read, cells.codes, labels or ["by", "day"], locate, request, fieldwork)
        if doubt_dates:  # before a year with no row is asked about, which may then be no occasion
            doubt_dates(sorted(set(read)))
        days = day_numbers(read)[cells.codes]
        start = dates.season_start(options)
        values = [str(dates.season_day(date, start)[0]) for date in read]
    elif needs_dates(options):
        option = "visits" if period_unit(options) else "occasions"
        message = f"these `{option}` need dates, and `{heading}` has `{values[0]}`; name the dates with `time COLUMN`"
        raise InputError(message, options.span(option))
    values, labels = with_centuries(values, labels, heading, locate, request)
    if nested and not set(map(_key, values)) <= set(map(_key, labels)):  # `occasions` then labels the periods
        labels = []
    labels = labels or occasion_labels(values, cells, locate, request)
    positions = {_key(label): number for number, label in enumerate(labels)}
    problems = Problems()
    for number, value in enumerate(values):
        if _key(value) not in positions:
            problems.add(f"`{value}` is not an occasion; the occasions are {listing(labels)}", locate(number))
    problems.check()
    return Occasions(
        labels, np.array([positions[_key(value)] for value in values], np.int32)[cells.codes], labels, days
    )


def _are_months(values: list[str], labels: list[str], options: Options) -> bool:
    """Unless the spec asks for dates, `2006-07` is only a label, since it may be a winter."""
    if needs_dates(options):
        return True
    return not labels and not all(re.fullmatch("[0-9]{4}[-/][0-9]{2}", value) for value in values)


def _first_span(grid: Grid, place: int, cells: Cells, distinct: int) -> Span:
    return grid.span(cells.first(cells.distinct[distinct]), place)


def _key(label: str) -> str | float:
    number = as_number(label)
    return label if number is None else number


def _refuse_one_occasion(grid: Grid, place: int, found: Occasions) -> None:
    message = f"every row falls in one occasion, {found.labels[0]}"
    read = [] if found.days is None else list(map(datetime.date.fromordinal, np.unique(found.days).tolist()))
    if len(read) < 2:
        raise InputError(
            f"{message}; add `occasions by month` if the file has dates, or name the sessions with `time COLUMN`",
            grid.heading(place),
        )
    counts = {unit: len({dates.unit_label(date, unit, (1, 1)) for date in read}) for unit in ("month", "week", "day")}
    # The longest unit that keeps a few days of fieldwork apart, or else that still gives several occasions.
    enough = len(read) if len(read) <= 12 else 4
    line = f"occasions by {next(unit for unit, count in counts.items() if count >= enough)}"
    others = listing(f"{count} by {unit}" for unit, count in counts.items())
    advice = f"split it with a line such as `{line}` (there would be {others}), or list the dates on which the"
    raise unsettled(message, f"{advice} `occasions` start", grid.heading(place), line, sure=True)


def _nested(grid: Grid, place: int, periods: Occasions, request: Request) -> Timing:
    """The visits of a period are those that it has rows for, in order; or 1, 2, ... up to a declared number."""
    options, cells = request.options, grid.rows.coded(place)
    locate = partial(_first_span, grid, place, cells)
    written = cells.distinct
    if dates.holds_dates(written):
        written = [str(date) for date in dates.read_dates(written, locate, options)]
    declared = declared_visits(options)
    sizes = declared * len(periods.labels) if len(declared) == 1 else declared
    if sizes and len(sizes) != len(periods.labels):
        message = f"`visits` gives {len(sizes)} numbers, but the file has {plural(len(periods.labels), 'period')}"
        raise InputError(message, options.span("visits"))
    when = np.zeros_like(periods.when)
    moments: list[tuple[str, ...]] = []
    visits = []
    for period, label in enumerate(periods.labels):
        rows = periods.when == period
        own = sorted({written[code] for code in np.unique(cells.codes[rows]).tolist()}, key=natural_order) or ["1"]
        if sizes and len(own) != sizes[period]:
            counted = [str(visit) for visit in range(1, sizes[period] + 1)]
            if not set(own) <= set(counted):
                message = f"`visits` gives {sizes[period]} for {label}, but the file has {listing(map(spelled, own))}"
                raise InputError(message, options.span("visits"))
            own = counted
        place_of = {visit: len(moments) + number for number, visit in enumerate(own)}
        when[rows] = np.array([place_of.get(visit, 0) for visit in written])[cells.codes[rows]]
        moments += [(periods.moments[period], visit) for visit in own]
        visits.append(len(own))
        limits.OCCASIONS.check(len(moments), grid.heading(place))
    schedule = labelled_schedule(periods.labels, tuple(visits), request, periods.unit)
    return Timing(schedule, when, tuple(moments), periods.days)
