"""Calendar dates, and their place in a season that may cross New Year."""

import datetime
import itertools
import re
from collections.abc import Iterable, Sequence

from msmodel.data.advice import unsettled
from msmodel.data.cells.values import Locate, is_missing
from msmodel.errors import InputError, Problems, Span
from msmodel.language.options import Options

DAYS_IN = {"day": 1.0, "week": 7.0, "month": 365.25 / 12, "year": 365.25}
_MONTHS = [
    "jan|jän", "feb|f[ée]v", "mar|mär", "apr|avr", "may|mai", "jun|juin",
    "jul|juil", "aug|ao[uû]", "sep", "o[ck]t", "nov", "d[eé][cz]",
]  # fmt: skip
_MONTH_NAMES = "January February March April May June July August September October November December"
_DATE = re.compile(r"([0-9]{1,4}|[^\W\d]+)[-/. ]+([0-9]{1,2}|[^\W\d]+)[-/., ]+([0-9]{1,4})([ T][0-9]{1,2}:[0-9].*)?")
_EXIF_DATE = re.compile(r"([0-9]{4}):([0-9]{2}):([0-9]{2})( .*)?")
_WEEKDAY_OR_ORDINAL = re.compile(r"(?i)^(mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,]? +|(?<=[0-9])(st|nd|rd|th)\b")
_MONTH_AND_YEAR = re.compile(r"([^\W\d]+)[-/., ]*([0-9]{4}|[0-9]{2})|([0-9]{1,2})[-/.]([12][0-9]{3})")
_YEAR_AND_MONTH = re.compile(r"((?:19|20)[0-9]{2})[-/. ]?([0-9]{2}|[^\W\d]+)")
_SAS_DATE = re.compile(r"([0-9]{1,2})([A-Za-z]{3})([0-9]{2,4})(:.*)?")


def _month(word: str) -> int | None:
    return next((number for number, start in enumerate(_MONTHS, 1) if re.match(start, word.lower())), None)


def _date(cell: str, order: str) -> datetime.date | None:
    parts = (
        _DATE.fullmatch(_WEEKDAY_OR_ORDINAL.sub("", cell)) or _SAS_DATE.fullmatch(cell) or _EXIF_DATE.fullmatch(cell)
    )
    if parts is None:
        return None
    a, b, c = parts[1], parts[2], parts[3]
    if a.isdigit() and (len(a) == 4 or order == "ymd"):
        year, month, day = a, b, c
    elif not a.isdigit() or (order == "mdy" and b.isdigit()):
        month, day, year = a, b, c
    else:
        day, month, year = a, b, c
    try:
        # Two-digit years follow POSIX: 69 to 99 are last century's.
        century = 0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000
        number = int(month) if month.isdigit() else _month(month) or 0
        return datetime.date(century + int(year), number, int(day)) if len(year) in (2, 4) else None
    except ValueError:
        return None


def from_parts(year: str, month: str, day: str = "1") -> datetime.date | None:
    return _date(f"{day}/{month}/{year}", "dmy")


def month_start(cell: str) -> datetime.date | None:
    """Of `Jun-97`, `June 1997`, `06/1997`, `1997-06` or `199706`."""
    if found := _MONTH_AND_YEAR.fullmatch(cell):
        return from_parts(found[2] or found[4], found[1] or found[3])
    return from_parts(found[1], found[2]) if (found := _YEAR_AND_MONTH.fullmatch(cell)) else None


def month_number(cell: str) -> int | None:
    return _month(cell) if cell.rstrip(".").isalpha() else None


def is_date(cell: str) -> bool:
    return any(_date(cell, order) for order in ("dmy", "mdy", "ymd"))


def holds_dates(cells: Sequence[str]) -> bool:
    sample = list(itertools.islice(itertools.filterfalse(is_missing, cells), 200))
    return 2 * sum(map(is_date, sample)) > len(sample)


def refuse_serials(name: str, cells: Sequence[str], locate: Locate) -> None:
    if name.casefold() == "date" and all(re.fullmatch(r"[2-5][0-9]{4}([.,][0-9]*)?", cell) for cell in cells):
        message = "these dates are a spreadsheet's day numbers; format the column as dates and save it again"
        raise InputError(message, locate(0))


