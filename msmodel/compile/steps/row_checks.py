"""Rows with expressions or fixed values must be probabilities that add to 1, whatever the parameters are.

That is proved from the expressions where it can be. Otherwise a point at which it fails is an error, and if none is
found the row is checked again at the estimates.
"""

from dataclasses import dataclass

import numpy as np

from msmodel.compile.context.bounds import PROBABILITY, Bounds, within
from msmodel.compile.context.columns import is_hidden
from msmodel.compile.context.evaluator import Evaluator
from msmodel.compile.context.frames import Frame
from msmodel.compile.steps.matrices import UsedRows, odds_parameter, step_cells, written_cells
from msmodel.errors import InputError, Problems
from msmodel.language import syntax as s
from msmodel.model.steps import Step
from msmodel.tape import ONE, UNKNOWN, Nodes, Program, Values, distinct
from msmodel.target.units import Watch

_SLACK, _SUM_SLACK = 1e-9, 1e-7
_MOST_CONTEXTS = 5000


def _trial_points(evaluator: Evaluator, barrier: int, safe: np.ndarray, count: int = 60) -> np.ndarray:
    """Mild points, then ones near the corners of the parameter space."""
    points = np.random.default_rng(0).normal(size=(count, len(safe))) * np.linspace(0.5, 8, count)[:, None]
    points[-2:] = [[-8], [8]]
    if safe.any():
        points = np.concatenate([safe[None], safe + points / 10, safe + points / 100, points])
    return points[np.isfinite(Program(evaluator.tape, barrier).values(points)[:, 0])]


def check_rows(
    evaluator: Evaluator, bounds: Bounds, steps: list[UsedRows], barrier: int, safe: np.ndarray
) -> list[Watch]:
    """Returns the watches of the rows that were neither proved nor refuted.

    `barrier` is finite at the points that an identity or log link allows, as it is at `safe`.
    """
    problems, watches = Problems(), []
    points = None
    for used in steps:
        doubtful = [row for row in used.rows if not _sound(evaluator, used.step, row)]
        if not doubtful:
            continue
        if used.step.rates:
            grids, _, grid_of = written_cells(evaluator, used.step, used.contexts)
        else:
            grids, grid_of = step_cells(evaluator, used.step, used.contexts)
        contexts = used.contexts.take(np.unique(grid_of, return_index=True)[1])
        for row in (_Row(evaluator, used.step, number, contexts, grids[:, number]) for number in doubtful):
            with problems.gather():
                row.require_values()
                if row.is_unconstrained or row.is_proved(bounds):
                    continue
                points = _trial_points(evaluator, barrier, safe) if points is None else points
                row.seek_counterexample(points)
                watches.append(row.watch())
    problems.check()
    return watches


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
    cells: Nodes  # contexts × columns

    @property
    def name(self) -> str:
        return f"the row `{self.step.rows[self.row]}`" if self.step.rows[self.row] else "this row"

    def where(self, context: int) -> str:
        level = self.evaluator.variables.level
        shown = [f"{k} {level(k, v[context])}" for k, v in self.contexts.columns.items() if not is_hidden(k)]
        return " at " + ", ".join(shown) if shown else ""

    @property
    def is_unconstrained(self) -> bool:
        return self.step.unconstrained and any(cell.kind == "rest" for cell in self.step.cells[self.row])

    def require_values(self) -> None:
        if (unknown := (self.cells == UNKNOWN).any(axis=1)).any():
            message = f"a cell of {self.name} has no value{self.where(int(np.argmax(unknown)))}"
            raise InputError(message, self.step.row_spans[self.row])

    def is_proved(self, bounds: Bounds) -> bool:
        """Whether no cell can be negative, and probabilities add up to 1, or with a `*` to at most 1."""
        written, span = self.step.cells[self.row], self.step.row_spans[self.row]
        expressions = [cell.expr for cell in written if cell.expr is not None]
        if self.step.rates:
            return all(bounds.of(expr)[0] >= 0 for expr in expressions)
        has_rest = any(cell.kind == "rest" for cell in written)
        shares_the_rest = has_rest and len(expressions) > 1 and any(odds_parameter(self.evaluator, c) for c in written)
        numbers = self.evaluator.tape.numbers(self.cells[self.evaluator.tape.is_constant(self.cells)])
        if shares_the_rest or not expressions or not ((numbers >= 0) & (numbers <= 1)).all():
            return False
        left: s.Expr = s.Number(1.0, span=span)
        for expr in expressions:
            left = s.Call("-", (left, expr), span=span)
        wanted = PROBABILITY if has_rest else (0.0, 0.0)
        return all(bounds.of(expr)[0] >= 0 for expr in expressions) and within(bounds.of(left), wanted)

    def watch(self) -> Watch:
        tape, span = self.evaluator.tape, self.step.row_spans[self.row]
        if self.step.rates:
            message = f"at the estimates, {self.name} has a rate below 0, so the fit is not valid"
            return Watch(np.unique(self.cells), -_SLACK, np.inf, message, "cell", span)
        gaps = tape.subtract(ONE, tape.dot(self.cells, ONE))
        nodes = np.unique(np.concatenate([self.cells.ravel(), gaps, tape.multiply(gaps, tape.minus_one)]))
        message = (
            f"at the estimates, {self.name} is not a set of probabilities that add up to 1, so the fit is not valid"
        )
        return Watch(nodes, -_SUM_SLACK, 1 + _SUM_SLACK, message, "cell", span)

    def seek_counterexample(self, points: np.ndarray) -> None:
        cells, span = self.cells, self.step.row_spans[self.row]
        chosen = distinct(cells)[0]
        chosen = chosen[:: 1 + len(chosen) // _MOST_CONTEXTS]
        values = Values(self.evaluator.tape, cells[chosen])(points)
        if self.step.rates:
            self._check_rates(values, chosen)
            return
        outside = (values < -_SLACK) | (values > 1 + _SLACK)
        outside |= np.isnan(values).all(axis=0)  # at some points only, that is an overflow
        if outside.any():
            raise self._out_of_range(values, outside, self.evaluator.tape.is_free(cells[chosen]), chosen)
        for point, context in np.argwhere(abs(values.sum(axis=2) - 1) > _SUM_SLACK)[:1].tolist():
            total = f"it can be {values[point, context].sum():.4g}{self.where(chosen[context])}"
            raise InputError(
                f"{self.name} does not add up to 1 ({total}); put a `*` in the cell that takes the rest", span
            )

    def _check_rates(self, values: np.ndarray, chosen: np.ndarray) -> None:
        wrong = (values < -_SLACK) | ~np.isfinite(values).any(axis=0)
        for point, context, column in np.argwhere(wrong)[:1].tolist():
            cell, value = self.step.cells[self.row][column], values[point, context, column]
            message = f"in {self.name}, the cell `{cell.text}` can be {value:.4g}{self.where(chosen[context])}"
            advice = "`exp(...)` keeps it above 0, and a line such as `share ~ uniform(0, 1)` gives a name its range"
            raise InputError(f"{message}, which is not a rate; {advice}", cell.span)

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
