"""The occasions of a study: their labels, how they nest in periods, and the intervals between those."""

import datetime
import itertools
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from msmodel import limits
from msmodel.data.advice import unsettled
from msmodel.data.cells import dates
from msmodel.data.cells.header import fold
from msmodel.data.cells.names import DATE_PARTS
from msmodel.data.histories import PAIRED
from msmodel.data.request import Request
from msmodel.errors import InputError, listing, plural
from msmodel.language.options import Options, as_number


@dataclass
class Schedule:
    """Without `visits`, each period is one occasion."""

    periods: tuple[str, ...]
    intervals: np.ndarray
    visits: tuple[int, ...] = ()

    @property
    def occasions(self) -> tuple[str, ...]:
        if not self.visits:
            return self.periods
        sizes = zip(self.periods, self.visits, strict=True)
        return tuple(f"{period}.{visit}" for period, size in sizes for visit in range(1, size + 1))

    @property
    def period_of(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.periods)), self.visits or 1)

    @property
    def elapsed(self) -> np.ndarray:
        """For each occasion, the time since the first."""
        since: np.ndarray = np.concatenate([[0.0], np.cumsum(self.intervals)])[self.period_of]
        return since


def declared_labels(options: Options) -> list[str]:
    labels = options.words("occasions")
    if labels[:1] == ["by"]:
        message = "`occasions by` needs a file with one row for each sighting, and dates; here, list the labels"
        raise InputError(message, options.span("occasions"))
    return labels


def period_unit(options: Options) -> str | None:
    """`year` or `month`, for `visits by year`. A season is a year that starts on the day that `season` gives."""
    words = options.words("visits")
    if words[:1] != ["by"]:
        return None
    if words[1:] not in (["year"], ["season"], ["month"], ["week"]):
        raise InputError("`visits by` takes one of year, season, month, week", options.span("visits"))
    return "year" if words[1] == "season" else words[1]


def calendar_periods(days: Sequence[datetime.date], request: Request) -> Schedule:
    """For `visits by year`: the occasions that begin on these days, nested in their years."""
    options = request.options
    unit, start = period_unit(options) or "year", dates.season_start(options)
    if options.words("visits") == ["by", "season"] and "season" not in options:
        line = dates.season_line(days)
        reason, advice = "`visits by season` needs the first day of a season", f"add a line such as `{line}`"
        raise unsettled(reason, advice, options.span("visits"), line, sure=True)
    sizes = Counter(dates.unit_label(day, unit, start) for day in days)
    return labelled_schedule(list(sizes), tuple(sizes.values()), request, unit)


def declared_visits(options: Options) -> list[int]:
    visits = [] if period_unit(options) else options.numbers("visits")
    if any(size < 1 or size % 1 for size in visits):
        raise InputError("`visits` takes whole numbers, 1 or more", options.span("visits"))
    limits.OCCASIONS.check(sum(visits), options.span("visits"))
    return [int(size) for size in visits]


def nested_visits(count: int, options: Options) -> tuple[int, ...]:
    """The number of occasions in each period, or nothing without `visits`."""
    if period_unit(options):
        message = "`visits by` needs dates or years, in a column or as the headers of the occasions; give the numbers"
        raise InputError(f"{message} instead, as in `visits 3`", options.span("visits"))
    visits = declared_visits(options)
    if len(visits) == 1:
        if count % visits[0]:
            message = f"the histories have {count} occasions, which do not make periods of {visits[0]} visits"
            raise InputError(
                f"{message}; give a number for each period, as in `visits 2, 2, 4`", options.span("visits")
            )
        visits *= count // visits[0]
    if visits and sum(visits) != count:
        message = f"`visits` adds up to {sum(visits)}, but the histories have {count} occasions"
        raise InputError(message, options.span("visits"))
    return tuple(visits)


def first_of_periods(labels: Sequence[str], visits: Sequence[int]) -> list[str]:
    """Periods are named for their first occasions."""
    return [labels[start] for start in itertools.accumulate([0, *visits[:-1]])] if visits else list(labels)


