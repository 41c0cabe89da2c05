"""Parameters and definitions as Python functions of the coefficients.

`phi: sex + frost` with `fix phi = 1 at time(3)` becomes

    def phi_at(b, sex, time):
        if time == 3:
            return 1
        return expit(pick(b, PHI_SEX, sex) + b[2] * frost_at(b, time))

where PHI_SEX = {"female": 0, "male": 1} gives each level's place among the coefficients.
"""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from msmodel.compile.context import columns as c
from msmodel.compile.context.evaluator import Evaluator
from msmodel.compile.design.formulas import Classes, FormulaBasis, Slope
from msmodel.compile.parameters.distributed import Distributed
from msmodel.compile.parameters.placed import Placed
from msmodel.compile.parameters.regression import Regression
from msmodel.language import syntax as s
from msmodel.language.unparse import expr_text
from msmodel.symbolic.expressions import Known, Translator
from msmodel.symbolic.source import WIDTH, as_key, comment, key_of, literal

_INVERSE_LINKS = {
    "logit": "expit({})",
    "probit": "ndtr({})",
    "cloglog": "cloglog({})",
    "log": "exp({})",
    "identity": "{}",
}
_TIGHT = 3  # binds as a factor of a product


@dataclass(frozen=True)
class Coefficient:
    name: str
    parameter: str
    node: int


def list_coefficients(evaluator: Evaluator, placed: Mapping[str, Placed]) -> list[Coefficient]:
    """Those of formulas are on the link scale. A parameter with a distribution of its own is its own coefficient."""
    found = []
    for name in evaluator.model.parameters:
        on_tape = placed[name]
        if isinstance(on_tape, Regression) and on_tape.coefficients.size:
            nodes = on_tape.link_scale_coefficients(evaluator).tolist()
            found += [
                Coefficient(f"{name}:{label}", name, node) for label, node in zip(on_tape.labels, nodes, strict=True)
            ]
        elif isinstance(on_tape, Distributed):
            labels = [f"{name}[{label}]" if label else name for label in on_tape.labels]
            found += [
                Coefficient(label, name, node) for label, node in zip(labels, on_tape.nodes.tolist(), strict=True)
            ]
    return found


def gives_odds(placed: Placed) -> bool:
    """Whether it goes through the multinomial logit where it shares a row."""
    return isinstance(placed, Regression) and placed.link == "logit" and not placed.parameter.shared_over


