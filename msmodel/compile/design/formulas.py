"""Native formulas to design matrices."""

import itertools
from dataclasses import dataclass

import numpy as np

from msmodel import limits
from msmodel.compile.context.evaluator import Evaluator
from msmodel.compile.context.frames import Frame, match
from msmodel.compile.design.matrix import NEW_LEVEL, NO_COLUMN, Column, Matrix, RandomTerm
from msmodel.compile.tape import ONE, ZERO, Nodes, call, distinct
from msmodel.errors import InputError
from msmodel.language import syntax as s
from msmodel.language.unparse import expr_text, levels_text, term_text
from msmodel.model.graph import TRANSFORMS


def is_factor(evaluator: Evaluator, atom: s.Expr) -> bool:
    if isinstance(atom, s.Call):
        return atom.function == "factor"
    return isinstance(atom, s.Selector) or (isinstance(atom, s.Name) and evaluator.variables.is_factor(atom.name))


class Classes:
    """The combinations of some factors that occur in the cells of a parameter."""

    def __init__(self, evaluator: Evaluator, factors: tuple[s.Expr, ...], rows: Frame) -> None:
        self.factors = tuple(f.arguments[0] if isinstance(f, s.Call) and f.function == "factor" else f for f in factors)
        codes, covered = self._codes(evaluator, rows)
        levels = codes[covered][distinct(codes[covered])[0]]
        self.levels = levels[np.lexsort(levels.T[::-1])] if factors else np.zeros((1, 0))
        if factors:
            limits.COEFFICIENTS.check(len(self.levels), factors[0].span)
        self.labels = [
            [_label(evaluator, *pair) for pair in zip(self.factors, row, strict=True)] for row in self.levels
        ]

    def _codes(self, evaluator: Evaluator, frame: Frame) -> tuple[np.ndarray, np.ndarray]:
        codes = np.zeros((frame.size, len(self.factors)))
        covered = np.ones(frame.size, bool)
        for place, factor in enumerate(self.factors):
            if isinstance(factor, s.Selector):
                codes[:, place] = evaluator.classes(factor, frame)
                covered &= codes[:, place] >= 0
            elif isinstance(factor, s.Name):
                codes[:, place] = evaluator.column(factor, frame)
            else:
                codes[:, place] = evaluator.tape.numbers(evaluator.nodes(factor, frame))
        return codes, covered

    def index(self, evaluator: Evaluator, frame: Frame) -> np.ndarray:
        codes, covered = self._codes(evaluator, frame)
        found = match(codes, self.levels)
        return np.where(covered, np.where(found < 0, NEW_LEVEL, found), NO_COLUMN)


def _label(evaluator: Evaluator, factor: s.Expr, code: float) -> str:
    if isinstance(factor, s.Selector):
        return f"{factor.name}({' '.join(map(levels_text, factor.classes[int(code)]))})"
    return f"{expr_text(factor)}({evaluator.variables.level(expr_text(factor), code)})"


class Slope:
    """A numeric atom. `scale`, `poly` and `spline` keep the centre, spread and knots that the data gave them."""

    def __init__(self, evaluator: Evaluator, atom: s.Expr, rows: Frame) -> None:
        transformed = isinstance(atom, s.Call) and atom.function in TRANSFORMS
        self.transform = atom.function if transformed else "linear"  # type: ignore[union-attr]
        self.expr = atom.arguments[0] if transformed else atom  # type: ignore[union-attr]
        for node in s.walk(self.expr):
            if isinstance(node, s.Call) and node.function in TRANSFORMS:
                raise InputError(f"`{node.function}` must be the outermost function of a term", node.span)
        self.labels = [expr_text(self.expr if self.transform == "linear" else atom)]
        if self.transform == "linear":
            return
        values, weights = self._observed(evaluator, rows)
        self.centre = float(np.average(values, weights=weights)) if values.size else 0.0
        self.spread = float(np.sqrt(weights @ (values - self.centre) ** 2 / max(1, weights.sum() - 1)))
        if not self.spread > 1e-12 * abs(self.centre):
            raise InputError(f"`{expr_text(self.expr)}` does not vary, or is not finite", atom.span)
        if self.transform != "scale":
            degree = atom.arguments[1]  # type: ignore[union-attr]
            if not isinstance(degree, s.Number) or degree.value not in range(1, min(31, len(np.unique(values)))):
                most = min(30, len(np.unique(values)) - 1)
                raise InputError(
                    f"expected a whole number from 1 to {most}, given the values of the covariate", degree.span
                )
            self.labels = [f"{self.labels[0]}{number}" for number in range(1, int(degree.value) + 1)]
            quantiles = np.linspace(0, 1, len(self.labels) + 1)
            knots = np.quantile(np.repeat(values, weights.astype(int)), quantiles)
            knots = knots if len(np.unique(knots)) == len(knots) else np.quantile(np.unique(values), quantiles)
            self.knots = (knots - self.centre) / self.spread

    def _observed(self, evaluator: Evaluator, rows: Frame) -> tuple[np.ndarray, np.ndarray]:
        """Once per animal or table row where the covariate is theirs, else once per distinct context."""
        needs = evaluator.scope.needs(self.expr)
        frame = (
            rows.distinct(needs - {"@interval"} or needs)[0] if "@interval" not in needs else rows.distinct(needs)[0]
        )
        weights = np.ones(frame.size)
        histories = evaluator.variables.histories
        for table, source in evaluator.variables.sources()[::-1]:
            if needs <= source.columns.keys():
                frame = source
                weights = histories.counts if histories and table is histories.table else np.ones(source.size)
        values = evaluator.tape.numbers(evaluator.nodes(self.expr, frame))
        return values[~np.isnan(values)], weights[~np.isnan(values)]

    def nodes(self, evaluator: Evaluator, frame: Frame) -> list[Nodes]:
        tape = evaluator.tape
        x = evaluator.nodes(self.expr, frame)
        if self.transform == "linear":
            return [x]
        x = tape.pairs([(x, tape.constant(1 / self.spread)), (ONE, tape.constant(-self.centre / self.spread))])
        if self.transform != "spline":
            return list(itertools.accumulate([x] * len(self.labels), tape.multiply))

        def cube(knot: float) -> Nodes:
            past = call(tape, "max", tape.subtract(x, tape.constant(knot)), ZERO)
            return tape.multiply(past, tape.multiply(past, past))

        # The natural cubic spline in its truncated-power form, linear beyond the end knots.
        last = self.knots[-1]
        bends = [
            tape.multiply(tape.subtract(cube(k), cube(last)), tape.constant(1 / (last - k))) for k in self.knots[:-1]
        ]
        return [x, *(tape.subtract(bend, bends[-1]) for bend in bends[:-1])]


