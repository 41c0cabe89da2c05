"""Animals whose fate is known while they are followed. The events are: not seen, alive, dead.

The pairs `00 10 10 00 10 11` make two records, each removed at its end: `0 1 1 1 0 0 0` and `0 0 0 0 1 1 2`.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from msmodel.data.advice import left_out
from msmodel.data.cells import dates
from msmodel.data.cells.header import Grid
from msmodel.data.cells.options import skips_missing
from msmodel.data.cells.values import is_missing, read_number, whole_code
from msmodel.data.formats.assembly import Lines, first_ages, lacking_values
from msmodel.data.formats.events import NOT_SAMPLED, Symbols
from msmodel.data.request import Request
from msmodel.errors import InputError, Problems, plural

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
        request.notes.append(left_out(idle.sum(), message, lines.table.span(int(idle.argmax()))))
    stretches = lines.take(rows)
    stretches.rows = (np.diff(rows, prepend=-1) > 0).astype(int)
    fates = stretches.events[np.arange(len(rows)), ends]
    stretches.events = followed_events(starts, ends, ends, fates == DEAD, lines.events.shape[1])
    stretches.counts = -abs(stretches.counts)
    elapsed = lines.schedule.elapsed
    stretches.ages = first_ages(stretches.table, request.options) + elapsed[starts] - elapsed[marked[rows]]
    if AGE_AT_START in stretches.table.columns and stretches.table.sheet.from_simulate:
        stretches.ages = stretches.table.columns.pop(AGE_AT_START).values
    return stretches


def followed_events(
    first: np.ndarray, present: np.ndarray, checked: np.ndarray, died: np.ndarray, count: int
) -> np.ndarray:
    occasions = np.arange(count)
    events = ((occasions >= first[:, None]) & (occasions <= present[:, None])).astype(np.int16)
    events[(occasions > present[:, None]) & (occasions < checked[:, None])] = NOT_SAMPLED
    events[died, checked[died]] = DEAD
    return events


def read_days(grid: Grid, places: Sequence[int], request: Request) -> tuple[np.ndarray, bool]:
    """Columns × rows of whole numbers; and whether they were dates, which are then numbered as Python does."""
    cells = [cell for place in places for cell in grid.column(place)]
    locate = partial(grid.stacked_span, places)
    if (blank := next((number for number, cell in enumerate(cells) if is_missing(cell)), None)) is not None:
        raise InputError("this day is missing", locate(blank))
    if dates.holds_dates(cells):
        read = dates.read_dates(cells, locate, request.options)
        return np.array([date.toordinal() for date in read if date]).reshape(len(places), -1), True
    dates.refuse_serials("date", cells, locate)
    numbers = {cell: read_number(whole_code(cell)) for cell in dict.fromkeys(cells)}
    for cell, number in numbers.items():
        if number is None or number % 1 or abs(number) > 1e9:
            raise InputError(f"a day is a whole number or a date, not `{cell}`", locate(cells.index(cell)))
    return np.array([numbers[cell] for cell in cells], dtype=int).reshape(len(places), -1), False
