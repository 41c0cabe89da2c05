"""The rows over which an expression ranges: inside a reduction, one level along an index, or wherever it exists."""

from collections.abc import Iterable, Iterator

import numpy as np

from msmodel.compile.context import columns as c
from msmodel.compile.context.columns import Names
from msmodel.compile.context.dependencies import Scope
from msmodel.compile.context.frames import Frame, match
from msmodel.errors import InputError, Kind, Note, Span, listing
from msmodel.language import syntax as s


def values_of(scope: Scope, name: str, span: Span) -> np.ndarray:
    values = scope.grids[name] if name in scope.grids else scope.variables.levels(name)
    if not values.size:
        raise InputError(f"`{name}` is not a column of the data; give it values, as in `for {name} = 1..10`", span)
    return values


def domain(scope: Scope, needs: Iterable[str], span: Span) -> Frame:
    """Every combination of these variables, as the data have them where they come from one table."""
    variables = scope.variables
    wanted = {name for name in needs if not c.is_hidden(name)}
    if variables.animals and variables.date_keys <= wanted:
        wanted -= {"interval"} - scope.grids.keys()
    declared = {index.name for index in scope.model.candidate.each(s.Index)} | scope.model.lagged_indices
    by_hand = scope.grids.keys() | declared
    rows = Frame()
    while missing := wanted - rows.columns.keys():
        free = missing - by_hand
        sources = (frame for frame, _ in variables.populations)
        source = max(sources, key=lambda frame: len(free & frame.columns.keys()), default=Frame())
        if free & source.columns.keys():
            is_measured = bool(free & source.columns.keys() - scope.indices)
            part = source.distinct(wanted - (scope.grids.keys() if is_measured else by_hand))[0]
            part = part.take(~np.isnan(part.matrix(part.columns)).any(axis=1))
        else:
            part = Frame({min(missing): values_of(scope, min(missing), span)})
        rows, _ = rows.join(part)
    return rows if "interval" in rows else variables.dated(rows)


def _used_directly(scope: Scope, expr: s.Expr) -> Iterator[str]:
    """The names that an expression reads at its own levels, and not inside a reduction, lag or recursion."""
    pending, seen = [expr], set()
    for node in pending:
        if isinstance(node, s.Call):
            pending += node.arguments
        elif isinstance(node, s.Name) and node.name not in seen and not scope.is_held(node.name):
            seen.add(node.name)
            if node.name not in scope.model.edges:
                pending += scope.model.meaning(node.name)
                yield node.name


def existing_only(
    scope: Scope, expr: s.Expr, rows: Frame, hidden: Names = frozenset(), among: Names | None = None
) -> Frame:
    """The rows whose occasions, ages and cells are ones in which the model uses the expression's names.

    Survival has no last occasion and detection no first, though a formula could give them values there.
    `hidden` are GEMACO's indices, which are added to the rows. `among` limits the variables that are looked at.
    """
    known = rows.columns.keys() & scope.variables.made.keys() - scope.grids.keys() - scope.model.lagged_indices
    if "time" in rows and "time" not in scope.grids and scope.variables.animals:
        known |= {"time"}
    known = (known - {"interval"} if "time" in known else known) | hidden
    for name in _used_directly(scope, expr):
        existing = scope.existing.get(name)
        if existing is not None and not (name in scope.model.definitions and name in scope.model.cycles):
            shared = known & existing.columns.keys() & scope.name_needs(name)
            if among is not None:
                shared &= among
            if hidden & shared & {c.ROW, c.COLUMN}:
                shared |= {"from", "to"} & existing.columns.keys()
            if shared:
                rows = rows.join(existing.distinct(shared)[0])[0]
    return rows


def lags_off_the_end(scope: Scope, expr: s.Expr, rows: Frame) -> np.ndarray:
    """The rows at which an expression has a lag that passes the first or last level, as a growth rate has at first."""
    off = np.zeros(rows.size, bool)
    for root in (expr, *(meaning for name in _used_directly(scope, expr) for meaning in scope.model.meaning(name))):
        for lag in s.walk(root):
            if isinstance(lag, s.Lag) and lag.offset and lag.index.name in rows:
                levels = scope.variables.levels(lag.index.name)
                position = np.searchsorted(levels, rows[lag.index.name]) + lag.offset
                off |= (position < 0) | (position >= len(levels))
    return off


