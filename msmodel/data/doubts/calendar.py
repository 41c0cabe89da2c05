"""Where the calendar cuts the sightings into other occasions than the fieldwork had."""

import datetime
import itertools
from collections.abc import Sequence

from msmodel.data.advice import doubt, unsettled
from msmodel.data.cells.header import Grid, fold, usual_column
from msmodel.data.request import Request
from msmodel.errors import Span, plural

_MONTHS = "January February March April May June July August September October November December"


def _suggest(reason: str, purpose: str, line: str, span: Span | None, request: Request) -> None:
    request.notes.append(doubt(reason, f"{purpose}, add `{line}`", span, line, sure=True))


def doubt_calendar_years(read: Sequence[datetime.date], span: Span, request: Request) -> None:
    """For dates that fall in calendar years only because the spec says nothing."""
    months = {(date.year, date.month) for date in read}
    if len({year for year, _ in months}) == 2 and len(months) > 3:
        reason = "these dates make only 2 occasions, one for each year"
        _suggest(reason, f"for {len(months)}", "occasions by month", span, request)
    else:
        doubt_winters(read, span, request)


def doubt_unused_dates(grid: Grid, time: str, occasions: int, request: Request) -> None:
    """A column of years gives the occasions, though there are one or two and another column has the month."""
    names = grid.header.cells if grid.header else []
    place = usual_column(names, ("date", "month"))
    if fold(time) != "year" or place is None or len(grid.rows.coded(place).distinct) < 2 * occasions:
        return
    reason, purpose = f"`{time}` makes only {plural(occasions, 'occasion')}", f"to go by `{names[place]}`"
    if occasions == 1:
        advice = f"{purpose}, add `occasions by month`, or another unit"
        raise unsettled(reason, advice, grid.heading(place), "occasions by month", sure=True)
    _suggest(reason, purpose, "occasions by month", grid.heading(place), request)


def doubt_winters(read: Sequence[datetime.date], span: Span | None, request: Request) -> None:
    """The longest part of the year with no fieldwork should be the one that holds New Year."""
    months = sorted({date.month for date in read})
    gap, opening = max(((b - a, b) for a, b in itertools.pairwise(months)), default=(0, 1))
    if gap > 3 and months[0] + 12 - months[-1] <= 2 and len({date.year for date in read}) > 2:
        why = "the fieldwork runs across New Year, which cuts each season in two"
        _suggest(why, "to keep them whole", f"season 1 {_MONTHS.split()[opening - 1]}", span, request)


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
        why = f"the fieldwork of {split[0]} to {split[-1]} falls in two {unit}s"
        line = f"occasions {', '.join(str(own[0]) for own in sessions)}"
        request.notes.append(doubt(why, f"to keep each session whole, write `{line}` instead", span, line, sure=True))
