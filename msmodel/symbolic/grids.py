"""A matrix that sympy derived, as a Python function."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from msmodel.compile.context import columns as c
from msmodel.compile.parameters.placed import Placed
from msmodel.language import syntax as s
from msmodel.symbolic.expressions import Known, Translator
from msmodel.symbolic.matrices import Leaf, Matrices, Place
from msmodel.symbolic.parameters import gives_odds
from msmodel.symbolic.printing import as_text
from msmodel.symbolic.source import WIDTH, comment, literal, refusal


@dataclass(frozen=True)
class Grid:
    name: str
    needs: list[str]
    text: str


class Grids:
    def __init__(self, translator: Translator, matrices: Matrices, placed: Mapping[str, Placed]) -> None:
        self.translator, self.matrices, self.placed, self.scope = translator, matrices, placed, translator.scope

    def function(self, name: str, matrix: Any, rows: Sequence[str], columns: Sequence[str]) -> Grid:
        leaves = self.matrices.leaves_of(matrix)
        needs = sorted(frozenset().union(*map(self._needs, leaves.values())) - c.CELL_VARIABLES)
        known = self.translator.known(needs)
        names, lines = {}, []
        for symbol, leaf in leaves.items():
            if self.scope.bare_parameter(leaf.place.cell) in self.scope.shared:
                names[symbol] = self._local(symbol)
                lines.append(self._shared_row(leaf.place, known))
            elif (code := self.translator.code(leaf.expr, self._in_cell(leaf.place, known), 5)).isidentifier():
                names[symbol] = code
            else:
                names[symbol] = self._local(symbol)
                lines.append(f"{names[symbol]} = {code}")
        cells = [[as_text(cell, names) for cell in row] for row in matrix.tolist()]
        body = [*dict.fromkeys(lines), *_laid_out(cells, rows, columns)]
        head = f"@remembered\ndef {name}({', '.join(['b', *known.values()])}):"
        return Grid(name, needs, "\n".join([head, *(f"    {line}" for line in body)]))

    def _needs(self, leaf: Leaf) -> frozenset[str]:
        if self.scope.bare_parameter(leaf.place.cell) in self.scope.shared:
            return frozenset().union(*(self.scope.cell_needs(place.cell) for place in self._sharing(leaf.place)))
        return self.scope.needs(leaf.expr)

    def _local(self, symbol: Any) -> str:
        """Symbols that are sure to be equal in one function have one name in all."""
        leaf = self.matrices.leaves[symbol]
        alike = [
            other
            for other, held in self.matrices.leaves.items()
            if (held.expr, held.states, held.place.step.kind) == (leaf.expr, leaf.states, leaf.place.step.kind)
        ]
        return self.translator.source.name(
            "_".join([leaf.text, *leaf.states]), (leaf.expr, leaf.states, alike.index(symbol))
        )

    def _in_cell(self, place: Place, known: Known) -> Known:
        step = place.step
        cell = {
            "from": step.rows[place.row],
            "to": step.columns[place.column],
            c.ROW: place.row + 1,
            c.COLUMN: place.column + 1,
            c.STEP: self.scope.step_number(step),
        }
        return {**known, **{name: literal(value) for name, value in cell.items()}}

    def _gives_odds(self, place: Place) -> bool:
        name = self.scope.bare_parameter(place.cell)
        return bool(name) and gives_odds(self.placed[name])

    def _sharing(self, cell_place: Place) -> list[Place]:
        """The cells that go through the multinomial logit with this one, and the constants whose rest they share."""
        cells = cell_place.step.cells[cell_place.row]
        if not self._gives_odds(cell_place) or not any(cell.kind == "rest" for cell in cells):
            return [cell_place]
        sharing = []
        for place in (
            Place(cell_place.step, cell_place.row, column) for column, cell in enumerate(cells) if cell.expr is not None
        ):
            assert place.cell.expr is not None
            behind = [self.placed[name] for name in self.scope.parameters_behind(place.cell.expr)]
            for fix in (fix for other in behind for fix in other.parameter.fixes):
                if not self._gives_odds(place) and (fix.where or fix.phrase):
                    raise refusal("this `fix` in a row that is shared through the multinomial logit", fix.span)
            if self._gives_odds(place) or not any(other.free_rows.size for other in behind):
                sharing.append(place)
        return sharing

    def _shared_row(self, cell_place: Place, known: Known) -> str:
        targets, values = [], []
        for place in self._sharing(cell_place):
            expr, inside = place.cell.expr, self._in_cell(place, known)
            assert expr is not None
            if isinstance(expr, s.Name) and expr.name in self.scope.shared:
                targets.append(self._local(self.matrices.symbol(expr, place)))
                values.append(self.translator.call(expr.name, inside))
            else:
                targets.append("_")
                values.append(self.translator.code(expr, inside))
        return f"[{', '.join(targets)}] = share({', '.join(values)})"


def _laid_out(cells: list[list[str]], rows: Sequence[str], columns: Sequence[str]) -> list[str]:
    """As a grid if that fits on the page, and else one cell on each line. A cell with no value is never reached."""
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    if sum(widths) + 2 * len(widths) + max(map(len, rows)) + 14 <= WIDTH:
        lines = [", ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)) for row in cells]
        body = [f"    [{line}],  {comment(label)}".rstrip("# ") for line, label in zip(lines, rows, strict=True)]
        return [f"return np.nan_to_num([  {comment('to ' + ', '.join(columns))}", *body, "])"]
    lines = [f"matrix = np.zeros(({len(rows)}, {len(columns)}))"]
    for row, written in enumerate(cells):
        for column, cell in enumerate(written):
            if cell != "0":
                lines.append(f"matrix[{row}, {column}] = {cell}  {comment(f'{rows[row]} -> {columns[column]}')}")
    return [*lines, "return np.nan_to_num(matrix)"]
