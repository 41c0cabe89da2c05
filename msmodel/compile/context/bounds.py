"""The range of an expression, worked out from the ranges of the parameters and data in it.

Interval arithmetic alone would put a / (a + b) anywhere above 0. So each value is also held as a ratio of polynomials,
whose unknowns are the names and the other functions in it, and polynomials.py proves the limits 0 and 1 where it can.
A recursion is bounded by induction. A range is always true, but may be wider than it need be.
"""

import functools
import math
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from msmodel.compile.context.dependencies import Scope
from msmodel.compile.context.polynomials import MOST_TERMS, UNIT, Polynomial, Range, added, multiplied, never_negative
from msmodel.language import syntax as s
from msmodel.target.families import RANGES

PROBABILITY, POSITIVE, REAL = RANGES["probability"], RANGES["positive"], RANGES["real"]
_MOST_POWER = 4
_RISING: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "exp": np.exp,
    "log": lambda x: np.log(np.maximum(x, 0)),
    "sqrt": lambda x: np.sqrt(np.maximum(x, 0)),
    "expit": lambda x: 1 / (1 + np.exp(-x)),
}
_Lags = tuple[tuple[str, int], ...]


@dataclass(frozen=True)
class _Value:
    """`top` over `bottom`, which is never negative; and limits that it keeps to."""

    top: Polynomial
    bottom: Polynomial
    low: float
    high: float


def within(inner: Range, outer: Range) -> bool:
    return outer[0] <= inner[0] and inner[1] <= outer[1]


