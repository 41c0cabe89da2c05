"""From the lines of a file, in any format, to records: groups, series, ages, and what is left out."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from msmodel.data.advice import left_out, spelled
from msmodel.data.cells.column_ranges import series_span
from msmodel.data.cells.header import fold
from msmodel.data.cells.options import skips_missing
from msmodel.data.cells.values import Column, coded, read_factor
from msmodel.data.doubts.histories import doubt_histories
from msmodel.data.formats.events import NOT_SAMPLED
from msmodel.data.histories import Histories, Origin
from msmodel.data.request import Request
from msmodel.data.schedule import Schedule
from msmodel.data.tables import Table, build_series
from msmodel.errors import InputError, Problems, Span, nearest, plural
from msmodel.language.options import Options


@dataclass
class Lines:
    """What a reader makes of a file. `counts` has a column for each group, and is negative for removals."""

    events: np.ndarray
    counts: np.ndarray
    table: Table
    schedule: Schedule
    format: str
    rows_read: int
    recovery: int | None = None
    animals: np.ndarray | None = None
    series: dict[str, Column] = field(default_factory=dict)
    origin: Origin = field(default_factory=Origin)
    group_labels: tuple[str, ...] = ()
    codes: Sequence[str] = ()  # those that `events` are positions in, if the reader had to find them
    ages: np.ndarray | None = None  # at first capture, where that is not simply the column that `age` names
    lacking: np.ndarray | None = None  # lines × occasions that `missing skip` takes, where not every NaN counts
    rows: np.ndarray | None = None  # how many of the file's rows each line stands for, if not one
    other_rows: int = 0  # that were used, but belong to no line

    def rows_of(self, lines: np.ndarray) -> int:
        """How many of the file's rows are in the lines that are marked."""
        return int(lines.sum() if self.rows is None else self.rows[lines].sum())

    def take(self, lines: np.ndarray) -> "Lines":
        if len(lines) == len(self.events) and (lines == np.arange(len(lines))).all():
            return self
        return replace(
            self,
            events=self.events[lines],
            counts=self.counts[lines],
            table=self.table.take(lines),
            animals=None if self.animals is None else self.animals[lines],
            series={name: column.take(lines) for name, column in self.series.items()},
            ages=None if self.ages is None else self.ages[lines],
            lacking=None,
            rows=None if self.rows is None else self.rows[lines],
        )


def with_series(lines: Lines, request: Request) -> Lines:
    """With the `series` lines of the spec, from columns of the table."""
    if "series" not in request.options:
        return lines
    schedule, table = lines.schedule, lines.table
    widths = {"occasion": len(schedule.occasions), "period": len(schedule.periods), "interval": len(schedule.intervals)}
    if not schedule.visits:
        del widths["period"]
    series, sources = build_series(table, request.options, request.vocabulary, request.notes)
    for name, column in series.items():
        span = series_span(request.options, name)
        if name in table.columns:
            raise InputError(f"`{name}` is already a column; give the series another name", span)
        if column.values.shape[1] not in widths.values():
            needed = " or ".join(plural(count, noun) for noun, count in widths.items())
            raise InputError(f"`{name}` has {plural(len(sources[name]), 'column')}, but there are {needed}", span)
    return replace(lines, series=lines.series | series, origin=replace(lines.origin, series=sources))


def assemble(lines: Lines, request: Request) -> Histories:
    """One record for each line and group that holds animals."""
    if skips_missing(request.options) and lines.series and lines.format != "known-fate":
        _skip_missing(lines, request)
    kept, never_seen = _kept_lines(lines, request)
    rows, groups = np.nonzero((lines.counts != 0) & kept[:, None])
    signed, width = lines.counts[rows, groups], lines.counts.shape[1]
    rows_used = lines.rows_of(np.bincount(rows, minlength=len(kept)) > 0) + lines.other_rows
    lines = lines.take(rows)
    labels = _add_groups(lines.table, groups, width, request.options)
    histories = Histories(
        codes=tuple(request.events),
        events=lines.events,
        counts=abs(signed),
        removed=(signed < 0) & (np.max(lines.events, axis=1) > 0),
        table=lines.table,
        occasions=lines.schedule.occasions,
        intervals=lines.schedule.intervals,
        first_age=first_ages(lines.table, request.options) if lines.ages is None else lines.ages,
        group_labels=labels or lines.group_labels or tuple(map(str, range(1, width + 1))),
        recovery=lines.recovery,
        animals=lines.animals,
        lines_read=lines.rows_read,
        rows_used=rows_used,
        unit=request.unit,
        never_seen=never_seen,
        series=lines.series,
        visits=lines.schedule.visits,
        period_labels=lines.schedule.periods if lines.schedule.visits else (),
        format=lines.format,
        origin=lines.origin,
    )
    doubt_histories(histories, request)
    return histories


