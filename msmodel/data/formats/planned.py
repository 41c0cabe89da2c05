"""Animals that exist only as a plan for `simulate`."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from msmodel import limits
from msmodel.data.cells.column_ranges import declared_names, new_names
from msmodel.data.cells.values import Column, coded
from msmodel.data.files.rows import Row, Rows
from msmodel.data.files.sheet import Sheet
from msmodel.data.formats.assembly import Lines, assemble, with_series
from msmodel.data.guess.layout import declared_groups
from msmodel.data.histories import PAIRED, Histories, Origin
from msmodel.data.request import Request
from msmodel.data.schedule import declared_labels, declared_visits, read_schedule
from msmodel.data.tables import Table
from msmodel.errors import InputError
from msmodel.language.options import Options


def plan(releases: Sequence[float], format: str, request: Request) -> Histories:
    """So many new animals in each period and group; or, with `keep_unseen`, so many rows in each group."""
    options, at = request.options, request.declared
    visits = declared_visits(options)
    periods = len(declared_labels(options)) or (len(visits) if len(visits) > 1 else 0)
    periods = periods or (len(releases) if len(releases) > 1 or visits else 0)
    if not periods:
        raise InputError("to simulate without data, give `occasions` in the `histories` block", at)
    count = (sum(visits) if len(visits) > 1 else periods * (visits[0] if visits else 1)) + (format in PAIRED)
    limits.OCCASIONS.check(count, at)
    schedule = read_schedule(count, format, request)
    if request.keep_unseen and len(releases) > 1:
        raise InputError("every row is there from the first occasion, so `releases` takes one number", at)
    if len(releases) == 1 and not request.keep_unseen:
        # Animals marked on the very last occasion would tell nothing.
        releases = [releases[0]] * (periods if visits or format in PAIRED else periods - 1)
    if len(releases) > periods:
        raise InputError(f"`releases` gives {len(releases)} numbers, but there are {periods} occasions", at)
    events = np.zeros((len(releases), count), dtype=np.int16)
    if not request.keep_unseen:
        events[np.arange(len(releases)), np.searchsorted(schedule.period_of, np.arange(len(releases)))] = 1
    counts = np.outer(releases, np.ones(declared_groups(options) or 1))
    limits.ANIMALS.check(counts.sum(), at)
    if not counts.any():
        raise InputError("`releases` plans no animals", at)
    sheet = Sheet(at.file, Rows.of([Row(at.line, [])] * len(releases)))
    table = Table(at, sheet, sheet.rows, _empty_columns(len(releases), options))
    origin = Origin(_history_names(count, format, options), covariates=tuple(declared_names(options, "covariates")))
    lines = Lines(events, counts, table, schedule, format, 0, _recovery(format, request), origin=origin)
    lines = with_series(lines, request)
    lines.lacking = np.zeros(events.shape, dtype=bool)
    return replace(assemble(lines, request), lines_read=len(releases))


def _history_names(count: int, format: str, options: Options) -> tuple[str, ...]:
    """The columns that `history` lists, where they can be told without a file."""
    try:
        names = new_names(options.words("history"), None)
    except InputError:
        return ()
    widths = {"histories": (1, count), "live-dead": (1, 2 * count - 2), "known-fate": (1, count - 1, 2 * count - 2)}
    return tuple(names) if len(names) in widths.get(format, (count - 1,)) else ()


def _recovery(format: str, request: Request) -> int | None:
    events = request.events
    if format == "live-dead":
        return events.index(request.options.word("recovery", events[1:]) or events[-1])
    if format in ("recovery-matrix", "known-fate", "nest"):
        request.need_events("not seen", "alive", "dead")
    return 2 if format == "recovery-matrix" else None


def _empty_columns(count: int, options: Options) -> dict[str, Column]:
    series = options.assignments("series", spread=False)
    names = declared_names(options, "covariates") + declared_names(options, "at_first")
    names += [name for words in series.values() for name in new_names(words, options.span("series"))]
    columns = {name: Column(np.full(count, np.nan)) for name in names}
    for name, levels in options.assignments("levels").items():
        if name not in series:
            columns[name] = coded([""] * count, levels)
    if (age := options.word("age")) is not None:
        columns[age] = Column(np.zeros(count))
    return columns
