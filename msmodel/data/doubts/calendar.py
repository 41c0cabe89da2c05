"""Where the calendar cuts the sightings into other occasions than the fieldwork had."""

import datetime
import itertools
from collections import Counter
from collections.abc import Sequence

import numpy as np

from msmodel.data.advice import SeveralSeasons, doubt, spelled, unsettled
from msmodel.data.cells import dates
from msmodel.data.cells.header import Grid, fold, usual_column
from msmodel.data.request import Request
from msmodel.errors import Kind, Span, listing, plural

_LONE_DAYS = 30  # a date nearer than this to the others is not suspect
_FEWEST_DATES = 10  # rows, below which any one may stand alone by chance
_SESSION_JUMP = 3  # a gap between sessions is at least so many times any gap within one
_LONG_GAP = 180  # days, over which no population stays closed
_FEW_DAYS = 30  # so few days of trapping are an occasion each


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
    gap = max((b - a for a, b in itertools.pairwise(months)), default=0)
    if gap > 3 and months[0] + 12 - months[-1] <= 2 and len({date.year for date in read}) > 2:
        why = "the fieldwork runs across New Year, which cuts each season in two"
        _suggest(why, "to keep them whole", dates.season_line(read), span, request)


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


def doubt_lone_date(grid: Grid, place: int, days: np.ndarray, request: Request) -> None:
    """`days` numbers the date of each row. A mistyped year puts one row far before or after all the others."""
    distinct, counts = np.unique(days, return_counts=True)
    gaps = np.diff(distinct)
    if len(gaps) < 3 or (len(days) < _FEWEST_DATES and gaps.max() < 10 * dates.DAYS_IN["year"]):
        return
    for end in (0, -1):
        if counts[end] == 1 and gaps[end] > max(_LONE_DAYS, 2 * gaps[1:-1].max()):
            row = int(np.argmax(days == distinct[end]))
            reason = f"{datetime.date.fromordinal(distinct[end])} is far from every other date"
            line = (
                f"skip {spelled(grid.header.cells[place])} = {spelled(grid.rows[row].cells[place])}"
                if grid.header
                else ""
            )
            request.notes.append(doubt(reason, "is it mistyped?", grid.span(row, place), "", line))


def session_sizes(days: Sequence[datetime.date]) -> list[int]:
    """How many of these rising dates each burst of fieldwork has; nothing if they do not fall into bursts."""
    gaps = np.diff([day.toordinal() for day in days])
    lengths = np.unique(gaps)
    jumps = lengths[1:] / lengths[:-1]
    # Of the clear jumps in length, the first past a week, so that sessions within a year stay apart.
    clear = np.flatnonzero((jumps >= _SESSION_JUMP) & (lengths[1:] > dates.DAYS_IN["week"]))
    if not clear.size:
        return []
    sizes = (np.diff([0, *(np.flatnonzero(gaps > lengths[jump]) + 1), len(days)]) for jump in clear)
    return next((found.tolist() for found in sizes if np.median(found) > 1), [])


def doubt_periods(days: Sequence[datetime.date], visits: Sequence[int], request: Request) -> None:
    """Stops if `visits` joins occasions that are much further apart than some of its periods are."""
    gaps, ends = np.diff([day.toordinal() for day in days]), np.cumsum(visits)[:-1] - 1
    inside = np.where(np.isin(np.arange(len(gaps)), ends), 0, gaps)
    if not ends.size or inside.max() <= max(dates.DAYS_IN["week"], _SESSION_JUMP * gaps[ends].min()):
        return
    at = int(inside.argmax())
    reason = f"`visits` puts {days[at]} and {days[at + 1]} in one closed period, {gaps[at]:,} days apart"
    sizes = session_sizes(days)
    line = f"visits {listing(sizes, len(sizes))}" if sizes else "visits by year"
    raise unsettled(reason, f"to follow the gaps in the dates, write `{line}`", request.options.span("visits"), line)


def ask_for_occasions(read: Sequence[datetime.date], lists_misses: bool, span: Span, request: Request) -> None:
    """Repeated visits by their dates, where the spec says nothing of occasions, so that each year would be one."""
    days, options = sorted(set(read)), request.options
    years = Counter(dates.season_day(day, dates.season_start(options))[0] for day in days)
    if len(days) == len(years):
        return
    if request.keep_unseen and not lists_misses:  # such as photographs, which could be cut in any way
        choices, sure = [f"occasions by {unit}" for unit in ("week", "day", "5 days", "month")], False
    else:
        choices, sure = ["occasions by day", "occasions by week"], request.keep_unseen or not request.closed
        sure |= len(days) <= _FEW_DAYS
    if len(years) == 1:
        reason, advice = (
            f"every row falls in one occasion, {min(years)}",
            f"split it with a line such as `{choices[0]}`",
        )
        raise unsettled(reason, advice, span, *choices, sure=sure)
    reason, advice = "all the dates of a year are read as one occasion", f"to keep them apart, add `{choices[0]}`"
    request.notes.append(doubt(reason, advice, span, *choices, sure=sure))


def offer_periods(days: Sequence[datetime.date], span: Span | None, request: Request) -> None:
    """For a design with visits in periods, whose occasions begin on these days.

    Bursts of fieldwork within a year are sessions of trapping, but at sites they are more often rounds of visits.
    """
    options, sizes = request.options, session_sizes(days)
    years = list(Counter(dates.season_day(day, dates.season_start(options))[0] for day in days).values())
    choices = ["visits by year"] if 1 < len(years) < len(days) else []
    if sizes and sizes != years:
        unit = "year" if (days[-1] - days[0]).days > _LONG_GAP * (len(sizes) - 1) else "month"
        line = f"visits {listing(sizes, len(sizes))}" + ("" if "intervals" in options else f"\nintervals per {unit}")
        choices.insert(len(choices) if request.keep_unseen else 0, line)
    if not choices:
        return
    has_off_season = max((b - a).days for a, b in itertools.pairwise(days)) > _LONG_GAP / 2
    sure = has_off_season and len(years) > 1 if request.keep_unseen else bool(sizes) and len(choices) == 1
    advice = f"to make them closed periods, add `{choices[0].splitlines()[0]}`"
    reason = "the dates fall into seasons or sessions"
    request.notes.append(doubt(reason, advice, span, *choices, "visits by month", sure=sure))


def doubt_closure(labels: Sequence[str], gaps: Sequence[float], span: Span | None, request: Request) -> None:
    """For a model with no transitions. `gaps` are the days between the occasions with these labels."""
    if len(gaps) and max(gaps) >= _LONG_GAP:
        at = int(np.argmax(np.array(gaps) >= _LONG_GAP))
        note_seasons(f"the occasions run on from {labels[at]} to {labels[at + 1]}", span, request)
    elif sum(gaps) > dates.DAYS_IN["year"] + _LONE_DAYS:
        note_seasons(f"the occasions run on from {labels[0]} to {labels[-1]}", span, request)


def note_seasons(sign: str, span: Span | None, request: Request, has_visits: bool = False) -> None:
    design = "dynamic_occupancy" if request.keep_unseen else "robust"
    advice = f"`use {design}`" if has_visits else f"add `visits` and `use {design}`"
    message = f"{sign}, but this model takes them all as one closed period; for several, {advice}"
    request.notes.append(SeveralSeasons(Kind.DATA, message, span, sign))
