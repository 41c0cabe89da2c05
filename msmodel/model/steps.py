"""The initial, transition and event steps, as grids whose labels chain from one step to the next."""

from dataclasses import dataclass, replace

from msmodel.errors import InputError, Problems, Span, listing, nearest, plural
from msmodel.language.syntax import Cell, GridRow, Labels, StepBlock, mentions
from msmodel.model.arrows import expand_arrows, is_movement

KINDS = ("initial", "transition", "event")


@dataclass(frozen=True)
class Step:
    name: str
    kind: str
    rows: tuple[str, ...]
    columns: tuple[str, ...]
    cells: tuple[tuple[Cell, ...], ...]
    row_spans: tuple[Span, ...]
    span: Span
    unconstrained: bool = False  # its cells are not held to lie between 0 and 1
    rates: bool = False  # its cells are rates per unit of time, and its matrix is exp(Q × interval)
    is_movement: bool = False  # it takes animals to each `other` state
    phrased: str = ""  # the parameter that its GEMACO phrase models
    # What a result calls the rows and columns that a positional grid only numbers.
    row_names: tuple[tuple[str, str], ...] = ()
    column_names: tuple[tuple[str, str], ...] = ()

    @property
    def title(self) -> str:
        return f"{self.kind} {self.name}".strip()

    @property
    def diagonal(self) -> list[int]:
        """Of a square step: the column of each row's own state."""
        return [self.columns.index(state) for state in self.rows]

    @property
    def states_left(self) -> set[str]:
        """The rows with a cell that leads to another label."""
        rows = enumerate(self.rows)
        return {state for row, state in rows if any(self.columns[column] != state for column in self.filled(row))}

    def cells_with(self, name: str) -> list[tuple[int, int]]:
        """The rows and columns of the cells in which a name is written."""
        return [
            (row, column)
            for row, cells in enumerate(self.cells)
            for column, cell in enumerate(cells)
            if cell.expr is not None and any(use.name == name for use in mentions(cell.expr))
        ]

    def filled(self, row: int) -> list[int]:
        return [column for column, cell in enumerate(self.cells[row]) if cell.kind != "zero"]


def build_steps(blocks: list[StepBlock], states: Labels, events: Labels) -> list[Step]:
    problems = Problems()
    steps: list[Step] = []
    for kind in KINDS:
        chain = [block for block in blocks if block.kind == kind]
        if not chain and kind == "event":
            problems.add(f"a model of histories needs at least one `{kind}` block", states.span)
        rows = ("",) if kind == "initial" else states.labels
        with problems.gather():
            for block, following in zip(chain, [*chain[1:], None], strict=False):
                step = _step(block, following, rows, states, events)
                step = replace(step, unconstrained=block.unconstrained, is_movement=is_movement(block, states))
                step = _of_rates(step) if block.rates else step
                for row in range(len(step.rows)):
                    with problems.gather():
                        _check_row(step, row)
                steps.append(_named(step, block, following, steps[-1] if block is not chain[0] else None))
                rows = step.columns
    problems.check()
    return steps


def _named(step: Step, block: StepBlock, following: StepBlock | None, before: Step | None) -> Step:
    """A numbered column that only one row leads to is named for that row."""
    step = replace(step, row_names=before.column_names if before else ())
    numbers = tuple(str(number) for number in range(1, len(step.columns) + 1))
    if (
        following is None
        or block.arrows
        or block.rows[0].label is not None
        or step.columns != numbers
        or step.rows == ("",)
    ):
        return step
    rows = [dict(step.row_names).get(label, label) for label in step.rows]
    sources = [
        [name for name, cells in zip(rows, step.cells, strict=True) if cells[position].kind != "zero"]
        for position in range(len(numbers))
    ]
    names = {number: origins[0] for number, origins in zip(numbers, sources, strict=True) if len(origins) == 1}
    unique = [(number, name) for number, name in names.items() if list(names.values()).count(name) == 1]
    return replace(step, column_names=tuple(unique))


def _step(block: StepBlock, following: StepBlock | None, rows: tuple[str, ...], states: Labels, events: Labels) -> Step:
    ends = events if block.kind == "event" else states
    if block.arrows:
        columns, cells = expand_arrows(block, rows, states, events, last=following is None)
        return Step(block.name, block.kind, rows, columns, cells, (block.span,) * len(rows), block.span)
    for row in block.rows:
        if (row.label is None) != (block.rows[0].label is None):
            raise InputError("either every line of a grid has a `|`, or none has", row.span)
    if block.rows[0].label is None:
        columns, body = _positional(block, following, rows, ends)
    else:
        columns, body = _labelled(block, following, rows, ends)
    written = columns
    if following is None:
        columns = ends.labels
    elif block.rows[0].label is not None and set(columns) <= set(states.labels) and block.kind == "transition":
        later = [row.label for row in following.rows[1:]]
        # A state whose column is left out stays a row of the next step.
        if None in later or following.arrows or set(later) - set(columns):
            columns = columns if len(following.rows) == len(columns) and None in later else states.labels
    zero = Cell("zero", text="-", span=block.span)
    by_column = (dict(zip(written, row.cells, strict=False)) for row in body)
    cells = tuple(tuple(row.get(column, zero) for column in columns) for row in by_column)
    return Step(block.name, block.kind, rows, columns, cells, tuple(row.span for row in body), block.span)