class Functions:
    def __init__(self, translator: Translator, evaluator: Evaluator, placed: Mapping[str, Placed]) -> None:
        self.translator, self.evaluator, self.placed = translator, evaluator, placed
        self.source, self.scope, self.model = translator.source, evaluator.scope, evaluator.model
        self.coefficients = list_coefficients(evaluator, placed)

    def all_wanted(self) -> list[str]:
        """Writing one may make more wanted."""
        return [self._function(name) for name in self.translator.wanted]

    def _function(self, name: str) -> str:
        translator = self.translator
        known = translator.known(translator.arguments(name))
        lines = []
        if name in self.model.edges:
            edge = self.model.edges[name]
            index, levels = edge.index.name, translator.variables.levels(edge.index.name)
            ends = tuple(
                translator.level(index, x) for x in (levels[: edge.depth] if edge.at_start else levels[-edge.depth :])
            )
            lines += [f"if {known[index]} in {literal(ends)}:", f"    return {translator.call(edge.name, known)}"]
        lines += self._parameter(self.placed[name], known) if name in self.placed else self._definition(name, known)
        head = f"def {translator.function(name)}({', '.join(['b', *known.values()])}):"
        remembered = ["@remembered"] if name in self.model.cycles else []
        return "\n".join([*remembered, head, *(f"    {line}" for line in lines)])

    def _definition(self, name: str, known: Known) -> list[str]:
        translator = self.translator
        values = self.model.definitions[name].values if name in self.model.definitions else self.model.meaning(name)
        if len(values) == 1:
            return [f"return {translator.code(values[0], known)}"]
        definition = self.model.definitions[name]
        index = definition.indices[0].name
        keys = [translator.level(index, level) for level in translator.variables.levels(index)]
        if self.scope.per_interval(definition):
            index, keys = c.INTERVAL, list(range(len(values)))
        if all(isinstance(value, s.Number) for value in values):
            levels = [translator.level(name, value.value) for value in values if isinstance(value, s.Number)]
            table = self.source.constant(name, dict(zip(keys, levels, strict=True)))
            return [f"return {table}.get({translator.column(index, known)}, nan)"]
        lines = []
        for key, value in zip(keys, values, strict=True):
            lines += [
                f"if {translator.column(index, known)} == {literal(key)}:",
                f"    return {translator.code(value, known)}",
            ]
        return [*lines, "return nan"]

    def _parameter(self, placed: Placed, known: Known) -> list[str]:
        formula = placed.parameter.formula
        lines = [comment(f"{placed.name}: {formula.text}")] if formula is not None and formula.text else []
        if placed.parameter.shared_over is not None and isinstance(placed, Regression) and placed.free_rows.size:
            return lines + self._shared_over(placed, placed.parameter.shared_over.name, known)
        lines += self._fixes(placed, known)
        if placed.free_rows.size:
            return lines + self._free(placed, known)
        return lines if any(not (fix.where or fix.phrase) for fix in placed.parameter.fixes) else [*lines, "return nan"]

    def _fixes(self, placed: Placed, known: Known) -> list[str]:
        translator, lines = self.translator, []
        for fix in sorted(placed.parameter.fixes, key=lambda fix: not (fix.where or fix.phrase)):
            assert fix.value is not None
            tests = [translator.selects(selector, known) for selector in fix.where]
            if fix.phrase is not None:
                keys = list(known)
                rows = placed.rows.take(placed.selects(self.evaluator, fix, placed.rows)).distinct(keys)[0]
                cells = self.source.constant(f"{placed.name}_fixed", list(map(key_of, translator.rows(rows, keys))))
                tests.append(f"{as_key(list(known.values()))} in {cells}")
            test = " and ".join(f"({one})" if " or " in one and len(tests) > 1 else one for one in tests)
            value = f"return {translator.code(fix.value, known)}"
            lines += [f"if {test}:", f"    {value}"] if tests else [value]
        return lines

    def _free(self, placed: Placed, known: Known) -> list[str]:
        if isinstance(placed, Distributed):
            places = list(self._places(placed))
            terms = list(self._by_class(placed.name, placed.classes, places, "", known))
            terms += [
                f"b[{place}] * {self._uncovered(placed.classes, known)}"
                for place in places[len(placed.classes.levels) :]
            ]
            return _summed("return {}", terms)
        assert isinstance(placed, Regression)
        value = _INVERSE_LINKS[placed.parameter.link]
        if placed.name in self.scope.shared and gives_odds(placed):
            value = "Odds(exp({}))" if placed.parameter.link == "logit" else f"Odds(exp(logit({value})))"
        lines = []
        if placed.seen is not None:
            keys = list(placed.seen.classes.columns)
            counts = placed.seen.counts.tolist()
            seen = (
                self.translator.look_up("seen", placed.seen.classes, keys, counts, known)
                if keys
                else literal(counts[0])
            )
            lines, value = [f"seen = {seen}"], f"seen + {value}"
        return lines + _summed(f"return {value}", self._predictor(placed, known))

    def _shared_over(self, regression: Regression, index: str, known: Known) -> list[str]:
        """The multinomial link over the levels of an index."""
        translator = self.translator
        used = (
            regression.rows if index in regression.rows else self.scope.occasions.get(regression.name, regression.rows)
        )
        levels = np.unique(used[index]) if index in used else translator.variables.levels(index)
        listed = self.source.constant(f"{regression.name}_levels", [translator.level(index, level) for level in levels])
        inside = translator.moved(known, index, translator.variable(index))
        body = [*self._fixes(regression, inside), *_summed("return Odds(exp({}))", self._predictor(regression, inside))]
        shares = f"share(*map(odds, {listed}))"
        found = f"dict(zip({listed}, {shares})).get({known[index]}, nan)" if index in known else f"{shares}[0]"
        return [f"def odds({inside[index]}):", *(f"    {line}" for line in body), f"return {found}"]

    def _places(self, placed: Placed) -> Iterator[int]:
        return (place for place, coefficient in enumerate(self.coefficients) if coefficient.parameter == placed.name)

    def _predictor(self, regression: Regression, known: Known) -> list[str]:
        """Its terms. A column of the design that depends on the others has no coefficient."""
        place_of = dict(zip(regression.design.kept.tolist(), self._places(regression), strict=True))
        if not isinstance(regression.basis, FormulaBasis):
            return [self._design_rows(regression, place_of, known)]
        columns, terms = itertools.count(), list[str]()
        for number, term in enumerate(regression.basis.terms):
            for slopes in itertools.product(*(self._covariates(slope, known) for slope in term.slopes)):
                places = [place_of.get(next(columns)) for _ in term.classes.levels]
                terms += self._by_class(
                    regression.name, term.classes, places, "".join(f" * {x}" for x in slopes), known
                )
            if number == 0 and (intercept := place_of.get(next(columns))) is not None:
                terms.append(f"b[{intercept}] * {self._uncovered(term.classes, known)}")
        return terms

    def _by_class(
        self, name: str, classes: Classes, places: Sequence[int | None], times: str, known: Known
    ) -> Iterator[str]:
        """A selector's class is a test, and the levels of the other factors are looked up."""
        translator, factors = self.translator, list(enumerate(classes.factors))
        selectors = [(n, factor) for n, factor in factors if isinstance(factor, s.Selector)]
        plain = [(n, factor) for n, factor in factors if not isinstance(factor, s.Selector)]
        tables: dict[tuple[str, str], dict[object, int]] = {}
        for codes, labels, place in zip(classes.levels.tolist(), classes.labels, places, strict=False):
            if place is not None:
                tests = "".join(f" * ({translator.selects(factor, known, int(codes[n]))})" for n, factor in selectors)
                levels = [translator.level(expr_text(factor), codes[n]) for n, factor in plain]
                title = " ".join([name, *(labels[n] for n, _ in selectors), *(expr_text(f) for _, f in plain)])
                tables.setdefault((tests, title), {})[key_of(levels)] = place
        keys = [
            translator.column(f.name, known) if isinstance(f, s.Name) else translator.code(f, known) for _, f in plain
        ]
        for (tests, title), table in tables.items():
            if plain:
                constant = self.source.constant(title, table)
                yield f"pick(b, {constant}, {as_key(keys)}){tests}{times}"
            else:
                yield f"b[{table[()]}]{tests}{times}"

    def _uncovered(self, classes: Classes, known: Known) -> str:
        tests = [f"({self.translator.selects(f, known)})" for f in classes.factors if isinstance(f, s.Selector)]
        return f"(not {tests[0]})" if len(tests) == 1 else f"(not ({' and '.join(tests)}))"

    def _covariates(self, slope: Slope, known: Known) -> list[str]:
        if slope.transform == "linear":
            return [self.translator.code(slope.expr, known, _TIGHT)]
        x = f"({self.translator.code(slope.expr, known, 1)} - {literal(slope.centre)}) / {literal(slope.sd)}"
        if slope.transform == "spline":
            knots = self.source.constant("knots", slope.knots.tolist())
            return [f"spline({x}, {knots}, {number})" for number in range(len(slope.labels))]
        return [f"({x})", *(f"({x}) ** {power}" for power in range(2, len(slope.labels) + 1))]

    def _design_rows(self, regression: Regression, place_of: Mapping[int, int], known: Known) -> str:
        """A GEMACO phrase is given by its design matrix."""
        rows, keys = regression.design_rows, list(known)
        dense = regression.basis.matrix(self.evaluator, rows).dense(self.evaluator.tape, np.arange(rows.size))
        entries = [{place: float(row[column]) for column, place in place_of.items() if row[column]} for row in dense]
        table = dict(zip(map(key_of, self.translator.rows(rows, keys)), entries, strict=True))
        constant = self.source.constant(f"{regression.name}_design", table, f"by {', '.join(known.values())}")
        return f"design(b, {constant}, {as_key(list(known.values()))})"


def _summed(around: str, terms: Sequence[str]) -> list[str]:
    """On one line if it fits, and else with a line for each term."""
    line = around.format(" + ".join(terms) or "0")
    if len(line) < WIDTH - 8:
        return [line]
    before, after = (around if around.endswith(")") else around.replace("{}", "({})")).split("{}")
    return [before, f"    {terms[0]}", *(f"    + {term}" for term in terms[1:]), after]
