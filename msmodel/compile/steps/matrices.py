"""The cells of one step on the tape, in each of some contexts."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from msmodel import limits
from msmodel.compile.context.columns import COLUMN, ROW, STEP
from msmodel.compile.context.dependencies import Scope
from msmodel.compile.context.evaluator import Evaluator
from msmodel.compile.context.frames import Frame, match
from msmodel.compile.context.used_cells import UsedCells
from msmodel.compile.parameters.placed import FREE, Placed
from msmodel.compile.parameters.regression import Regression
from msmodel.language.syntax import Cell
from msmodel.model.steps import Step
from msmodel.tape import ONE, SUM, UNKNOWN, ZERO, Nodes, Tape, distinct, shares

_MOST_KEPT = 2000  # contexts; the grids of fewer are remembered, since the likelihood and the labels both need them


@dataclass(frozen=True)
class UsedRows:
    """A step, contexts in which it applies, and the rows of its grid that matter there."""

    step: Step
    contexts: Frame
    rows: list[int]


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
    # Each place gets its value, or for a free logit, minus one minus the node of its linear predictor.
    written: dict[tuple[int, int], Nodes] = {}
    for cell, at, frame, inverse in cell_frames(evaluator.scope, step, contexts, list(range(len(step.rows)))):
        assert cell.expr is not None
        placed = evaluator.parameters.get(evaluator.scope.bare_parameter(cell))
        if regression := odds_parameter(evaluator, cell):
            needed, among = frame.distinct(evaluator.scope.own_needs(regression.parameter))
            nodes = regression.fixed(evaluator, needed)
            free = nodes == FREE
            nodes[free] = -1 - regression.etas(evaluator, needed.take(free))
            nodes = nodes[among]
        elif isinstance(placed, InRow):
            nodes = placed.own.own_values(evaluator, frame)
        else:
            nodes = evaluator.nodes(cell.expr, frame)
        nodes = nodes.reshape(-1, len(at))
        written |= {(row, column): nodes[inverse, place] for place, (row, column) in enumerate(at.tolist())}
    firsts, same = distinct(np.column_stack([np.zeros(contexts.size, np.int32), *written.values()]))
    limits.CELLS.check(len(firsts) * len(step.rows) * len(step.columns), step.span)
    grids = np.zeros((len(firsts), len(step.rows), len(step.columns)), np.int32)
    for (row, column), nodes in written.items():
        grids[:, row, column] = nodes[firsts]
    _finish_rows(evaluator.tape, step, grids)
    return grids, same


def _finish_rows(tape: Tape, step: Step, grids: Nodes) -> None:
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
            values, left = _finish_row(tape, grids[:, rows, columns].reshape(-1, width), bool(has_rest))
            grids[:, rows, columns], grids[:, rows, rests] = (
                values.reshape(len(grids), *columns.shape),
                left.reshape(len(grids), *rests.shape),
            )
        else:
            grids[:, rows, rests] = ONE


def _finish_row(tape: Tape, cells: Nodes, has_rest: bool) -> tuple[Nodes, Nodes]:
    """Free logits share, with `*`, what the fixed cells leave."""
    is_odds = cells < 0
    etas, values = np.where(is_odds, -1 - cells, ZERO), np.where(is_odds, ZERO, cells)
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


def matrix_product(tape: Tape, left: Nodes, right: Nodes) -> Nodes:
    """Over the places that are non-zero in some context."""
    count, rows, columns = len(left), left.shape[1], right.shape[2]
    i, j, k = np.nonzero((left.max(axis=0) > 0)[:, None, :] & (right.max(axis=0) > 0).T[None, :, :])
    limits.CELLS.check(count * max(len(i), rows * columns), None)
    sizes = np.bincount(i * columns + j, minlength=rows * columns)
    bounds = np.concatenate([[0], np.cumsum(np.tile(sizes, count))])
    return tape.ragged(SUM, bounds, left[:, i, k], right[:, k, j]).reshape(count, rows, columns)
