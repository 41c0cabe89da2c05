"""The range of each parameter, told from where it stands: in a cell, as a standard deviation, inside `expit`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from msmodel.errors import Span
from msmodel.language.syntax import Call, Expr, Lag, Name, Number, Reduction

LINK_RANGES = {
    "logit": "probability",
    "probit": "probability",
    "cloglog": "probability",
    "log": "positive",
    "identity": "real",
    "multinomial": "probability",
}
USUAL_LINKS = {"probability": "logit", "positive": "log", "real": "identity"}
_NARROWEST_FIRST = ("probability", "positive", "real")


@dataclass
class Ranges:
    """`required` is a range that a name must keep to; `suggested` only picks the default link."""

    definitions: Mapping[str, Sequence[Expr]]
    required: dict[str, tuple[str, Span]] = field(default_factory=dict)
    suggested: dict[str, str] = field(default_factory=dict)
    rates: set[str] = field(default_factory=set)  # positive names that are per unit of time
    _visited: set[tuple[str, str, bool, bool]] = field(default_factory=set)

    def demand(self, expr: Expr, wanted: str, direct: bool = True, among_odds: bool = False) -> None:
        """In `exp(-h)` a probability needs h > 0. `among_odds`, as in `1 / (1 + exp(-x))`, any x will do."""
        wanted = "positive" if wanted == "count" else wanted
        if isinstance(expr, Reduction):
            self.demand(expr.body, wanted, False, among_odds)
        elif isinstance(expr, Lag):
            self.demand(expr.body, wanted, direct, among_odds)
        elif isinstance(expr, Call):
            among_odds |= expr.function == "/" and self._adds_an_exp(expr.arguments[1])
            wanted = "positive" if among_odds and expr.function == "exp" else wanted
            for position, argument in enumerate(expr.arguments):
                # The base of `phi ^ interval` is a probability whenever the power is.
                is_base = expr.function == "^" and not position and wanted == "probability"
                is_base = is_base and not isinstance(expr.arguments[1], Number)
                self.demand(argument, _argument_range(expr.function, position, wanted), direct and is_base, among_odds)
        elif isinstance(expr, Name) and (expr.name, wanted, direct, among_odds) not in self._visited:
            self._visited.add((expr.name, wanted, direct, among_odds))
            for value in self.definitions.get(expr.name, ()):
                self.demand(value, wanted, direct, among_odds)
            if wanted == "rate":
                self.rates.add(expr.name)
                wanted = "positive"
            self.suggested[expr.name] = _narrower(wanted, self.suggested.get(expr.name, "real"))
            if direct and wanted == _narrower(wanted, self.required.get(expr.name, ("real",))[0]):
                self.required[expr.name] = (wanted, expr.span)

    def _adds_an_exp(self, expr: Expr, in_sum: bool = False, passed: frozenset[str] = frozenset()) -> bool:
        if isinstance(expr, Name):
            values = () if expr.name in passed else self.definitions.get(expr.name, ())
            return any(self._adds_an_exp(value, in_sum, passed | {expr.name}) for value in values)
        if isinstance(expr, Reduction):
            return expr.function == "sum" and self._adds_an_exp(expr.body, True, passed)
        if isinstance(expr, Call) and expr.function in ("+", "*"):
            return any(self._adds_an_exp(term, in_sum or expr.function == "+", passed) for term in expr.arguments)
        return in_sum and isinstance(expr, Call) and expr.function == "exp"


def _narrower(one: str, other: str) -> str:
    return min(one, other, key=_NARROWEST_FIRST.index)


def _argument_range(function: str, position: int, outer: str) -> str:
    if outer == "rate":  # causes add up, and in `m * exp(b * x)` it is the first factor that has the unit
        if function in ("+", "-", "min", "max", "neg") or (function in ("*", "/") and not position):
            return "rate"
        outer = "positive"
    if function == "logit":
        return "probability"
    if function in ("expit", "abs") or (function == "pnorm" and position < 2):
        return "real"
    if function == "exp":
        return "positive" if outer == "probability" else "real"
    if function in ("log", "sqrt", "pnorm"):
        return "probability" if outer == "probability" and function != "pnorm" else "positive"
    if function == "^" and position == 1:
        return "positive" if outer == "probability" else "real"
    if function in ("+", "-") and outer == "positive":
        return "real"
    return outer