def _positional(
    block: StepBlock, following: StepBlock | None, rows: tuple[str, ...], ends: Labels
) -> tuple[tuple[str, ...], list[GridRow]]:
    width = len(block.rows[0].cells)
    for row in block.rows:
        if len(row.cells) != width:
            raise InputError(f"this row has {plural(len(row.cells), 'cell')}, but the first has {width}", row.span)
    if following is None:
        columns = ends.labels
    elif following.arrows:
        columns = ends.labels if block.kind != "event" else ()
    elif following.rows[0].label is not None:
        columns = tuple(row.label or "" for row in following.rows[1:])
        # Labelled rows may come in any order, while a positional column is a state's place in `states`.
        columns = ends.labels if block.kind != "event" and set(columns) == set(ends.labels) else columns
    elif block.kind == "transition" and width == len(ends.labels):
        columns = ends.labels
    else:
        columns = tuple(str(number) for number in range(1, width + 1))
    if not columns:
        raise InputError("a step before arrows needs labels on its columns", block.span)
    short = block.kind == "initial" and following is None and width < len(columns)
    if len(block.rows) != len(rows) or (width != len(columns) and not short):
        message = (
            f"this grid is {len(block.rows)} × {width}, but `{block.kind}` needs {len(rows)} × {len(columns)} here"
        )
        if (width, len(block.rows)) == (len(rows), len(columns)):
            message += "; it looks transposed (rows are where the animal comes from)"
        raise InputError(message, block.span)
    return columns, list(block.rows)


def _labelled(
    block: StepBlock, following: StepBlock | None, rows: tuple[str, ...], ends: Labels
) -> tuple[tuple[str, ...], list[GridRow]]:
    header, *body = block.rows
    if header.label:
        raise InputError("the first line of a labelled grid names its columns, as in `| A B dead`", header.span)
    columns = tuple(cell.text for cell in header.cells)
    named = [row.label or "" for row in body]
    if set(columns) == set(rows) != set(named) and (following is not None or set(named) <= set(ends.labels)):
        shapes = f"this grid is {len(body)} × {len(columns)}, but needs {len(rows)} rows ({listing(rows)})"
        if not set(named) & set(rows):
            raise InputError(f"{shapes}; it looks transposed (rows are where the animal comes from)", block.span)
    problems = Problems()
    _check_header(header, ends if following is None else None, problems)
    if rows == ("",) and len(body) == 1:
        named = [""]
    missing = [label for label in rows if label not in named]
    for position, (label, row) in enumerate(zip(named, body, strict=True)):
        if label in named[:position]:
            problems.add(f"the row `{label}` is listed twice", row.span)
        elif label not in rows and (missing or rows == ends.labels or rows == ("",)):
            hint = nearest(label, missing) or f"; the rows here are {listing(rows)}"
            problems.add(f"`{label}` is not a row of this step{hint}", row.span)
        elif len(row.cells) != len(columns):
            problems.add(f"this row has {plural(len(row.cells), 'cell')}, but the header has {len(columns)}", row.span)
    if missing and not problems.found:
        problems.add(
            f"this step has no row for {listing(label or 'the first capture' for label in missing)}", block.span
        )
    problems.check()
    return columns, [body[named.index(label)] for label in rows]


def _check_header(header: GridRow, ends: Labels | None, problems: Problems) -> None:
    """The columns of the last step of a kind are among `ends`; those of an earlier one can have any names."""
    columns = [cell.text for cell in header.cells]
    for position, cell in enumerate(header.cells):
        if cell.text in columns[:position]:
            problems.add(f"the column `{cell.text}` is listed twice", cell.span)
        elif ends is not None and cell.text not in ends.labels:
            hint = nearest(cell.text, ends.labels) or f"; the {ends.name} are {listing(ends.labels)}"
            problems.add(f"`{cell.text}` is not one of the {ends.name}{hint}", cell.span)


def _of_rates(step: Step) -> Step:
    """Square, with `*` all along the diagonal."""
    if not set(step.columns) <= set(step.rows):
        message = f"a `rates` step leads to the states that it starts from, but its rows are {listing(step.rows)}"
        raise InputError(f"{message} and its columns {listing(step.columns)}", step.span)
    zero, grid = Cell("zero", text="-", span=step.span), []
    for state, cells in zip(step.rows, step.cells, strict=True):
        by_column = dict(zip(step.columns, cells, strict=True))
        for column, cell in by_column.items():
            if column == state and cell.kind not in ("rest", "zero"):
                raise InputError(f"there is no rate of staying in `{state}`; the diagonal takes `*`", cell.span)
            if column != state and cell.kind == "rest":
                message = f"in a `rates` step `*` stands on the diagonal, so `{state}` to `{column}` needs a rate"
                raise InputError(message, cell.span)
        by_column[state] = Cell("rest", text="*", span=step.span)
        grid.append(by_column)
    columns = step.columns if len(step.columns) == len(step.rows) else step.rows
    return replace(
        step,
        columns=columns,
        cells=tuple(tuple(row.get(column, zero) for column in columns) for row in grid),
        rates=True,
    )


def _check_row(step: Step, row: int) -> None:
    """What can be told without data; compile/steps/row_checks.py tries the rows with expressions."""
    cells = step.cells[row]
    kinds = [cell.kind for cell in cells if cell.kind != "zero"]
    span = step.row_spans[row]
    name = f"the row `{step.rows[row]}`" if step.rows[row] else "this row"
    total = sum(float(cell.text) for cell in cells if cell.kind == "number")
    for cell in cells:
        if cell.kind == "code":
            raise InputError(f"`{cell.text}` is not a cell; an expression goes in parentheses", cell.span)
    if step.rates:
        return
    if kinds.count("rest") > 1:
        raise InputError(f"{name} has more than one `*`", span)
    if total > 1 + 1e-9:
        raise InputError(f"the fixed cells of {name} add up to {total:g}, which is more than 1", span)
    if set(kinds) <= {"number"} and total < 1 - 1e-9:
        raise InputError(f"{name} adds up to {total:g}, not 1; put a `*` in the cell that takes the rest", span)