def _kept_lines(lines: Lines, request: Request) -> tuple[np.ndarray, int]:
    """Which lines become records, and how many never-seen animals the others hold."""
    table, filled = lines.table, lines.counts.any(axis=1)
    highest = np.max(lines.events, axis=1, initial=NOT_SAMPLED)
    if request.keep_unseen:
        if not filled.any():
            raise InputError("every count in this file is 0", Span(table.sheet.name))
        if (unsampled := filled & (highest < 0)).any():
            message = f"{plural(abs(lines.counts[unsampled]).sum(), 'history has', 'histories have')} no sampled"
            request.note(f"{message} occasion, and so no part in the likelihood", table.span(int(unsampled.argmax())))
        return np.asarray(filled), 0
    unseen = filled & (highest <= 0)
    never_seen = int(abs(lines.counts[unseen]).sum())
    if never_seen:
        message = f"left out {plural(never_seen, 'all-zero history', 'all-zero histories')}"
        request.notes.append(left_out(lines.rows_of(unseen), message, table.span(int(unseen.argmax()))))
    if not (filled & ~unseen).any():
        raise InputError("no animal in this file was ever seen", Span(table.sheet.name))
    return ~unseen, never_seen


def group_by_columns(table: Table, marked: Sequence[str], count_columns: int, request: Request) -> tuple[str, ...]:
    """Where groups are columns of labels and not of counts, numbers their combinations. Returns their labels.

    `marked` are the columns that the file itself calls groups.
    """
    grouping = list(marked)
    for name, levels in request.options.assignments("groups").items():
        if name in table.columns:
            cells = table.rows.coded(table.places[name])
            table.columns[name] = read_factor(name, cells, table.span, levels, request.notes)
            grouping = list(dict.fromkeys([*grouping, name]))
    if not grouping or count_columns > 1 or "group" in table.columns:
        return ()
    combinations = np.column_stack([table.columns[name].values for name in grouping])
    firsts, groups = np.unique(combinations, axis=0, return_index=True, return_inverse=True)[1:]
    table.columns["group"] = Column(groups + 1.0, factor=True)
    return tuple(map(" ".join, zip(*(table.columns[name].take(firsts).texts() for name in grouping), strict=True)))


def _add_groups(table: Table, groups: np.ndarray, width: int, options: Options) -> tuple[str, ...]:
    """The factors that name the count columns, and `group`, which numbers them. Returns their labels, if named."""
    declared = {name: levels for name, levels in options.assignments("groups").items() if name not in table.columns}
    for name, levels in declared.items():
        if len(levels) != width:
            message = f"`groups` gives {len(levels)} levels, but there are {plural(width, 'count column')}"
            raise InputError(message, options.span("groups"))
        table.columns[name] = coded(levels, list(dict.fromkeys(levels))).take(groups)
    table.columns.setdefault("group", Column(groups + 1.0, factor=True))
    return tuple(map(" ".join, zip(*declared.values(), strict=True)))


def lacking_values(lines: Lines, from_start: bool = True) -> np.ndarray:
    """Lines × occasions on which some series is missing. An interval's value goes with the period that ends it.

    Unless the record runs `from_start`, the interval that ends at first capture is no part of it.
    """
    schedule = lines.schedule
    lacking = np.zeros(lines.events.shape, dtype=bool)
    for column in lines.series.values():
        missing = np.isnan(column.values)
        if missing.shape[1] == len(schedule.intervals):
            missing = np.column_stack([np.zeros(len(missing), dtype=bool), missing])
            if not from_start:
                missing[np.arange(len(missing)), schedule.period_of[(lines.events > 0).argmax(axis=1)]] = False
        lacking |= missing if missing.shape == lacking.shape else missing[:, schedule.period_of]
    return lacking