@dataclass
class _Term:
    classes: Classes
    slopes: list[Slope]

    def matrix(self, evaluator: Evaluator, frame: Frame, number: int) -> Matrix:
        index = self.classes.index(evaluator, frame)
        kind = "slope" if self.slopes else "offset" if number else "mean"
        matrix = Matrix()
        features = [zip(slope.labels, slope.nodes(evaluator, frame), strict=True) for slope in self.slopes]
        for combination in itertools.product(*features):
            nodes = np.full(frame.size, ONE)
            for _, feature in combination:
                nodes = evaluator.tape.multiply(nodes, feature)
            names = [name for name, _ in combination]
            columns = [
                Column(":".join([*labels, *names]) or "intercept", kind, number) for labels in self.classes.labels
            ]
            matrix = matrix.beside(Matrix(columns, [(index, nodes)]))
            limits.COEFFICIENTS.check(len(matrix.columns), self.slopes[0].expr.span if self.slopes else None)
        return matrix


class FormulaBasis:
    """The first term gives cell means, and the cells that it leaves share the implied intercept."""

    def __init__(self, evaluator: Evaluator, terms: tuple[s.Term, ...], rows: Frame) -> None:
        def prepared(atoms: tuple[s.Expr, ...], grouping: tuple[s.Expr, ...] = ()) -> _Term:
            factors = tuple(atom for atom in atoms if is_factor(evaluator, atom))
            slopes = [Slope(evaluator, atom, rows) for atom in atoms if atom not in factors]
            return _Term(Classes(evaluator, factors + grouping, rows), slopes)

        self.terms = [prepared(term.atoms) for term in terms if not term.random]
        if not self.terms or self.terms[0].slopes:
            self.terms.insert(0, prepared(()))
        self.random: list[tuple[tuple[s.Expr, ...], bool, _Term]] = []
        for term in (term for term in terms if term.random):
            individual = evaluator.scope.is_individual(term.random)
            if individual and (len(term.random) > 1 or any(own for _, own, _ in self.random)):
                raise InputError(
                    "a formula takes one `random(individual)`, with nothing else inside", term.random[0].span
                )
            self.random.append((term.random, individual, prepared(term.atoms, () if individual else term.random)))

    def matrix(self, evaluator: Evaluator, frame: Frame) -> Matrix:
        matrix = self.terms[0].matrix(evaluator, frame, 0)
        rest = np.where(matrix.covered(frame.size), NO_COLUMN, 0)
        matrix = matrix.beside(Matrix([Column("intercept", "mean", 0)], [(rest, np.full(frame.size, ONE))]))
        for number, term in enumerate(self.terms[1:], 1):
            matrix = matrix.beside(term.matrix(evaluator, frame, number))
        return matrix

    def random_terms(self, evaluator: Evaluator, frame: Frame) -> list[RandomTerm]:
        """Where a frame lacks the grouping, the effect is at its mean of 0."""
        terms = []
        for grouping, individual, term in self.random:
            present = individual or evaluator.scope.all_needs(grouping) <= frame.columns.keys()
            matrix = term.matrix(evaluator, frame, 1) if present else Matrix()
            terms.append(RandomTerm(term_text(s.Term(grouping)), matrix, individual))
        return terms