def read_schedule(count: int, format: str, request: Request, found: Sequence[str] = ()) -> Schedule:
    """For histories of `count` occasions. `found` are the file's own labels for them, which `occasions` replaces."""
    options = request.options
    if "visits" in options and format != "histories":
        raise InputError(f"`visits` does not go with `format {format}`", options.span("visits"))
    visits = nested_visits(count, options)
    labels = declared_labels(options) or (first_of_periods(found, visits) if found else [])
    labels = labels or [str(number) for number in range(1, (len(visits) or count) + 1)]
    if format in PAIRED and len(labels) == count - 1:
        last = as_number(labels[-1])
        labels = [*labels, "end" if last is None else f"{last + 1:.12g}"]
    if visits and len(labels) != len(visits):
        message = f"with `visits`, `occasions` labels the {plural(len(visits), 'period')}, but it gives {len(labels)}"
        raise InputError(f"{message} labels", options.span("occasions"))
    if not visits and len(labels) != count:
        hint = "; if they are live-dead pairs, add `format live-dead`" if count == 2 * len(labels) else ""
        shown = count - 1 if format in PAIRED else count
        message = f"`occasions` gives {len(labels)} labels, but the histories have {shown} occasions{hint}"
        raise InputError(message, options.span("occasions"))
    return labelled_schedule(labels, visits, request)


def labelled_schedule(
    labels: Sequence[str], visits: tuple[int, ...], request: Request, unit: str | None = None
) -> Schedule:
    """With a `unit`, the labels are dates, and the intervals follow from them unless the spec lists its own."""
    options = request.options
    numbers = [as_number(label) for label in labels]
    rising = None in numbers or all(a < b for a, b in itertools.pairwise(numbers))  # type: ignore[operator]
    if len(set(labels)) < len(labels) or not rising:
        raise InputError("the labels of occasions must differ, and numbers must rise", options.span("occasions"))
    if "intervals" in options:
        unit = interval_unit(options)
    if unit is not None:
        lengths = _between_dates(labels, unit, options)
    elif "intervals" in options:
        lengths = _listed_intervals(len(labels) - 1, bool(visits), options)
    else:
        lengths = [1.0] * (len(labels) - 1)
        _doubt_spacing(labels, request)
    return Schedule(tuple(labels), np.array(lengths, dtype=float), visits)


def interval_unit(options: Options) -> str | None:
    words = options.words("intervals")
    if words[:1] != ["per"]:
        return None
    if len(words) != 2 or words[1] not in dates.DAYS_IN:
        raise InputError(f"`intervals per` takes one of {listing(dates.DAYS_IN)}", options.span("intervals"))
    return words[1]


def _between_dates(labels: Sequence[str], unit: str, options: Options) -> list[float]:
    lengths = dates.lengths_between(labels, unit, options)
    if lengths is None:
        message = f"`intervals per {unit}` needs occasions that are dates, and these are {listing(labels, 5)}"
        raise InputError(f"{message}; list their dates with `occasions`, or the lengths", options.span("intervals"))
    if min(lengths, default=1) <= 0:
        raise InputError("the dates of the occasions must rise", options.span("occasions") or options.span("intervals"))
    return lengths


def _listed_intervals(count: int, nested: bool, options: Options) -> list[float]:
    lengths = options.numbers("intervals")
    if len(lengths) != count:
        message = f"`intervals` gives {len(lengths)} lengths, but the histories have {count} intervals"
        hint = "; with `visits` they lie between periods" if nested else ""
        raise InputError(message + hint, options.span("intervals"))
    if min(lengths) < 0 or max(lengths) >= 1e6:
        raise InputError("an interval must be from 0 to under a million", options.span("intervals"))
    return lengths


def _doubt_spacing(labels: Sequence[str], request: Request) -> None:
    options = request.options
    span = options.span("occasions") or request.declared
    message = "the occasions are unevenly spaced, but every interval is taken as 1"
    numbers = np.array([as_number(label) for label in labels], dtype=float)
    if len(labels) < 3:
        return
    if np.ptp(np.diff(numbers)) > 1e-9:
        request.note(f"{message}; add `intervals` if not", span)
    elif np.isnan(numbers).all():
        try:
            days = dates.lengths_between(labels, "day", options)
        except InputError:  # day and month could be swapped, which matters only once the intervals are wanted
            request.note("the occasions are dates, but every interval is taken as 1; see `intervals per`", span)
            return
        if days and max(days) > 1.11 * min(days):  # months and years differ by less
            lengths = ", ".join(f"{length:g}" for length in days)
            request.note(f"{message}; for days add `intervals {lengths}`, or `intervals per year`", span)


def needs_dates(options: Options) -> bool:
    words = options.words("occasions")
    return bool(period_unit(options) or (words and (words[0] == "by" or all(map(dates.is_date, words)))))


def splits_date(heads: Sequence[str]) -> bool:
    return tuple(map(fold, heads)) in (DATE_PARTS, DATE_PARTS[:2])
