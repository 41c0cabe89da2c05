"""Rows with expressions or fixed values must be probabilities that add to 1, whatever the parameters are."""

from dataclasses import dataclass

import numpy as np

from msmodel.compile.context.columns import is_hidden
from msmodel.compile.context.evaluator import Evaluator
from msmodel.compile.context.frames import Frame
from msmodel.compile.steps.matrices import UsedRows, odds_parameter, step_cells, written_cells
from msmodel.errors import InputError, Problems
from msmodel.model.steps import Step
from msmodel.tape import UNKNOWN, Nodes, Program, Values, distinct

_SLACK = 1e-9
_MOST_CONTEXTS = 5000


def trial_points(size: int, count: int = 60) -> np.ndarray:
    """Mild points, then ones near the corners of the parameter space."""
    random = np.random.default_rng(0)
    points = random.normal(size=(count, size)) * np.linspace(0.5, 8, count)[:, None]
    points[-2:] = [[-8], [8]]
    return points


def check_rows(evaluator: Evaluator, steps: list[UsedRows], barrier: int, safe: np.ndarray) -> None:
    """`barrier` is finite at the points that an identity or log link allows, as it is at `safe`."""
    problems = Problems()
    points = None
    for used in steps:
        doubtful = [row for row in used.rows if not _sound(evaluator, used.step, row)]
        if not doubtful:
            continue
        if points is None:
            points = trial_points(evaluator.tape.inputs)
            if safe.any():
                points = np.concatenate([safe[None], safe + points / 10, safe + points / 100, points])
            points = points[np.isfinite(Program(evaluator.tape, barrier).values(points)[:, 0])]
        if used.step.rates:
            grids, _, grid_of = written_cells(evaluator, used.step, used.contexts)
        else:
            grids, grid_of = step_cells(evaluator, used.step, used.contexts)
        contexts = used.contexts.take(np.unique(grid_of, return_index=True)[1])
        for row in doubtful:
            with problems.gather():
                _Row(evaluator, used.step, row, contexts).check(grids[:, row], points)
    problems.check()


def _sound(evaluator: Evaluator, step: Step, row: int) -> bool:
    """Numbers and unfixed logits beside a `*` cannot go wrong, nor can rates that are numbers or parameters."""
    cells = [step.cells[row][column] for column in step.filled(row)]
    if step.rates:
        return all(cell.kind in ("rest", "number") or evaluator.scope.bare_parameter(cell) for cell in cells)
    regressions = [odds_parameter(evaluator, cell) for cell in cells if cell.kind not in ("rest", "number")]
    if any(r is None or (evaluator.scope.fixes(r.parameter) and len(cells) > 2) for r in regressions):
        return False
    return not regressions or any(cell.kind == "rest" for cell in cells)


@dataclass(frozen=True)
class _Row:
    evaluator: Evaluator
    step: Step
    row: int
    contexts: Frame

    @property
    def name(self) -> str:
        return f"the row `{self.step.rows[self.row]}`" if self.step.rows[self.row] else "this row"

    def where(self, context: int) -> str:
        level = self.evaluator.variables.level
        shown = [f"{k} {level(k, v[context])}" for k, v in self.contexts.columns.items() if not is_hidden(k)]
        return " at " + ", ".join(shown) if shown else ""

    def check(self, cells: Nodes, points: np.ndarray) -> None:
        span = self.step.row_spans[self.row]
        if (unknown := (cells == UNKNOWN).any(axis=1)).any():
            raise InputError(f"a cell of {self.name} has no value{self.where(int(np.argmax(unknown)))}", span)
        if self.step.unconstrained and any(cell.kind == "rest" for cell in self.step.cells[self.row]):
            return
        chosen = distinct(cells)[0]
        chosen = chosen[:: 1 + len(chosen) // _MOST_CONTEXTS]
        values = Values(self.evaluator.tape, cells[chosen])(points)
        if self.step.rates:
            self._check_rates(values, chosen)
            return
        outside = (values < -_SLACK) | (values > 1 + _SLACK)
        outside[:5] |= np.isnan(values[:5])
        if outside.any():
            raise self._out_of_range(values, outside, self.evaluator.tape.is_free(cells[chosen]), chosen)
        for point, context in np.argwhere(abs(values.sum(axis=2) - 1) > 1e-7)[:1].tolist():
            total = f"it can be {values[point, context].sum():.4g}{self.where(chosen[context])}"
            raise InputError(
                f"{self.name} does not add up to 1 ({total}); put a `*` in the cell that takes the rest", span
            )

    def _check_rates(self, values: np.ndarray, chosen: np.ndarray) -> None:
        wrong = (values < -_SLACK) | ~np.isfinite(values).any(axis=0)
        for point, context, column in np.argwhere(wrong)[:1].tolist():
            cell, value = self.step.cells[self.row][column], values[point, context, column]
            message = f"in {self.name}, the cell `{cell.text}` can be {value:.4g}{self.where(chosen[context])}"
            raise InputError(f"{message}, which is not a rate; `exp(...)` keeps it above 0", cell.span)

    def _out_of_range(
        self, values: np.ndarray, outside: np.ndarray, free: np.ndarray, chosen: np.ndarray
    ) -> InputError:
        """The arrays are points × contexts × cells. It is the sum's fault if `*` goes below 0 and no cell above 1."""
        written, span = self.step.cells[self.row], self.step.row_spans[self.row]
        is_rest = np.array([cell.kind == "rest" for cell in written])
        in_cells = outside & ~is_rest
        for _, context, column in np.argwhere(in_cells & np.isnan(values).all(axis=0))[:1].tolist():
            message = f"in {self.name}, the cell `{written[column].text}` is not a number{self.where(chosen[context])}"
            return InputError(f"{message}; if it is 0 / 0, divide by `max(..., 1e-300)` instead", written[column].span)
        if (
            (outside & is_rest).any()
            and not (in_cells & (values > 0)).any()
            and not (in_cells & ~outside[..., is_rest]).any()
        ):
            point, context, _ = np.argwhere(outside & is_rest)[0]
            fixed, where = values[point, context, ~free[context] & ~is_rest].sum(), self.where(chosen[context])
            if fixed > 1:
                return InputError(
                    f"the fixed cells of {self.name} add up to {fixed:g}{where}, which is more than 1", span
                )
            return InputError(
                f"the cells of {self.name} can add up to more than 1{where}, leaving `*` below 0; only bare"
                " parameters on the logit scale, with a `dirichlet` or `coef` prior if any, share a row safely",
                span,
            )
        point, context, column = np.argwhere(in_cells if in_cells.any() else outside)[0]
        verb = "can be" if free[context, column] else "is"
        message = f"in {self.name}, the cell `{written[column].text}` {verb} {values[point, context, column]:.4g}"
        return InputError(f"{message}{self.where(chosen[context])}, which is not a probability", written[column].span)