def _when_used(scope: Scope, expr: s.Expr, rows: Frame, index: str) -> Frame:
    """As `existing_only`, for an index that a name need not vary with: a constant survival has no last occasion."""
    for name in _used_directly(scope, expr):
        if name in scope.occasions and index in scope.occasions[name]:
            rows = rows.take(np.isin(rows[index], scope.occasions[name][index]))
    return rows


def expand(scope: Scope, reduction: s.Reduction, frame: Frame, wide: bool = False) -> Frame:
    """The rows inside a reduction, each with the row of `frame` that is its OWNER."""
    inner, reach = scope.inside(reduction), scope.reach(reduction, wide)
    _require_varying(scope, reduction, inner.needs(reduction.body, wide), reach.removed)
    rows = frame.select(scope.needs(reduction, wide)).assign({c.OWNER: np.arange(frame.size)})
    if reach.levels is not None:
        rows, _ = rows.join(reach.levels)
    for index in reduction.over:
        column = scope.column_of(index)
        if column not in rows:
            rows, _ = rows.join(Frame({column: values_of(inner, column, index.span)}))
        elif index.levels:
            rows = rows.take(np.isin(rows[column], inner.grids[column]))
    over = [scope.column_of(index) for index in reduction.over]
    if "interval" in reach.removed and "interval" not in over:
        rows = scope.variables.dated(rows) if "time" in over else rows.assign({"interval": reduction.over[0].step})
    for column in over:
        if column not in inner.grids:
            rows = _when_used(inner, reduction.body, rows, column)
    if c.AGE_CLASS in reach.removed and "age" in over:
        rows = _with_age_classes(scope, reduction, rows)
    if reduction.function == "prod" and "time" in over and scope.variables.animals:
        rows = _ageing(scope, rows, reach.removed)
    if "individual" in over:
        if "time" in reach.added and "time" not in inner.grids:
            rows = _when_used(inner, reduction.body, rows, "time")
        rows = _with_series(scope, reduction, rows, reach.removed)
    return _with_cells(inner, reduction, rows, reach.removed)


def _with_age_classes(scope: Scope, reduction: s.Reduction, rows: Frame) -> Frame:
    ages = scope.variables.ages_by_class
    if reduction.function != "at" and not ages.determines(["age"], c.AGE_CLASS):
        message = "a phrase's `a` counts from first encounter, and here animals of one `age` differ in it"
        raise InputError(f"{message}; write a formula with `age` instead", reduction.span)
    return rows.join(ages)[0]


def _with_series(scope: Scope, reduction: s.Reduction, rows: Frame, needs: Names) -> Frame:
    """Each animal with the values that its series have at the row's time."""
    for number, calendar in enumerate(scope.variables.calendars):
        for need in (need for need in needs if c.unlagged(need)[0] in calendar.series):
            name, offset = c.unlagged(need)
            series = calendar.series[name]
            if series.shape[1] > len(calendar.times):
                raise InputError(
                    f"`{name}` has a value for each visit, and `over individual` needs one a period", reduction.span
                )
            period = match(rows.matrix(["time"]), calendar.times[:, None])
            chosen = (period >= 0) & (period + offset >= 0) & (period + offset < series.shape[1])
            chosen &= rows.columns.get("part", number) == number
            values = rows.columns.get(need, np.full(rows.size, np.nan)).copy()
            values[chosen] = series[rows[c.series_row(name)][chosen].astype(int), period[chosen] + offset]
            rows = rows.assign({need: values})
    return rows


def _with_cells(inner: Scope, reduction: s.Reduction, rows: Frame, removed: Names) -> Frame:
    """The rows at which the body exists, with GEMACO's numbers for the states that were reduced over."""
    hidden = removed & {c.ROW, c.COLUMN} & inner.needs(reduction.body)
    if reduction.function == "prod" and "age" in removed:
        return existing_only(inner, reduction.body, rows, hidden, frozenset({"from", "to", *hidden}))
    if reduction.function == "at" and inner.grids.keys() & {"from", "to"}:
        # A chosen level need not exist with every other variable, but a chosen state must have the parameter.
        placed = inner.with_grids({k: v for k, v in inner.grids.items() if k not in ("from", "to")})
        return existing_only(placed, reduction.body, rows, hidden)
    return existing_only(inner, reduction.body, rows, hidden)


def _require_varying(scope: Scope, reduction: s.Reduction, inner: Names, removed: Names) -> None:
    """One candidate may be constant where another varies, so any variable of the data will do; a made one will not."""
    for index in reduction.over:
        name = scope.column_of(index)
        real = (
            name in scope.variables.dataset.columns or name in scope.variables.made or name in scope.model.definitions
        )
        if not real and name != "individual" and not scope.variables.is_elapsed(name) and not inner & removed:
            raise InputError(f"what is reduced here does not vary with `{index.name}`", index.span)


