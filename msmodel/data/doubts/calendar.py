"""Where the calendar cuts the sightings into other occasions than the fieldwork had."""

import datetime
import itertools
import re
from collections.abc import Sequence

import numpy as np

from msmodel.data.advice import Suggestion, Unsettled
from msmodel.data.cells import dates
from msmodel.data.cells.header import Grid, fold, usual_column
from msmodel.data.cells.values import natural_order
from msmodel.data.request import Request
from msmodel.errors import Kind, Span, plural

_MONTHS = "January February March April May June July August September October November December"


def _suggest(why: str, line: str, span: Span | None, request: Request) -> None:
    request.notes.append(Suggestion(Kind.DATA, f"{why}, add `{line}`", span, line))


def doubt_calendar_years(read: Sequence[datetime.date], span: Span, request: Request) -> None:
    """For dates that fall in calendar years only because the spec says nothing."""
    months = {(date.year, date.month) for date in read}
    if len({year for year, _ in months}) == 2 and len(months) > 3:
        why = f"these dates make only 2 occasions, one for each year; for {len(months)}"
        _suggest(why, "occasions by month", span, request)
    else:
        doubt_winters(read, span, request)


def doubt_unused_dates(grid: Grid, time: str, occasions: int, request: Request) -> None:
    """A column of years gives the occasions, though there are one or two and another column has the month."""
    names = grid.header.cells if grid.header else []
    place = usual_column(names, ("date", "month"))
    if fold(time) != "year" or place is None or len(grid.rows.coded(place).distinct) < 2 * occasions:
        return
    why = f"`{time}` makes only {plural(occasions, 'occasion')}; to go by `{names[place]}`"
    if occasions == 1:
        raise Unsettled(
            f"{why}, add `occasions by month`, or another unit", grid.heading(place), ["occasions by month"]
        )
    _suggest(why, "occasions by month", grid.heading(place), request)


def doubt_winters(read: Sequence[datetime.date], span: Span | None, request: Request) -> None:
    """The longest part of the year with no fieldwork should be the one that holds New Year."""
    months = sorted({date.month for date in read})
    gap, opening = max(((b - a, b) for a, b in itertools.pairwise(months)), default=(0, 1))
    if gap > 3 and months[0] + 12 - months[-1] <= 2 and len({date.year for date in read}) > 2:
        why = "the fieldwork runs across New Year, which cuts each season in two; to keep them whole"
        _suggest(why, f"season 1 {_MONTHS.split()[opening - 1]}", span, request)


def doubt_split_sessions(labels: dict[datetime.date, str], unit: str, span: Span | None, request: Request) -> None:
    """A few nights of trapping may lie on both sides of the end of a month."""
    days, longest = sorted(labels), {"week": 4, "month": 10}[unit]
    sessions = [[days[0]]]
    for before, day in itertools.pairwise(days):
        if (day - before).days > longest:
            sessions.append([])
        sessions[-1].append(day)
    if not 2 < len(sessions) <= 60 or any((own[-1] - own[0]).days > longest for own in sessions):
        return
    if split := next((own for own in sessions if labels[own[0]] != labels[own[-1]]), None):
        why = f"the fieldwork of {split[0]} to {split[-1]} falls in two {unit}s; to keep each session whole"
        line = f"occasions {', '.join(str(own[0]) for own in sessions)}"
        request.notes.append(Suggestion(Kind.DATA, f"{why}, write `{line}` instead", span, line))


def likely_order(labels: list[str], codes: np.ndarray) -> list[str]:
    """Of labels such as `S9`, `98/99` or `June`, which `codes` give for each row. Empty if there is no telling."""
    if len({re.sub("[0-9]+", "#", label) for label in labels}) == 1 and not any(map(dates.is_date, labels)):
        ordered = sorted(labels, key=natural_order)
        numbers = [int(re.findall("[0-9]{1,9}", f"{label} 0")[0]) for label in ordered]
        # Two-digit years go on from 99 to 00.
        wraps = [n for n in range(1, len(numbers)) if numbers[n] - numbers[n - 1] >= 40 and 90 <= numbers[-1] < 100]
        start = wraps[0] if wraps else 0
        return ordered[start:] + ordered[:start]
    months = {label: month for label in labels if (month := dates.month_number(label))}
    if len(set(months.values())) < len(labels):
        return []
    if (np.diff(codes) >= 0).all() and len(labels) > 2 and (np.diff(list(months.values())) % 12).sum() < 12:
        return labels  # the file is in order of time
    return [] if {1, 12} <= set(months.values()) else sorted(labels, key=months.__getitem__)
