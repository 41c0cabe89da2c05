"""The cells of one step on the tape, in each of some contexts."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from msmodel import limits
from msmodel.compile.context.columns import COLUMN, ROW, STEP
from msmodel.compile.context.dependencies import Scope
from msmodel.compile.context.evaluator import Evaluator
from msmodel.compile.context.frames import Frame, match
from msmodel.compile.context.used_cells import UsedCells
from msmodel.compile.parameters.placed import FREE, Placed
from msmodel.compile.parameters.regression import Regression
from msmodel.language.syntax import Cell, Name
from msmodel.model.steps import Step
from msmodel.tape import ONE, UNKNOWN, ZERO, Nodes, Tape, distinct, matrix_exponential, matrix_product, shares

_MOST_KEPT = 2000  # contexts; the grids of fewer are remembered, since the likelihood and the labels both need them


@dataclass(frozen=True)
class UsedRows:
    """A step, contexts in which it applies, and the rows of its grid that matter there."""

    step: Step
    contexts: Frame
    rows: list[int]
    cancels: bool = False  # it is detection at first capture, which has cells only because a phrase counts them


def cell_frames(
    scope: Scope, step: Step, contexts: Frame, rows: list[int], wide: bool = False
) -> Iterator[tuple[Cell, np.ndarray, Frame, np.ndarray]]:
    """For each distinct cell of these rows: its places, its contexts × places, and each context's among them."""
    places: dict[Cell, list[tuple[int, int]]] = {}
    for row in rows:
        for column, cell in enumerate(step.cells[row]):
            if cell.expr is not None:
                places.setdefault(cell, []).append((row, column))
    labels = {label: place for place, label in enumerate(scope.variables.labels["from"])}
    for cell, found in places.items():
        distinct_contexts, inverse = contexts.distinct(scope.cell_needs(cell, wide))
        at = np.array(found)
        columns: dict[str, Any] = {
            "from": [labels[step.rows[row]] for row, _ in found],
            "to": [labels[step.columns[column]] for _, column in found],
            ROW: at[:, 0] + 1,
            COLUMN: at[:, 1] + 1,
            STEP: [scope.step_number(step)] * len(found),
        }
        frame = distinct_contexts.take(np.repeat(np.arange(distinct_contexts.size), len(found)))
        yield (
            cell,
            at,
            frame.assign({name: np.tile(values, distinct_contexts.size) for name, values in columns.items()}),
            inverse,
        )


def odds_parameter(evaluator: Evaluator, cell: Cell) -> Regression | None:
    """The parameter of a bare cell, if it goes through the multinomial logit."""
    placed = evaluator.parameters.get(evaluator.scope.bare_parameter(cell))
    placed = placed.own if isinstance(placed, InRow) else placed
    return (
        placed
        if isinstance(placed, Regression) and placed.link == "logit" and not placed.parameter.shared_over
        else None
    )


def step_cells(evaluator: Evaluator, step: Step, contexts: Frame) -> tuple[Nodes, np.ndarray]:
    """The distinct grids (grid × row × column), and the grid of each context."""
    contexts, grid_of = contexts.distinct(evaluator.scope.step_needs(step))
    key = (
        evaluator.scope.step_number(step),
        *contexts.columns,
        contexts.size,
        contexts.matrix(contexts.columns).tobytes(),
    )
    if key not in evaluator.grids:
        found = _step_cells(evaluator, step, contexts)
        if contexts.size > _MOST_KEPT:
            return found[0], found[1][grid_of]
        evaluator.grids[key] = found
    grids, same = evaluator.grids[key]
    return grids, same[grid_of]


def _step_cells(evaluator: Evaluator, step: Step, contexts: Frame) -> tuple[Nodes, np.ndarray]:
    grids, logits, same = written_cells(evaluator, step, contexts)
    if not step.rates:
        _finish_rows(evaluator.tape, step, grids, logits)
        return grids, same
    intervals = evaluator.nodes(Name("interval", span=step.span), contexts)
    firsts, together = distinct(np.column_stack([same, intervals]))
    return after_time(evaluator.tape, step, grids[same[firsts]], intervals[firsts]), together


def after_time(tape: Tape, step: Step, rates: Nodes, times: Nodes) -> Nodes:
    """The probabilities that the grids of a `rates` step give over these times."""
    return matrix_exponential(tape, rates[:, :, step.diagonal], times)[:, :, np.argsort(step.diagonal)]


def written_cells(evaluator: Evaluator, step: Step, contexts: Frame) -> tuple[Nodes, np.ndarray, np.ndarray]:
    """The distinct grids with ZERO for `*`, which of their cells are logits, and the grid of each context."""
    written: dict[tuple[int, int], _Written] = {}
    for cell, at, frame, inverse in cell_frames(evaluator.scope, step, contexts, list(range(len(step.rows)))):
        nodes, is_logit = (array.reshape(-1, len(at)) for array in _as_written(evaluator, step, cell, frame))
        for number, (row, column) in enumerate(at.tolist()):
            written[row, column] = _Written(nodes[inverse, number], is_logit[inverse, number])
    columns = [array for cell in written.values() for array in cell]
    firsts, same = distinct(np.column_stack([np.zeros(contexts.size, np.int32), *columns]))
    shape = (len(firsts), len(step.rows), len(step.columns))
    limits.CELLS.check(math.prod(shape), step.span)
    grids, logits = np.zeros(shape, np.int32), np.zeros(shape, bool)
    for (row, column), cell_nodes in written.items():
        grids[:, row, column], logits[:, row, column] = cell_nodes.nodes[firsts], cell_nodes.is_logit[firsts]
    return grids, logits, same


