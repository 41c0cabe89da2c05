"""Dates to occasions: by the calendar, in blocks of days, or from the dates on which occasions start."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from msmodel.data.cells import dates
from msmodel.data.cells.values import Locate
from msmodel.data.doubts.calendar import doubt_split_sessions, doubt_winters
from msmodel.data.request import Request
from msmodel.data.schedule import period_unit
from msmodel.errors import InputError, listing


@dataclass
class Occasions:
    labels: list[str]
    when: np.ndarray  # each row's place in `labels`
    moments: list[str]  # a cell that falls in each occasion
    days: np.ndarray | None = None  # each row's date as a number, if it has one
    unit: str | None = None  # of the intervals, where they follow from the dates
    starts: Sequence[datetime.date] = ()  # the first day of fieldwork in each, likewise


def dated_occasions(
    read: list[datetime.date],
    codes: np.ndarray,
    words: list[str],
    locate: Locate,
    request: Request,
    fieldwork: Sequence[datetime.date] = (),
) -> Occasions:
    """`codes` says which of the dates each row has, and `words` are those of `occasions`.

    `fieldwork` are further days that belong to some occasion, though they may have no row.
    """
    found = _by_unit(read, words, fieldwork, request) if words[0] == "by" else _from_starts(read, locate, request)
    return replace(found, when=found.when[codes], days=day_numbers(read)[codes])


def day_numbers(read: Sequence[datetime.date]) -> np.ndarray:
    return np.array([date.toordinal() for date in read], np.int32)


def _by_unit(
    read: list[datetime.date], words: list[str], fieldwork: Sequence[datetime.date], request: Request
) -> Occasions:
    """Every day, week, month or year that has fieldwork is an occasion. Blocks of days count from the first."""
    options, days = request.options, sorted({*read, *fieldwork})
    if len(words) == 3 and words[1].isdecimal() and 0 < int(words[1]) < 1000 and words[2] in ("day", "days"):
        unit, block = "day", int(words[1])
        label_of = {day: str(day - datetime.timedelta((day - days[0]).days % block)) for day in days}
    elif len(words) == 2 and words[1] in dates.DAYS_IN:
        unit, start = words[1], dates.season_start(options)
        label_of = {day: dates.unit_label(day, unit, start) for day in days}
    else:
        message = f"`occasions by` takes one of {listing(dates.DAYS_IN)}, or a number of days, as in `by 5 days`"
        raise InputError(message, options.span("occasions"))
    if unit in ("week", "month") and not request.keep_unseen:
        doubt_split_sessions(label_of, unit, options.span("occasions"), request)
    if "year" in (unit, period_unit(options)) and "season" not in options:
        doubt_winters(days, options.span("occasions") or options.span("visits"), request)
    earliest = {label: day for day, label in reversed(label_of.items())}
    labels = sorted(earliest)
    place_of, starts = {label: place for place, label in enumerate(labels)}, [earliest[label] for label in labels]
    when = np.array([place_of[label_of[date]] for date in read], np.int32)
    return Occasions(labels, when, [date.isoformat() for date in starts], unit=unit, starts=starts)


def _from_starts(read: list[datetime.date], locate: Locate, request: Request) -> Occasions:
    """Each listed date starts an occasion, which lasts until the next."""
    labels, span = request.options.words("occasions"), request.options.span("occasions")
    starts = dates.listed_dates(labels, span, request.options)
    gaps = np.diff(day_numbers(starts))
    if (gaps <= 0).any():
        raise InputError("the dates of the occasions must rise", span)
    if min(read) < starts[0]:
        message = f"{min(read)} is before the first occasion, {starts[0]}; start `occasions` earlier, or correct it"
        raise InputError(message, locate(read.index(min(read))))
    when = np.searchsorted(day_numbers(starts), day_numbers(read), "right") - 1
    if gaps.size and (late := (max(read) - starts[-1]).days) > gaps.max():
        message = f"{max(read)} counts for the last occasion, though it is {late} days after its start"
        request.note(message, locate(read.index(max(read))))
    typical = np.median(gaps) if gaps.size else 1
    unit = [unit for unit, days in dates.DAYS_IN.items() if typical >= 0.8 * days][-1]
    if "intervals" not in request.options:
        request.note(f"the intervals are counted in {unit}s; add `intervals per {unit}`, or another unit", span)
    return Occasions(labels, when.astype(np.int32), [date.isoformat() for date in starts], unit=unit, starts=starts)
