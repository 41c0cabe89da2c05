"""Rows with expressions or fixed values must be probabilities that add to 1, whatever the parameters are."""

import numpy as np

from msmodel.compile.context.evaluator import Evaluator
from msmodel.compile.context.frames import Frame
from msmodel.compile.likelihood.step_matrices import odds_parameter, step_cells
from msmodel.compile.tape import UNKNOWN, Nodes, Program, Values, distinct
from msmodel.errors import InputError, Problems
from msmodel.model.steps import Step

_SLACK = 1e-9
_MOST_CONTEXTS = 5000


def trial_points(size: int, count: int = 60) -> np.ndarray:
    """Mild points, then ones near the corners of the parameter space."""
    random = np.random.default_rng(0)
    points = random.normal(size=(count, size)) * np.linspace(0.5, 8, count)[:, None]
    points[-2:] = [[-8], [8]]
    return points


def check_rows(
    evaluator: Evaluator, existing: list[tuple[Step, Frame, list[int]]], barrier: int, safe: np.ndarray
) -> None:
    """`barrier` is finite at the points that an identity or log link allows, as it is at `safe`."""
    problems = Problems()
    points = None
    for step, contexts, rows in existing:
        doubtful = [row for row in rows if not _sound(evaluator, step, row)]
        if not doubtful:
            continue
        if points is None:
            points = trial_points(evaluator.tape.inputs)
            points = (
                np.concatenate([safe[None], safe + points / 10, safe + points / 100, points]) if safe.any() else points
            )
            points = points[np.isfinite(Program(evaluator.tape, barrier, gradient=False).values(points)[:, 0])]
        grids, grid_of = step_cells(evaluator, step, contexts)
        for row in doubtful:
            with problems.gather():
                _check_row(
                    evaluator, step, row, grids[:, row], points, contexts.take(np.unique(grid_of, return_index=True)[1])
                )
    problems.check()


def _sound(evaluator: Evaluator, step: Step, row: int) -> bool:
    """Numbers and unfixed logits beside a `*` cannot go wrong."""
    cells = [step.cells[row][column] for column in step.filled(row)]
    regressions = [odds_parameter(evaluator, cell) for cell in cells if cell.kind not in ("rest", "number")]
    if any(r is None or (evaluator.scope.fixes(r.parameter) and len(cells) > 2) for r in regressions):
        return False
    return not regressions or any(cell.kind == "rest" for cell in cells)


def _check_row(evaluator: Evaluator, step: Step, row: int, cells: Nodes, points: np.ndarray, contexts: Frame) -> None:
    tape, span = evaluator.tape, step.row_spans[row]
    name = f"the row `{step.rows[row]}`" if step.rows[row] else "this row"

    def where(context: int) -> str:
        shown = {k: v[context] for k, v in contexts.columns.items() if not k.startswith("@")}
        return " at " + ", ".join(f"{k} {evaluator.variables.level(k, v)}" for k, v in shown.items()) if shown else ""

    if (cells == UNKNOWN).any():
        raise InputError(f"a cell of {name} has no value{where(int(np.argmax((cells == UNKNOWN).any(axis=1))))}", span)
    chosen = distinct(cells)[0]
    chosen = chosen[:: 1 + len(chosen) // _MOST_CONTEXTS]
    values = Values(tape, cells[chosen])(points)
    is_rest = np.array([cell.kind == "rest" for cell in step.cells[row]])
    outside = (values < -_SLACK) | (values > 1 + _SLACK)
    outside[:5] |= np.isnan(values[:5])
    if outside.any():
        own = outside & ~is_rest
        if (outside & is_rest).any() and not (own & (values > 0)).any() and not (own & ~outside[..., is_rest]).any():
            point, context, _ = np.argwhere(outside & is_rest)[0]
            free = tape.is_free(cells[chosen[context]])
            fixed = values[point, context, ~free & ~is_rest].sum()
            if fixed > 1:
                raise InputError(
                    f"the fixed cells of {name} add up to {fixed:g}{where(chosen[context])}, which is more than 1", span
                )
            raise InputError(
                f"the cells of {name} can add up to more than 1{where(chosen[context])}, leaving `*` below 0; only bare"
                " parameters on the logit scale, with a `dirichlet` or `coef` prior if any, share a row safely",
                span,
            )
        point, context, column = np.argwhere(own if own.any() else outside)[0]
        verb = "can be" if tape.is_free(cells[chosen[context], column]) else "is"
        message = f"in {name}, the cell `{step.cells[row][column].text}` {verb} {values[point, context, column]:.4g}"
        raise InputError(f"{message}{where(chosen[context])}, which is not a probability", step.cells[row][column].span)
    for point, context in np.argwhere(abs(values.sum(axis=2) - 1) > 1e-7)[:1].tolist():
        total = f"it can be {values[point, context].sum():.4g}{where(chosen[context])}"
        raise InputError(f"{name} does not add up to 1 ({total}); put a `*` in the cell that takes the rest", span)
