"""The steps of a part, multiplied out by sympy.

With the steps `survival { phi *; - * }` and `detection { * p; * - }`:

    transition = [[phi, 1 - phi], [0, 1]]      event = [[1 - p, p], [1, 0]]      first event = [[0, 1], [0, 0]]

The last is each row of `event` over its chance of a sighting, in which p cancels. Symbols are made directly from the
syntax tree, so no text is ever parsed by sympy.
"""

import functools
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import sympy

from msmodel.compile.context import columns as c
from msmodel.compile.context.dependencies import Scope
from msmodel.errors import InputError
from msmodel.language import syntax as s
from msmodel.language.unparse import expr_text
from msmodel.model.parts import Part
from msmodel.model.steps import Step

_HIGHEST_POWER = 10  # a higher one stays a function, which sympy will not try to multiply out


@dataclass(frozen=True)
class Place:
    """A cell of a grid."""

    step: Step
    row: int
    column: int

    @property
    def cell(self) -> s.Cell:
        return self.step.cells[self.row][self.column]


@dataclass(frozen=True)
class Leaf:
    """What a symbol stands for: a name, selector, lag or reduction, as one cell has it."""

    expr: s.Expr
    place: Place
    states: tuple[str, ...]  # those of the cell's row and column on which its value depends

    @property
    def text(self) -> str:
        return expr_text(self.expr)


class Matrices:
    def __init__(self, scope: Scope, part: Part) -> None:
        for step in (step for step in part.steps if step.rates):
            message = "a `rates` step is a matrix exponential, which `code` and `--symbolic` cannot write out"
            raise InputError(message, step.span)
        self.scope, self.part = scope, part
        self.leaves: dict[Any, Leaf] = {}
        self._symbols: dict[tuple[object, ...], Any] = {}

    @functools.cached_property
    def products(self) -> dict[str, Any]:
        """By kind of step, for the kinds that the part has."""
        chains = {kind: self.part.chain(kind) for kind in ("initial", "transition", "event")}
        return {
            kind: functools.reduce(sympy.Matrix.multiply, map(self._grid, steps))
            for kind, steps in chains.items()
            if steps
        }

    @functools.cached_property
    def first_event(self) -> Any:
        """Each state's events, given that it was seen. A written 0 that rules this out is taken as a limit."""
        event, small = self.products["event"], sympy.Dummy()
        nearly = functools.reduce(sympy.Matrix.multiply, (self._grid(step, small) for step in self.part.chain("event")))
        given = sympy.zeros(*event.shape)
        for row in range(event.rows):
            sightings = event[row, 1:] if any(cell != 0 for cell in event[row, 1:]) else nearly[row, 1:]
            for column, cell in enumerate(sightings, 1):
                if cell != 0:
                    given[row, column] = sympy.factor(cell / sympy.Add(*sightings)).xreplace({small: sympy.S.Zero})
        return given

    def _grid(self, step: Step, zero: Any = 0) -> Any:
        grid = sympy.zeros(len(step.rows), len(step.columns))
        for row, cells in enumerate(step.cells):
            for column, cell in enumerate(cells):
                if cell.expr is not None:
                    value = self._expression(cell.expr, Place(step, row, column))
                    grid[row, column] = zero if value == 0 else value
            rest = 1 - sympy.Add(*grid[row, :])
            for column, cell in enumerate(cells):
                if cell.kind == "rest":
                    grid[row, column] = rest
        return grid

    def _expression(self, expr: s.Expr, place: Place) -> Any:
        if isinstance(expr, s.Number):
            return number(expr.value)
        if not isinstance(expr, s.Call):
            return self.symbol(expr, place)
        x, *more = (self._expression(argument, place) for argument in expr.arguments)
        match expr.function:
            case "neg":
                return -x
            case "+":
                return x + more[0]
            case "-":
                return x - more[0]
            case "*":
                return x * more[0]
            case "/":
                return x / more[0]
            case "^" if not (more[0].is_number and (x.is_number or abs(more[0]) > _HIGHEST_POWER)):
                return x ** more[0]
        return sympy.Function("pow" if expr.function == "^" else expr.function)(x, *more)

    def symbol(self, expr: s.Expr, place: Place) -> Any:
        """One for all the cells in which the value is sure to be the same."""
        step, name = place.step, self.scope.bare_parameter(place.cell)
        needs = self.scope.cell_needs(place.cell) if name else self.scope.needs(expr)
        by_row, by_column = bool(needs & {"from", c.ROW}), bool(needs & {"to", c.COLUMN})
        if name in self.scope.shared:  # its value depends on the rest of its row
            places = self.scope.places(name)
            by_row |= len({(id(cell), row) for cell, row, _ in places}) > 1
        row, column = step.rows[place.row], step.columns[place.column]
        states = (*([row] if by_row and row else []), *([column] if by_column else []))
        by_step = name in self.scope.shared or bool(needs & {c.STEP, c.ROW, c.COLUMN})
        key = (expr, step.kind, states, id(step) if by_step else None)
        if key not in self._symbols:
            self._symbols[key] = sympy.Dummy(f"{len(self._symbols):06}")  # sympy sorts factors by name
            self.leaves[self._symbols[key]] = Leaf(expr, place, states)
        return self._symbols[key]

    def leaves_of(self, matrix: Any) -> dict[Any, Leaf]:
        used = matrix.free_symbols
        return {symbol: leaf for symbol, leaf in self.leaves.items() if symbol in used}


def number(value: float) -> Any:
    """As written, so that 0.3 + 0.7 is 1."""
    fraction = Fraction(repr(float(value)))
    return sympy.Rational(fraction.numerator, fraction.denominator)