def _skip_missing(lines: Lines, request: Request) -> None:
    events, schedule = lines.events, lines.schedule
    occasions, seen = np.arange(events.shape[1]), events > 0
    first, last_seen = seen.argmax(axis=1), occasions[-1] - seen[:, ::-1].argmax(axis=1)
    # Only what the likelihood would read can be skipped: not a first capture that it takes as given, nor what lies
    # before that period or after a removal.
    counted = (events != NOT_SAMPLED) & ~(
        np.all(lines.counts <= 0, axis=1, keepdims=True) & (occasions > last_seen[:, None])
    )
    if not request.from_start:
        counted &= (schedule.period_of >= schedule.period_of[first, None]) & seen.any(axis=1, keepdims=True)
        if not schedule.visits:
            counted &= occasions > first[:, None]
    skipped = counted & (lacking_values(lines, request.from_start) if lines.lacking is None else lines.lacking)
    if not skipped.any():
        return
    span = lines.table.span(int(skipped.any(axis=1).argmax()))
    misses = counted & (events == 0)
    if misses.sum() >= 10 and skipped[misses].all():
        message = "a series is missing on every occasion without an encounter, so `missing skip` would leave only"
        raise InputError(f"{message} encounters; remove it, and give the series a distribution", span)
    weights = abs(lines.counts).sum(axis=1)
    message = f"took {plural(weights @ skipped.sum(axis=1), 'occasion')} with a missing series value as not sampled"
    lost = weights @ (skipped & seen).sum(axis=1)
    if lost:
        message += f", and so left out {plural(lost, 'encounter')}"
    if lost and lines.format == "sightings":
        message += f"; to keep them, write `skip {spelled(lines.origin.animal)} = NA` in place of `missing skip`"
    request.note(message, span)
    events[skipped] = NOT_SAMPLED
    _keep_removals(lines, skipped[np.arange(len(events)), last_seen], last_seen)
    if not request.from_start:
        ages = first_ages(lines.table, request.options) if lines.ages is None else lines.ages
        lines.ages = ages + schedule.elapsed[(events > 0).argmax(axis=1)] - schedule.elapsed[first]


def _keep_removals(lines: Lines, lost_last: np.ndarray, last_seen: np.ndarray) -> None:
    """An animal removed at an encounter that is skipped was not there to be sampled afterwards."""
    gone = lost_last & (lines.counts < 0).any(axis=1)
    for line in np.flatnonzero(gone & (lines.counts > 0).any(axis=1))[:1].tolist():
        message = "`missing skip` takes the last encounter here; put the removed animals on a line of their own"
        raise InputError(message, lines.table.span(line))
    lines.events[gone[:, None] & (np.arange(lines.events.shape[1]) > last_seen[:, None])] = NOT_SAMPLED
    lines.counts[gone] = abs(lines.counts[gone])


def age_column(table: Table, options: Options) -> str | None:
    wanted = options.word("age")
    if wanted is None:
        return None
    name = next((name for name in table.columns if fold(name) == fold(wanted)), None)
    if name is None:
        raise InputError(f"there is no column `{wanted}`{nearest(wanted, table.columns)}", options.span("age"))
    return name


def first_ages(table: Table, options: Options, since: np.ndarray | float = 0.0) -> np.ndarray:
    """`since` is the time from when the column's age held to the first capture."""
    name = age_column(table, options)
    if name is None:
        return np.zeros(len(table))
    column = table.columns[name]
    if column.problems:
        raise InputError(column.problems)
    ages, problems = column.values + since, Problems()
    for row in np.flatnonzero(~((ages >= 0) & (ages < 1e6)) | (column.labels is not None))[:5].tolist():
        problems.add("age at first capture must be a number, from 0 to under a million", table.span(row, name))
    problems.check()
    return ages