class _Written(NamedTuple):
    """A cell in each context: its value, or for a free logit its linear predictor."""

    nodes: Nodes
    is_logit: np.ndarray


def _as_written(evaluator: Evaluator, step: Step, cell: Cell, frame: Frame) -> _Written:
    assert cell.expr is not None
    if not step.rates and (regression := odds_parameter(evaluator, cell)):
        needed, among = frame.distinct(evaluator.scope.own_needs(regression.parameter))
        nodes = regression.fixed(evaluator, needed)
        free = nodes == FREE
        nodes[free] = regression.etas(evaluator, needed.take(free))
        return _Written(nodes[among], free[among])
    placed = evaluator.parameters.get(evaluator.scope.bare_parameter(cell))
    nodes = placed.own.own_values(evaluator, frame) if isinstance(placed, InRow) else evaluator.nodes(cell.expr, frame)
    return _Written(nodes, np.zeros(frame.size, bool))


def _finish_rows(tape: Tape, step: Step, grids: Nodes, logits: np.ndarray) -> None:
    """Fills in the logits and the `*` of every row. Rows of one shape are finished together."""
    shapes: dict[tuple[int, int], list[tuple[int, list[int], list[int]]]] = {}
    for row, cells in enumerate(step.cells):
        rest = [column for column, cell in enumerate(cells) if cell.kind == "rest"]
        filled = [column for column in step.filled(row) if column not in rest]
        shapes.setdefault((len(filled), len(rest)), []).append((row, filled, rest))
    for (width, has_rest), members in shapes.items():
        rows, columns, rests = (
            np.array(part, dtype=int).reshape(len(members), -1) for part in zip(*members, strict=True)
        )
        if width:
            cells_here, is_odds = (array[:, rows, columns].reshape(-1, width) for array in (grids, logits))
            values, left = _finish_row(tape, cells_here, is_odds, bool(has_rest))
            grids[:, rows, columns], grids[:, rows, rests] = (
                values.reshape(len(grids), *columns.shape),
                left.reshape(len(grids), *rests.shape),
            )
        else:
            grids[:, rows, rests] = ONE


def _finish_row(tape: Tape, cells: Nodes, is_odds: np.ndarray, has_rest: bool) -> tuple[Nodes, Nodes]:
    """Free logits share, with `*`, what the fixed cells leave."""
    etas, values = np.where(is_odds, cells, ZERO), np.where(is_odds, ZERO, cells)
    if not has_rest:
        return np.where(is_odds, shares(tape, etas[..., None])[0][..., 0], values), cells[:, :0]
    varies = tape.is_free(values)
    left = tape.subtract(ONE, tape.dot(np.where(varies, ZERO, values), ONE))
    left = np.where(abs(tape.numbers(left)) < 1e-12, ZERO, left)
    if is_odds.any():
        parts, reference = shares(tape, etas, is_odds)
        cells = np.where(is_odds, tape.multiply(parts, left[:, None]), values)
        left = tape.multiply(reference, left)
    if varies.any():
        left = tape.subtract(left, tape.dot(np.where(varies, values, ZERO), ONE))
    return cells, left[:, None]


class InRow:
    """A parameter that shares a row: outside the grid, its name means the probability in its cell."""

    def __init__(self, placed: Placed) -> None:
        self.own = placed

    def values(self, evaluator: Evaluator, frame: Frame) -> Nodes:
        nodes = np.full(frame.size, UNKNOWN, np.int32)
        labels = {label: place for place, label in enumerate(evaluator.variables.labels["from"])}
        cells_of = itertools.groupby(evaluator.scope.places(self.own.name), key=lambda place: id(place[0]))
        # Of the cells that a row of the frame could mean, it means the first.
        for in_step in reversed([list(in_step) for _, in_step in cells_of]):
            step, places = in_step[0][0], [(row, column) for _, row, column in in_step]
            sides = {
                STEP: np.full(len(places), evaluator.scope.step_number(step)),
                "from": np.array([labels[step.rows[row]] for row, _ in places]),
                "to": np.array([labels[step.columns[column]] for _, column in places]),
            }
            given = [side for side in sides if side in frame]
            cells = Frame(sides).matrix(given)
            firsts, _ = distinct(cells)
            found = match(frame.matrix(given), cells[firsts])
            rows, columns = np.array(places)[firsts[found[found >= 0]]].T
            grids, grid_of = step_cells(evaluator, step, frame)
            nodes[found >= 0] = grids[grid_of[found >= 0], rows, columns]
        return nodes


def visit_step(used_cells: UsedCells, used: UsedRows) -> None:
    scope, contexts = used_cells.scope, used.contexts
    for cell, at, frame, inverse in cell_frames(scope, used.step, contexts, used.rows, wide=True):
        assert cell.expr is not None
        if scope.bare_parameter(cell) in scope.shared:
            # Its value also depends on whatever the rest of its row does.
            frame = frame.take((inverse[:, None] * len(at) + np.arange(len(at))).ravel())
            frame = frame.assign(contexts.take(np.repeat(np.arange(contexts.size), len(at))).columns)
        used_cells.visit(cell.expr, frame)
        if used.step.kind != "initial":
            used_cells.note_occasions(cell.expr, contexts)


def multiply_steps(evaluator: Evaluator, steps: list[Step], contexts: Frame) -> tuple[Nodes, np.ndarray]:
    """The distinct products of some steps, and the product of each context."""
    product, product_of = step_cells(evaluator, steps[0], contexts)
    for step in steps[1:]:
        grids, grid_of = step_cells(evaluator, step, contexts)
        firsts, together = distinct(np.column_stack([product_of, grid_of]))
        product, product_of = (
            matrix_product(evaluator.tape, product[product_of[firsts]], grids[grid_of[firsts]]),
            together,
        )
    return product, product_of
