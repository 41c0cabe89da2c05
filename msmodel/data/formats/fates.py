"""Animals and nests whose fate is known while they are followed. The events are: not seen, alive, dead.

The pairs `00 10 10 00 10 11` make two records, each removed at its end: `0 1 1 1 0 0 0` and `0 0 0 0 1 1 2`.
A nest found on day 2, last present on day 4 and gone on day 7 is `0 1 1 1 . . 2`.
"""

from functools import partial

import numpy as np

from msmodel import limits
from msmodel.data.cells import dates
from msmodel.data.cells.header import Grid, fold
from msmodel.data.cells.names import NEST_COLUMNS
from msmodel.data.cells.options import skips_missing
from msmodel.data.cells.values import is_missing, read_number
from msmodel.data.formats.assembly import Lines, first_ages, lacking_values
from msmodel.data.formats.events import NOT_SAMPLED, Symbols
from msmodel.data.request import Request
from msmodel.data.schedule import Schedule, declared_labels, read_schedule
from msmodel.data.tables import Table
from msmodel.errors import InputError, Problems, listing, plural
from msmodel.language.options import as_number

ALIVE, DEAD = 1, 2
PAIR_SYMBOLS = ("0", "1", "00", "10", "11")  # in one column for each character, or one for each pair
AGE_AT_START = "age_at_start"  # simulated stretches cannot be joined into animals again, so each carries its age


def encode_pairs(symbols: Symbols, problems: Problems) -> np.ndarray:
    """On the occasion that ends each interval: alive, dead, or 0 if the animal was not followed through it."""
    if symbols.where("00", "10", "11").any():
        followed, died, stride = symbols.where("10", "11"), symbols.where("11"), 1
        wrong = ~symbols.where("0", "00", "10", "11", ".")
    else:
        symbols.need_pairs()
        ones, stride = symbols.where("1"), 2
        followed, died = ones[:, ::2], ones[:, 1::2]
        wrong = ~symbols.where("0", "1", ".").reshape(len(ones), -1, 2).all(axis=2) | (died & ~followed)
    for row, pair in np.argwhere(wrong)[:50].tolist():
        found = "".join(symbols.written(row, stride * pair + half) for half in range(stride))
        message = f"a known fate is 10 (survived), 11 (died) or 00 (not followed), not `{found}`"
        problems.add(message, symbols.locate(row, stride * pair))
    for row, pair in np.argwhere(followed[:, 1:] & np.logical_or.accumulate(died, axis=1)[:, :-1])[:50].tolist():
        problems.add(f"this animal is followed in interval {pair + 2}, after its death", symbols.locate(row, 0))
    return np.pad(followed.astype(np.int16) + died, ((0, 0), (1, 0)))


def split_stretches(lines: Lines, request: Request) -> Lines:
    """One line for each unbroken stretch of following, from the events that `encode_pairs` gives."""
    request.need_events("not followed", "alive", "dead")
    marked = (lines.events[:, 1:] > 0).argmax(axis=1)
    if skips_missing(request.options) and (skipped := lacking_values(lines) & (lines.events > 0)).any():
        weights = abs(lines.counts).sum(axis=1)
        message = f"took {plural(weights @ skipped.sum(axis=1), 'interval')} with a missing series value as not"
        deaths = weights @ (skipped & (lines.events == DEAD)).sum(axis=1)
        message += " followed" + (f", and so left out {plural(deaths, 'death')}" if deaths else "")
        request.note(message, lines.table.span(int(skipped.any(axis=1).argmax())))
        lines.events[skipped] = 0
    edges = np.diff(np.pad(lines.events > 0, ((0, 0), (0, 1))).astype(np.int8), axis=1)
    (rows, starts), ends = np.nonzero(edges > 0), np.nonzero(edges < 0)[1]
    if (idle := ~edges.any(axis=1) & lines.counts.any(axis=1)).any():
        message = f"left out {plural(abs(lines.counts[idle]).sum(), 'animal')} never followed"
        request.note(message, lines.table.span(int(idle.argmax())))
    stretches = lines.take(rows)
    fates = stretches.events[np.arange(len(rows)), ends]
    stretches.events = _followed(starts, ends, ends, fates == DEAD, lines.events.shape[1])
    stretches.counts = -abs(stretches.counts)
    elapsed = lines.schedule.elapsed
    stretches.ages = first_ages(stretches.table, request.options) + elapsed[starts] - elapsed[marked[rows]]
    if AGE_AT_START in stretches.table.columns and stretches.table.sheet.from_simulate:
        stretches.ages = stretches.table.columns.pop(AGE_AT_START).values
    return stretches


