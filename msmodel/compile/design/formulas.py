"""Native formulas to design matrices."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from msmodel import limits
from msmodel.compile.context.evaluator import Evaluator
from msmodel.compile.context.frames import Frame, Moments, match, weighted_quantiles
from msmodel.compile.design.matrix import NEW_LEVEL, NO_COLUMN, Column, Matrix, RandomTerm, sample_of
from msmodel.errors import InputError
from msmodel.language import syntax as s
from msmodel.language.unparse import expr_text, levels_text
from msmodel.model.graph import TRANSFORMS
from msmodel.model.parameters import deviation_key
from msmodel.tape import ONE, ZERO, Nodes, call, distinct


def is_factor(evaluator: Evaluator, atom: s.Expr) -> bool:
    if isinstance(atom, s.Call):
        return atom.function == "factor"
    return isinstance(atom, s.Selector) or (isinstance(atom, s.Name) and evaluator.variables.is_factor(atom.name))


class Classes:
    """The combinations of some factors that occur in the cells of a parameter."""

    def __init__(self, evaluator: Evaluator, factors: tuple[s.Expr, ...], rows: Frame) -> None:
        self.factors = tuple(f.arguments[0] if isinstance(f, s.Call) and f.function == "factor" else f for f in factors)
        codes, covered = self._codes(evaluator, rows)
        for position in np.flatnonzero(np.isnan(codes[covered]).any(axis=0))[:1].tolist():
            raise InputError(
                f"`{expr_text(self.factors[position])}` has no value for some cells", factors[position].span
            )
        levels = codes[covered][distinct(codes[covered])[0]]
        self.levels = levels[np.lexsort(levels.T[::-1])] if factors else np.zeros((1, 0))
        if factors:
            limits.EFFECTS.check(len(self.levels), factors[0].span)
        self.labels = [
            [_label(evaluator, *pair) for pair in zip(self.factors, row, strict=True)] for row in self.levels
        ]

    def _codes(self, evaluator: Evaluator, frame: Frame) -> tuple[np.ndarray, np.ndarray]:
        codes = np.zeros((frame.size, len(self.factors)))
        covered = np.ones(frame.size, bool)
        for position, factor in enumerate(self.factors):
            if isinstance(factor, s.Selector):
                codes[:, position] = evaluator.classes(factor, frame)
                covered &= codes[:, position] >= 0
            elif isinstance(factor, s.Name):
                codes[:, position] = evaluator.column(factor, frame)
            else:
                codes[:, position] = evaluator.numbers(factor, frame)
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
    """A numeric atom. `scale`, `poly` and `spline` keep the centre, sd and knots that the data gave them."""

    def __init__(self, evaluator: Evaluator, atom: s.Expr, rows: Frame) -> None:
        self.transform, self.expr = "linear", atom
        if isinstance(atom, s.Call) and atom.function in TRANSFORMS:
            self.transform, self.expr = atom.function, atom.arguments[0]
        for node in s.walk(self.expr):
            if isinstance(node, s.Call) and node.function in TRANSFORMS and node.function != "scale":
                raise InputError(f"`{node.function}` must be the outermost function of a term", node.span)
        self.labels = [expr_text(self.expr if self.transform == "linear" else atom)]
        if self.transform == "linear":
            return
        frame, weights = sample_of(evaluator, evaluator.scope.needs(self.expr), rows)
        values = evaluator.numbers(self.expr, frame)
        moments = Moments.of(values, weights)
        self.centre, self.sd = moments.mean, moments.sd
        if not 1e-12 * abs(self.centre) < self.sd < np.inf or np.isinf(values).any():
            raise InputError(f"`{expr_text(self.expr)}` does not vary, or is not finite", atom.span)
        if isinstance(atom, s.Call) and self.transform != "scale":
            self._add_degrees(atom.arguments[1], values[~np.isnan(values)], weights[~np.isnan(values)])

    def _add_degrees(self, degree: s.Expr, values: np.ndarray, weights: np.ndarray) -> None:
        most = min(30, len(np.unique(values)) - 1)
        if not isinstance(degree, s.Number) or degree.value not in range(1, most + 1):
            raise InputError(
                f"expected a whole number from 1 to {most}, given the values of the covariate", degree.span
            )
        self.labels = [f"{self.labels[0]}{number}" for number in range(1, int(degree.value) + 1)]
        shares = np.linspace(0, 1, len(self.labels) + 1)
        knots = weighted_quantiles(values, weights, shares)
        if len(np.unique(knots)) < len(knots):
            knots = np.quantile(np.unique(values), shares)
        self.knots = (knots - self.centre) / self.sd

    def nodes(self, evaluator: Evaluator, frame: Frame) -> list[Nodes]:
        tape = evaluator.tape
        x = evaluator.nodes(self.expr, frame)
        if self.transform == "linear":
            return [x]
        x = tape.pairs([(x, tape.constant(1 / self.sd)), (ONE, tape.constant(-self.centre / self.sd))])
        if self.transform != "spline":
            return list(itertools.accumulate([x] * len(self.labels), tape.multiply))

        def cube(knot: float) -> Nodes:
            past = call(tape, "max", tape.subtract(x, tape.constant(knot)), ZERO)
            return tape.multiply(past, tape.multiply(past, past))

        # The natural cubic spline in its truncated-power form, linear beyond the end knots.
        last = self.knots[-1]
        cubics = [
            tape.multiply(tape.subtract(cube(k), cube(last)), tape.constant(1 / (last - k))) for k in self.knots[:-1]
        ]
        return [x, *(tape.subtract(cubic, cubics[-1]) for cubic in cubics[:-1])]


@dataclass
class _Term:
    classes: Classes
    slopes: list[Slope]

    def covariates(self, evaluator: Evaluator, frame: Frame) -> Iterator[tuple[list[str], Nodes]]:
        """Each product of one column of each slope; with no slopes, the constant 1."""
        features = [zip(slope.labels, slope.nodes(evaluator, frame), strict=True) for slope in self.slopes]
        for combination in itertools.product(*features):
            nodes = np.full(frame.size, ONE)
            for _, feature in combination:
                nodes = evaluator.tape.multiply(nodes, feature)
            yield [name for name, _ in combination], nodes

    def matrix(self, evaluator: Evaluator, frame: Frame, number: int) -> Matrix:
        index = self.classes.index(evaluator, frame)
        kind = "slope" if self.slopes else "offset" if number else "mean"
        matrix = Matrix()
        for position, (names, nodes) in enumerate(self.covariates(evaluator, frame)):
            labels = [":".join([*labels, *names]) or "intercept" for labels in self.classes.labels]
            matrix = matrix.beside(
                Matrix(
                    [Column(label, kind, number, position, tuple(sorted(names))) for label in labels], [(index, nodes)]
                )
            )
            if self.slopes:
                limits.EFFECTS.check(len(matrix.columns), self.slopes[0].expr.span)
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
        self._written = terms
        self.random: list[tuple[s.Term, bool, _Term]] = []
        for term in (term for term in terms if term.random):
            individual = evaluator.scope.is_individual(term.random)
            crossed = len(term.random) > 1 and any(getattr(atom, "name", "") == "individual" for atom in term.random)
            if individual and crossed:
                message = "`random(individual)` takes nothing else inside; a slope for each is `x:random(individual)`"
                raise InputError(message, term.random[0].span)
            self.random.append((term, individual, prepared(term.atoms, () if individual else term.by + term.random)))

    def matrix(self, evaluator: Evaluator, frame: Frame) -> Matrix:
        matrix = self.terms[0].matrix(evaluator, frame, 0)
        rest = np.where(matrix.covered(frame.size), NO_COLUMN, 0)
        matrix = matrix.beside(Matrix([Column("intercept", "mean", 0)], [(rest, np.full(frame.size, ONE))]))
        for number, term in enumerate(self.terms[1:], 1):
            matrix = matrix.beside(term.matrix(evaluator, frame, number))
        return matrix

    def random_terms(self, evaluator: Evaluator, frame: Frame) -> list[RandomTerm]:
        """Where a frame lacks the grouping, the effect is at its mean of 0."""
        terms: list[RandomTerm] = []
        for written, individual, term in self.random:
            present = individual or evaluator.scope.all_needs(written.random) <= frame.columns.keys()
            matrix = term.matrix(evaluator, frame, 1) if present else Matrix()
            effect = sum(earlier.individual for earlier in terms)
            terms.append(RandomTerm(deviation_key(written, self._written), matrix, individual, effect, written.by))
        return terms

    def moments(self, evaluator: Evaluator, rows: Frame, column: Column) -> Moments:
        term = self.terms[column.term]
        frame, weights = sample_of(evaluator, evaluator.scope.all_needs(slope.expr for slope in term.slopes), rows)
        _, nodes = next(itertools.islice(term.covariates(evaluator, frame), column.covariate, None))
        return Moments.of(evaluator.tape.numbers(nodes), weights)
