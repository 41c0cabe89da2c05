"""The days of nests as histories. Each day is an occasion.

A nest found on day 2, last present on day 4 and gone on day 7 is `0 1 1 1 . . 2`.
"""

import datetime
from collections.abc import Callable

import numpy as np

from msmodel import limits
from msmodel.data.advice import unsettled
from msmodel.data.cells import dates
from msmodel.data.cells.header import fold
from msmodel.data.formats.assembly import first_ages
from msmodel.data.formats.fates import followed_events
from msmodel.data.request import Request
from msmodel.data.schedule import Schedule, declared_labels, read_schedule
from msmodel.data.tables import Table
from msmodel.errors import InputError, Problems, Span
from msmodel.language.options import as_number


def season_days(days: np.ndarray, request: Request) -> np.ndarray:
    """For dates as numbers: their seasons, and their days within those."""
    start = dates.season_start(request.options)
    pairs = [dates.season_day(datetime.date.fromordinal(day), start) for day in days.ravel().tolist()]
    return np.array(pairs).T.reshape(2, *days.shape)


def require_season(days: np.ndarray, earliest: int, locate: Callable[[int], Span], request: Request) -> None:
    """Stops if these dates are of several years, and the spec does not say where one ends."""
    if days.max() - earliest > 365 and "season" not in request.options:
        line = dates.season_line(map(datetime.date.fromordinal, np.unique([earliest, *days]).tolist()))
        reason, advice = "these nests are from several years", f"say when day 1 is with a line such as `{line}`"
        raise unsettled(reason, advice, locate(int(days.argmax())), line, sure=True)


def _numbered_days(days: np.ndarray, locate: Callable[[int, int], Span], request: Request) -> np.ndarray:
    """Dates become days of the season, or count from the earliest."""
    if "season" in request.options:
        seasons, numbers = season_days(days, request)
        for row in np.flatnonzero(seasons[0] != seasons[2])[:1].tolist():
            raise InputError("this nest is found in one season, and last checked in another", locate(row, 0))
        return np.asarray(numbers)
    require_season(days[2], days[0].min(), lambda row: locate(row, 2), request)
    message = f"day 1 is {datetime.date.fromordinal(days.min())}, when the first nest was found"
    request.note(message, locate(int(days[0].argmin()), 0))
    return np.asarray(days - days.min() + 1)


def encode_nests(
    days: np.ndarray, is_dated: bool, failed: np.ndarray, locate: Callable[[int, int], Span], request: Request
) -> tuple[np.ndarray, Schedule]:
    """`days` are those of `NEST_COLUMNS`, by nest. `locate` takes a nest and which of the three days."""
    days = _numbered_days(days, locate, request) if is_dated else days
    labels = declared_labels(request.options)
    opening = as_number(labels[0]) if labels else 1.0
    # Days are the labels of `occasions` where those are such numbers, and otherwise count from 1.
    if opening is None or not (opening <= days.min() and days.max() < opening + len(labels)):
        opening = 1.0
    first, present, checked = days - int(opening)
    count = len(labels) or int(checked.max()) + 1
    limits.OCCASIONS.check(count, locate(int(checked.argmax()), 2))
    limits.CELLS.check(count * len(first), request.declared)
    faults = [
        (first < 0, 0, "days count from 1"),
        (present < first, 1, "this nest is last present before it is found"),
        (checked < present, 2, "this nest is last checked before it is last present"),
        (checked >= count, 2, f"this day is past the {count} that `occasions` gives"),
        (failed & (checked == present), 2, "a failed nest (fate 1) is last checked after it is last present"),
        (~failed & (checked > present), 2, "a successful nest (fate 0) is last checked when it is last present"),
    ]
    problems = Problems()
    for wrong, column, message in faults:
        for row in np.flatnonzero(wrong)[:5].tolist():
            problems.add(message, locate(row, column))
    problems.check()
    return followed_events(first, present, checked, failed, count), read_schedule(count, "nest", request)


def nest_ages(table: Table, events: np.ndarray, request: Request) -> np.ndarray:
    """RMark's `AgeDay1` is a nest's age on day 1, long before it was found; any other column is its age when found."""
    on_day_one = fold(request.options.word("age") or "").replace("_", "") == "ageday1"
    return first_ages(table, request.options, (events > 0).argmax(axis=1) if on_day_one else 0.0)