def _followed(first: np.ndarray, present: np.ndarray, checked: np.ndarray, died: np.ndarray, count: int) -> np.ndarray:
    occasions = np.arange(count)
    events = ((occasions >= first[:, None]) & (occasions <= present[:, None])).astype(np.int16)
    events[(occasions > present[:, None]) & (occasions < checked[:, None])] = NOT_SAMPLED
    events[died, checked[died]] = DEAD
    return events


def nest_places(grid: Grid, names: list[str]) -> list[int]:
    plain = [fold(name).replace("_", "") for name in names]
    for wanted in NEST_COLUMNS:
        if wanted.lower() not in plain:
            message = f"a file of nests needs the columns {listing(NEST_COLUMNS)}, and this has {listing(names)}"
            raise InputError(f"{message}; add `rename COLUMN = {wanted}`", grid.heading())
    return [plain.index(wanted.lower()) for wanted in NEST_COLUMNS]


def encode_nests(grid: Grid, places: list[int], request: Request) -> tuple[np.ndarray, Schedule]:
    """`places` are the columns of `NEST_COLUMNS`. Each day is an occasion."""
    request.need_events("not seen", "active", "failed")
    days = _nest_days(grid, places[:3], request)
    labels = declared_labels(request.options)
    opening = as_number(labels[0]) if labels else 1.0
    # Days are the labels of `occasions` where those are such numbers, and otherwise count from 1.
    if opening is None or not (opening <= days.min() and days.max() < opening + len(labels)):
        opening = 1.0
    first, present, checked = (days - int(opening)).T
    count = len(labels) or int(checked.max()) + 1
    limits.OCCASIONS.check(count, grid.span(checked.argmax(), places[2]))
    limits.CELLS.check(count * len(first), request.declared)
    fates = np.array([read_number(cell) for cell in grid.column(places[3])], dtype=float)
    faults = [
        (first < 0, 0, "days count from 1"),
        (present < first, 1, "this nest is last present before it is found"),
        (checked < present, 2, "this nest is last checked before it is last present"),
        (checked >= count, 2, f"this day is past the {count} that `occasions` gives"),
        ((fates != 0) & (fates != 1), 3, "the fate of a nest is 0 (successful) or 1 (failed)"),
        ((fates == 1) & (checked == present), 2, "a failed nest (fate 1) is last checked after it is last present"),
        ((fates == 0) & (checked > present), 2, "a successful nest (fate 0) is last checked when it is last present"),
    ]
    problems = Problems()
    for wrong, column, message in faults:
        for row in np.flatnonzero(wrong)[:5].tolist():
            problems.add(message, grid.span(row, places[column]))
    problems.check()
    schedule = read_schedule(count, "nest", request)
    return _followed(first, present, checked, fates == 1, count), schedule


def _nest_days(grid: Grid, places: list[int], request: Request) -> np.ndarray:
    """Nests × the three days. Dates become days of the season, or count from the earliest."""
    cells = [cell for place in places for cell in grid.column(place)]
    locate = partial(grid.stacked_span, places)
    if (blank := next((number for number, cell in enumerate(cells) if is_missing(cell)), None)) is not None:
        raise InputError("this day is missing", locate(blank))
    dates.refuse_serials("date", cells, locate)
    if not dates.holds_dates(cells):
        numbers = {cell: read_number(cell) for cell in dict.fromkeys(cells)}
        for cell, number in numbers.items():
            if number is None or number % 1 or abs(number) > 1e9:
                raise InputError(f"a day is a whole number or a date, not `{cell}`", locate(cells.index(cell)))
        return np.array([numbers[cell] for cell in cells], dtype=int).reshape(3, -1).T
    read = [date for date in dates.read_dates(cells, locate, request.options) if date]
    if "season" in request.options:
        start = dates.season_start(request.options)
        seasons, days = np.array([dates.season_day(date, start) for date in read]).T.reshape(2, 3, -1)
        for row in np.flatnonzero(seasons[0] != seasons[2])[:1].tolist():
            raise InputError("this nest is found in one season, and last checked in another", locate(row))
        return np.array(days.T)
    earliest = min(read)
    if (max(read) - earliest).days > 365:
        message = "these nests are from several years; say when day 1 is with a line such as `season 1 April`"
        raise InputError(message, locate(read.index(max(read))))
    request.note(f"day 1 is {earliest}, when the first nest was found", locate(read.index(earliest)))
    return np.array([(date - earliest).days + 1 for date in read]).reshape(3, -1).T


def nest_ages(table: Table, events: np.ndarray, request: Request) -> np.ndarray:
    """RMark's `AgeDay1` is a nest's age on day 1, long before it was found; any other column is its age when found."""
    on_day_one = fold(request.options.word("age") or "").replace("_", "") == "ageday1"
    return first_ages(table, request.options, (events > 0).argmax(axis=1) if on_day_one else 0.0)