class Bounds:
    """`parameters` has the range of each."""

    def __init__(self, scope: Scope, parameters: Mapping[str, Range]) -> None:
        self.scope, self.model, self.parameters = scope, scope.model, parameters
        self._unknowns: dict[Hashable, int] = {}
        self._ranges: list[Range] = []
        self._values: dict[tuple[s.Expr, _Lags], _Value] = {}

    def of(self, expr: s.Expr) -> Range:
        value = self._value(expr, ())
        return value.low, value.high

    def _value(self, expr: s.Expr, lags: _Lags) -> _Value:
        if (expr, lags) not in self._values:
            found = self._worked_out(expr, lags)
            self._values[expr, lags] = found if isinstance(found, _Value) else self._unknown((expr, lags), found)
        return self._values[expr, lags]

    def _unknown(self, key: Hashable, limits: Range) -> _Value:
        low, high = (end if end == end else default for end, default in zip(limits, REAL, strict=True))
        if key not in self._unknowns:
            self._unknowns[key] = len(self._ranges)
            self._ranges.append((low, high))
        return _Value({(self._unknowns[key],): 1.0}, UNIT, low, high)

    def _worked_out(self, expr: s.Expr, lags: _Lags) -> _Value | Range:
        """A range stands for a value that is an unknown of its own."""
        if isinstance(expr, s.Number):
            return _Value({(): expr.value}, UNIT, expr.value, expr.value) if math.isfinite(expr.value) else REAL
        if isinstance(expr, s.Selector):
            return PROBABILITY
        if isinstance(expr, s.Lag):
            return self._value(expr.body, (*lags, (expr.index.name, expr.offset)))
        if isinstance(expr, s.Reduction):
            return self._reduced(expr)
        if isinstance(expr, s.Call):
            return self._called(expr.function, [self._value(argument, lags) for argument in expr.arguments])
        return self._named(expr, lags)

    def _named(self, use: s.Name, lags: _Lags) -> _Value | Range:
        name, model = use.name, self.model
        edges = model.edge_names(name)
        if name in self.scope.shared:
            return self._share(name, lags)
        if name in self.parameters:
            return _hull([self.parameters[name], *map(self.of, edges)])
        if name in model.derived:
            inner = self.scope.of_derive(name)
            if inner.grids.keys() - self.scope.grids.keys():
                return Bounds(inner, self.parameters).of(model.derived[name].expr)
            return self._value(model.derived[name].expr, lags)
        if name not in model.definitions or name in model.word_lists or self.scope.is_held(name):
            return self._of_data(name)
        if name in model.cycles and edges:
            return self._by_induction(use)
        meaning = model.meaning(name)
        return self._value(meaning[0], lags) if len(meaning) == 1 else _hull(map(self.of, meaning))

    def _share(self, name: str, lags: _Lags) -> _Value | Range:
        """Parameters with one cell each in the same rows are odds over one total, so their sum is at most 1."""

        def rows(other: str) -> list[tuple[int, int]]:
            return [(id(step), row) for step, row, _ in self.scope.places(other)]

        if len(set(rows(name))) < len(rows(name)):
            return PROBABILITY
        odds = {
            other: self._unknown((other, lags), POSITIVE).top
            for other in self.scope.shared
            if rows(other) == rows(name)
        }
        return _Value(odds[name], functools.reduce(added, odds.values(), UNIT), *PROBABILITY)

    def _of_data(self, name: str) -> Range:
        variables, model = self.scope.variables, self.model
        if name in model.summed or (name == "abundance" and model.reads_abundance):
            return POSITIVE
        if drawn := [item for item in model.observations if item.statement.name == name]:
            return RANGES[drawn[0].family.support] if not drawn[0].family.discrete else POSITIVE
        if name in variables.labels:
            return POSITIVE if name in ("time", "cohort") else REAL
        known = [*variables.levels(name), *self.scope.grids.get(name, ())]
        if name in variables.lookups and (default := variables.lookups[name].table.default) is not None:
            known.append(default)
        if not known:
            return REAL
        # The calendar runs on past the data, as in a product over ages.
        return min(known), math.inf if name in variables.made or variables.is_elapsed(name) else max(known)

    def _by_induction(self, use: s.Name) -> Range:
        """The narrowest usual range in which the first value lies, and which no step leaves."""
        for assumed in (PROBABILITY, POSITIVE):
            supposing = Bounds(self.scope, {**self.parameters, use.name: assumed})
            if all(within(supposing.of(expr), assumed) for expr in self.model.meaning(use.name)):
                return assumed
        return REAL

    def _reduced(self, reduction: s.Reduction) -> Range:
        inner = Bounds(self.scope.inside(reduction), self.parameters)
        if reduction.function == "argmax":
            return inner._of_data(reduction.over[0].name)
        limits = inner.of(reduction.body)
        if reduction.function == "sum" and inner._is_weighted_mean(reduction.body, reduction):
            return PROBABILITY
        if reduction.function == "sum":
            return 0.0 if limits[0] >= 0 else -math.inf, 0.0 if limits[1] <= 0 else math.inf
        return usual_range(limits) if reduction.function == "prod" else limits

    def _is_weighted_mean(self, body: s.Expr, reduction: s.Reduction) -> bool:
        """Whether this is probabilities times shares that add up to at most 1 over the reduction's one index."""
        if isinstance(body, s.Call) and body.function == "*":
            pairs = (body.arguments, body.arguments[::-1])
            return any(self._is_weighted_mean(x, reduction) and within(self.of(y), PROBABILITY) for x, y in pairs)
        if not isinstance(body, s.Name) or body.name not in self.model.parameters or len(reduction.over) > 1:
            return False
        parameter, index = self.model.parameters[body.name], self.scope.column_of(reduction.over[0])
        if body.name in self.scope.shared:
            return index == "to" and index in self.scope.name_needs(body.name)
        if parameter.prior is not None and parameter.prior.family.name == "dirichlet" and parameter.indices:
            return index == parameter.indices[-1].name
        return parameter.shared_over is not None and index == parameter.shared_over.name

    @np.errstate(all="ignore")
    def _called(self, function: str, values: list[_Value]) -> _Value | Range:
        x = values[0]
        if function == "neg":
            return _negated(x)
        if function in ("+", "-", "*", "/"):
            return self._arithmetic(function, *values)
        if function in _RISING:
            low, high = _RISING[function](np.array([x.low, x.high])).tolist()
            return low, high
        if function in ("min", "max"):
            pick = min if function == "min" else max
            return pick(value.low for value in values), pick(value.high for value in values)
        if function == "abs":
            return 0.0, max(-x.low, x.high)
        if function == "^":
            return self._power(*values)
        return PROBABILITY if function == "pnorm" else REAL

    def _power(self, base: _Value, exponent: _Value) -> _Value | Range:
        whole = exponent.low == exponent.high and exponent.low in range(2, _MOST_POWER + 1)
        if whole and exponent.low % 2 == 0 and base.low < 0:
            return 0.0, 1.0 if max(-base.low, base.high) <= 1 else math.inf
        if whole:
            product = base
            for _ in range(int(exponent.low) - 1):
                if not isinstance(product := self._arithmetic("*", product, base), _Value):  # type: ignore[assignment]
                    return POSITIVE if base.low >= 0 else REAL
            return product
        if base.low < 0:
            return REAL
        return (
            PROBABILITY
            if (base.high <= 1 and exponent.low >= 0) or (base.low >= 1 and exponent.high <= 0)
            else POSITIVE
        )

    def _arithmetic(self, operator: str, x: _Value, y: _Value) -> _Value | Range:
        if operator == "/":
            if y.low < 0 and y.high <= 0:
                x, y = _negated(x), _negated(y)
            if y.low < 0 or not y.top:
                return REAL
            y = _Value(y.bottom, y.top, 1 / y.high if y.high else math.inf, 1 / y.low if y.low else math.inf)
        if operator == "-":
            y = _negated(y)
        if operator in "+-":
            limits = x.low + y.low, x.high + y.high
        else:
            corners = [a * b if a and b else 0.0 for a in (x.low, x.high) for b in (y.low, y.high)]
            limits = min(corners), max(corners)
        if (len(x.top) + len(x.bottom)) * (len(y.top) + len(y.bottom)) > MOST_TERMS:
            return limits
        if operator in "*/":
            top, bottom = multiplied(x.top, y.top), multiplied(x.bottom, y.bottom)
        elif x.bottom == y.bottom:
            top, bottom = added(x.top, y.top), x.bottom
        else:
            top, bottom = (
                added(multiplied(x.top, y.bottom), multiplied(y.top, x.bottom)),
                multiplied(x.bottom, y.bottom),
            )
        return self._narrowed(_Value(top, bottom, *limits))

    def _narrowed(self, value: _Value) -> _Value:
        if not value.top:
            return replace(value, low=0.0, high=0.0)
        if value.low < 0 and never_negative(value.top, self._ranges):
            value = replace(value, low=0.0)
        if value.high > 1 and never_negative(added(value.bottom, value.top, -1), self._ranges):
            value = replace(value, high=1.0)
        return value


def _negated(value: _Value) -> _Value:
    return _Value(added({}, value.top, -1), value.bottom, -value.high, -value.low)


def usual_range(limits: Range) -> Range:
    """That of a probability, of a positive number or of any number, which gives an interval its scale."""
    return next(usual for usual in (PROBABILITY, POSITIVE, REAL) if within(limits, usual))


def _hull(ranges: Iterable[Range]) -> Range:
    lows, highs = zip(*ranges, strict=True)
    return min(lows), max(highs)