def read_dates(cells: Sequence[str], locate: Locate, options: Options) -> list[datetime.date | None]:
    distinct = [cell for cell in dict.fromkeys(cells) if not is_missing(cell)]
    declared = options.word("dates", ("dmy", "mdy", "ymd"))
    readings = [
        {cell: _date(cell, order) for cell in distinct} for order in ([declared] if declared else ["dmy", "mdy"])
    ]
    readings.sort(key=lambda reading: list(reading.values()).count(None))
    problems = Problems()
    for cell in distinct:
        if readings[0][cell] is None:
            hint = "; if the year comes first, add `dates ymd`" if _date(cell, "ymd") and len(cell) == 8 else ""
            problems.add(f"`{cell}` is not a date in the form of the others{hint}", locate(cells.index(cell)))
    problems.check()
    if None not in readings[-1].values():
        for cell in distinct:
            if readings[0][cell] != readings[-1][cell]:
                reason, span = f"in `{cell}` the day and month could be swapped", locate(cells.index(cell))
                raise unsettled(reason, "add `dates dmy` or `dates mdy`", span, "dates dmy", "dates mdy")
    return [readings[0].get(cell) for cell in cells]


def season_start(options: Options) -> tuple[int, int]:
    """Month and day of day 1."""
    words = (options.word("season") or "1 January").split()
    days = [int(word) for word in words if re.fullmatch("[0-9]{1,2}", word)]
    months = [month for word in words if (month := _month(word))]
    if len(words) != 2 or len(days) != 1 or len(months) != 1 or not _date(f"2001-{months[0]}-{days[0]}", "dmy"):
        raise InputError("`season` takes its first day, as in `season 1 December`", options.span("season"))
    return months[0], days[0]


def season_day(date: datetime.date, start: tuple[int, int]) -> tuple[int, int]:
    """The season, named for the year in which it ends, and the day within it."""
    year = max(1, date.year - ((date.month, date.day) < start))
    return year + (start != (1, 1)), (date - datetime.date(year, *start)).days + 1


def season_line(read: Iterable[datetime.date]) -> str:
    """The `season` line that starts it after the longest part of the year with no fieldwork."""
    months = sorted({date.month for date in read})
    gaps = [((month - before - 1) % 12, month) for before, month in zip([months[-1], *months], months, strict=False)]
    return f"season 1 {_MONTH_NAMES.split()[max(gaps, key=lambda gap: gap[0])[1] - 1]}"


def unit_start(date: datetime.date, unit: str, start: tuple[int, int], later: int = 0) -> datetime.date:
    """The first day of the day, week, month or season that a date falls in, or of a `later` one."""
    if unit == "year":
        return datetime.date(date.year - ((date.month, date.day) < start) + later, *start)
    if unit == "month":
        year, month = divmod(12 * date.year + date.month - 1 + later, 12)
        return datetime.date(year, month + 1, 1)
    return date + datetime.timedelta(later * DAYS_IN[unit] - (date.weekday() if unit == "week" else 0))


def unit_label(date: datetime.date, unit: str, start: tuple[int, int]) -> str:
    """The day, week, month or season that a date falls in. Labels of one unit sort in the order of time."""
    if unit == "year":
        return str(season_day(date, start)[0])
    if unit == "week":
        return "{:04}-W{:02}".format(*date.isocalendar()[:2])
    return date.isoformat()[: 7 if unit == "month" else 10]


def lengths_between(labels: Sequence[str], unit: str, options: Options) -> list[float] | None:
    """The intervals between labels that are dates, weeks, months or years; None for other labels."""
    if all(re.fullmatch(r"[12][0-9]{3}(-0[1-9]|-1[0-2])?", label) for label in labels):
        starts = [datetime.date(int(label[:4]), int(label[5:] or 1), 1) for label in labels]
        if unit in ("month", "year"):  # every month then counts the same
            months = [12 * (b.year - a.year) + b.month - a.month for a, b in itertools.pairwise(starts)]
            return [count / (12 if unit == "year" else 1) for count in months]
    elif all(re.fullmatch(r"[12][0-9]{3}-W(0[1-9]|[1-4][0-9]|5[0-3])", label) for label in labels):
        first_mondays = [datetime.date.fromisocalendar(int(label[:4]), 1, 1) for label in labels]
        starts = [day + datetime.timedelta(weeks=int(w[6:]) - 1) for day, w in zip(first_mondays, labels, strict=True)]
    elif all(map(is_date, labels)):
        starts = listed_dates(labels, options.span("occasions"), options)
    else:
        return None
    return [(b - a).days / DAYS_IN[unit] for a, b in itertools.pairwise(starts)]


def listed_dates(cells: Sequence[str], span: Span | None, options: Options) -> list[datetime.date]:
    return [date for date in read_dates(cells, lambda _: span or Span("occasions"), options) if date]
