"""The occasion of each sighting, from a column of years, dates or labels."""

import datetime
import itertools
import re
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from msmodel import limits
from msmodel.data.advice import spelled, unsettled
from msmodel.data.cells import dates
from msmodel.data.cells.header import Grid
from msmodel.data.cells.names import DATE_PARTS
from msmodel.data.cells.values import Locate, natural_order, whole_code
from msmodel.data.doubts.calendar import (
    doubt_calendar_years,
    doubt_split_sessions,
    doubt_unused_dates,
    doubt_winters,
)
from msmodel.data.files.rows import Cells
from msmodel.data.guess.labels import occasion_labels, with_centuries
from msmodel.data.request import Request
from msmodel.data.schedule import (
    Schedule,
    declared_visits,
    first_of_periods,
    labelled_schedule,
    needs_dates,
    nested_visits,
    splits_date,
)
from msmodel.errors import InputError, Problems, Span, listing, plural
from msmodel.language.options import Options, as_number


@dataclass
class Occasions:
    labels: list[str]
    when: np.ndarray  # each row's place in `labels`
    moments: list[str]  # a cell that falls in each occasion
    days: np.ndarray | None = None  # each row's date as a number, if it has one
    unit: str | None = None  # of the intervals, where they follow from the dates


@dataclass
class Timing:
    schedule: Schedule
    when: np.ndarray
    moments: tuple[tuple[str, ...], ...]
    days: np.ndarray | None


def read_times(grid: Grid, places: list[int], heads: list[str], request: Request) -> Timing:
    """One column gives the occasions, as do the parts of a date. Two others give periods, and visits in them."""
    options = request.options
    if splits_date(heads):
        found = _from_parts(grid, places, request)
    else:
        found = _occasions(grid, places[0], heads[0], len(places) == 1 and "visits" in options, request)
    limits.OCCASIONS.check(len(found.labels), options.span("occasions") or Span(grid.sheet.name))
    if len(places) > 1 and not splits_date(heads):
        return _nested(grid, places[1], found, request)
    if len(found.labels) < 3 and found.days is None and "time" not in options and "occasions" not in options:
        doubt_unused_dates(grid, heads[0], len(found.labels), request)
    if len(found.labels) == 1:
        _refuse_one_occasion(grid, places[0], found)
    visits = nested_visits(len(found.labels), options)
    labels = first_of_periods(found.labels, visits)
    if visits and found.unit is None and len(options.words("occasions")) == len(visits):
        labels = options.words("occasions")
    elif visits and found.unit is None:
        labels = [str(number) for number in range(1, len(visits) + 1)]
    schedule = labelled_schedule(labels, visits, request, found.unit)
    moments = (tuple(moment.split("-")[: len(places)]) if len(places) > 1 else (moment,) for moment in found.moments)
    return Timing(schedule, found.when, tuple(moments), found.days)


def _from_parts(grid: Grid, places: list[int], request: Request) -> Occasions:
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
    return _dated(read, codes.ravel(), words, lambda number: grid.span(firsts[number], places[0]), request)


def _dated(
    read: list[datetime.date], codes: np.ndarray, words: list[str], locate: Locate, request: Request
) -> Occasions:
    """`codes` says which of the dates each row has, and `words` are those of `occasions`."""
    found = _by_unit(read, words, locate, request) if words[0] == "by" else _from_starts(read, locate, request)
    return replace(found, when=found.when[codes], days=_day_numbers(read)[codes])


def _day_numbers(read: list[datetime.date]) -> np.ndarray:
    return np.array([date.toordinal() for date in read], np.int32)


def _occasions(grid: Grid, place: int, heading: str, nested: bool, request: Request) -> Occasions:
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
        return _dated(months, cells.codes, labels or ["by", "month"], locate, request)
    if dates.holds_dates(values):
        read = [date for date in dates.read_dates(values, locate, options) if date]
        if needs_dates(options):
            return _dated(read, cells.codes, labels, locate, request)
        if not labels and "season" not in options and not nested:
            doubt_calendar_years(read, grid.heading(place), request)
        days = _day_numbers(read)[cells.codes]
        start = dates.season_start(options)
        values = [str(dates.season_day(date, start)[0]) for date in read]
    elif needs_dates(options):
        message = f"these `occasions` need dates, and `{heading}` has `{values[0]}`; name the dates with `time COLUMN`"
        raise InputError(message, options.span("occasions"))
    values, labels = with_centuries(values, labels, heading, locate, request)
    if nested and not set(map(_key, values)) <= set(map(_key, labels)):  # `occasions` then labels the periods
        labels = []
    labels = labels or occasion_labels(values, cells, locate, options)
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


def _by_unit(read: list[datetime.date], words: list[str], locate: Locate, request: Request) -> Occasions:
    """Every day, week, month or year that has a row is an occasion."""
    options = request.options
    if len(words) != 2 or words[1] not in dates.DAYS_IN:
        raise InputError(f"`occasions by` takes one of {listing(dates.DAYS_IN)}", options.span("occasions"))
    unit, start = words[1], dates.season_start(options)
    own = [dates.unit_label(date, unit, start) for date in read]
    earliest: dict[str, datetime.date] = {}
    for date, label in sorted(zip(read, own, strict=True)):
        earliest.setdefault(label, date)
    starts = list(earliest.values())
    gaps = [(b - a).days for a, b in itertools.pairwise(starts)]
    if len(gaps) > 2 and max(gaps[0], gaps[-1]) > 3650 + 2 * max(gaps[1:-1]):
        stray = starts[0] if gaps[0] > gaps[-1] else starts[-1]
        request.note(f"{stray} is far from every other date; is it mistyped?", locate(read.index(stray)))
    if unit in ("week", "month"):
        doubt_split_sessions(dict(zip(read, own, strict=True)), unit, options.span("occasions"), request)
    elif unit == "year" and "season" not in options:
        doubt_winters(read, options.span("occasions"), request)
    place_of = {label: place for place, label in enumerate(earliest)}
    when = np.array([place_of[label] for label in own], np.int32)
    return Occasions(list(earliest), when, [date.isoformat() for date in starts], unit=unit)


def _from_starts(read: list[datetime.date], locate: Locate, request: Request) -> Occasions:
    """Each listed date starts an occasion, which lasts until the next."""
    labels, span = request.options.words("occasions"), request.options.span("occasions")
    starts = dates.listed_dates(labels, span, request.options)
    gaps = np.diff(_day_numbers(starts))
    if (gaps <= 0).any():
        raise InputError("the dates of the occasions must rise", span)
    if min(read) < starts[0]:
        message = f"{min(read)} is before the first occasion, {starts[0]}; start `occasions` earlier, or correct it"
        raise InputError(message, locate(read.index(min(read))))
    when = np.searchsorted(_day_numbers(starts), _day_numbers(read), "right") - 1
    if gaps.size and (late := (max(read) - starts[-1]).days) > gaps.max():
        message = f"{max(read)} counts for the last occasion, though it is {late} days after its start"
        request.note(message, locate(read.index(max(read))))
    typical = np.median(gaps) if gaps.size else 1
    unit = [unit for unit, days in dates.DAYS_IN.items() if typical >= 0.8 * days][-1]
    if "intervals" not in request.options:
        request.note(f"the intervals are counted in {unit}s; add `intervals per {unit}`, or another unit", span)
    return Occasions(labels, when.astype(np.int32), [date.isoformat() for date in starts], unit=unit)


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