def _ageing(scope: Scope, rows: Frame, removed: Names) -> Frame:
    """A product over time follows the youngest animals from its first occasion."""
    if not rows.size:
        return rows
    variables = scope.variables
    calendar = variables.calendars[0]
    times = np.unique(rows["time"])
    period = np.minimum(np.searchsorted(calendar.times, rows["time"]), len(calendar.times) - 1)
    begin = period.min()
    columns = {
        "cohort": np.full(rows.size, times[0]),
        "age": np.round(variables.levels("age")[0] + calendar.elapsed[period] - calendar.elapsed[begin], 9),
        c.AGE_CLASS: period - begin + 1,
    }
    return rows.assign({name: values for name, values in columns.items() if name in removed})


def at_level(scope: Scope, frame: Frame, index: str, values: np.ndarray | float) -> Frame:
    frame = frame.assign({index: values})
    return (
        scope.variables.dated(frame.without(c.OF_INTERVALS)) if index == "time" and scope.variables.animals else frame
    )


def shifted(scope: Scope, lag: s.Lag, frame: Frame) -> tuple[Frame, np.ndarray]:
    """The rows at which a lag reads its name, and which rows of `frame` have one."""
    variables, index = scope.variables, lag.index.name
    if (along := scope.edge_index(lag)) is not None:
        level = variables.recursion_levels(along)[0 if index == "first" else -1]
        return at_level(scope, frame, along, level), np.ones(frame.size, bool)
    if not lag.offset:
        return frame, np.ones(frame.size, bool)
    _check_lag(scope, lag)
    levels, now = variables.levels(index), variables.column(index, frame, lag.index.span)
    position = np.searchsorted(levels, now) + lag.offset
    inside = np.isin(now, levels) & (position >= 0) & (position < len(levels))
    rows = frame.take(inside)
    moved = at_level(scope, rows, index, levels[position[inside]])
    if series := {need: c.unlagged(need) for need in rows.columns if variables.moves_with_rows(need, index)}:
        renamed = {c.lagged(name, offset - lag.offset): rows[need] for need, (name, offset) in series.items()}
        moved = moved.without(series).assign(renamed)
    return moved, inside


def _check_lag(scope: Scope, lag: s.Lag) -> None:
    variables, index = scope.variables, lag.index.name
    needs = scope.needs(lag.body)
    if index == "time" and needs & {"age", c.AGE_CLASS}:
        raise InputError("this varies with age, which a lag in time would leave behind", lag.span)
    if index != "time" and needs & variables.series:
        raise InputError("a series is lagged in `time`", lag.index.span)
    if not any(declared.name == index for declared in scope.model.candidate.each(s.Index)):
        _note_order(scope, lag)


def _note_order(scope: Scope, lag: s.Lag) -> None:
    """Without an `index` line, the level before is whichever the data happen to have."""
    variables, index = scope.variables, lag.index.name
    levels = variables.levels(index)
    if index in variables.labels:
        if index not in variables.made:
            message = f"a lag takes the levels of `{index}` in this order: {listing(variables.labels[index], 12)}"
            variables.notes.append(Note(Kind.SPEC, f"{message}; `index {index} = ...` sets it", lag.span))
        return
    steps = np.round(np.diff(levels), 9)
    is_gap = steps > steps.min(initial=np.inf)
    if index == "time" and variables.animals:  # between occasions, the intervals say how long a step is
        is_occasion = np.isin(levels, np.concatenate([calendar.times for calendar in variables.calendars]))
        is_gap &= ~(is_occasion[:-1] & is_occasion[1:])
    elif index in variables.made:
        return
    if is_gap.any():
        ends = f"{variables.level(index, levels[0])}..{variables.level(index, levels[-1])}"
        message = (
            f"the data skip some values of `{index}`, so a lag spans those gaps; `index {index} = {ends}` fills them"
        )
        variables.notes.append(Note(Kind.SPEC, message, lag.span))


def at_edge(scope: Scope, name: str, frame: Frame) -> np.ndarray:
    """The rows at which `x[first]` or `x[last]` gives the value of x."""
    edge = scope.model.edges[name]
    levels = scope.variables.recursion_levels(edge.index.name)
    at_edge = levels[: edge.depth] if edge.at_start else levels[-edge.depth :]
    return np.isin(scope.variables.column(edge.index.name, frame, edge.index.span), at_edge)
