"""Parse-tree nodes of expressions, selectors and formulas to syntax."""

import math
from typing import Any

from lark import Token, Tree

from msmodel import limits
from msmodel.errors import InputError, Span
from msmodel.language.source import Source
from msmodel.language.syntax import Call, Expr, Lag, Levels, Name, Number, Reduction, Selector, Spread, Term
from msmodel.language.unparse import expr_text

REDUCTIONS = ("sum", "prod", "mean", "max", "min", "argmax")
_OPERATIONS = ("operation", "negative", "call", "reduction", "lagged", "at_levels", "join_terms", "cross_terms")
_ARGUMENTS = {"pnorm": (1, 3), "poly": (2,), "spline": (2,), "min": range(2, 100), "max": range(2, 100)}


def unquote(token: Token) -> str:
    return str(token[1:-1] if token.type == "STRING" else token)


def _unique(terms: list[Term]) -> list[Term]:
    """`a:b` and `b:a` are one term."""
    kept: dict[tuple[frozenset[Expr], ...], Term] = {}
    for term in terms:
        kept.setdefault((frozenset(term.atoms), frozenset(term.random), frozenset(term.by)), term)
    return list(kept.values())


def _joined(left: tuple[Expr, ...], right: tuple[Expr, ...]) -> tuple[Expr, ...]:
    return tuple(dict.fromkeys(left + right))


class ExpressionBuilder:
    """Each method is named for a rule of the grammar, and takes the node's span and its built children."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.text = ""

    def build(self, tree: Any, depth: int = 0) -> Any:
        """`depth` counts the operations around this node."""
        if not isinstance(tree, Tree):
            return tree
        if tree.data == "add_terms":
            return self._sum_of_terms(tree, depth)
        start, end = (0, 0) if tree.meta.empty else (tree.meta.start_pos, tree.meta.end_pos)
        span = self.source.span(start, end)
        if tree.data in _OPERATIONS:
            depth += 1
            limits.NESTING.check(depth, span)
        children = [self.build(child, depth) for child in tree.children]
        self.text = " ".join(self.source.clean[start:end].split())
        rule = getattr(self, f"on_{tree.data}", None)
        return rule(span, *children) if rule else children

    def _sum_of_terms(self, tree: Any, depth: int) -> list[Term]:
        """`a + b + c` is parsed as `(a + b) + c`. It is unwound, so that a long formula is not a deep one."""
        span = self.source.span(tree.meta.start_pos, tree.meta.end_pos)
        terms: list[Term] = []
        pending = [tree]
        while pending:
            node = pending.pop()
            if node.data == "add_terms":
                pending += reversed(node.children)
            else:
                terms += self.build(node, depth)
                limits.TERMS.check(len(terms), span)
        return _unique(terms)

    def token_span(self, token: Token) -> Span:
        return self.source.span(token.start_pos or 0, token.end_pos or 0)

    def on_name(self, span: Span, token: Token) -> Name:
        if not unquote(token).strip() or unquote(token).startswith("@"):
            raise InputError("a name cannot be empty or start with `@`", span)
        return Name(unquote(token), span=span)

    on_label = on_name

    def on_variable(self, span: Span, token: Token) -> Name:
        return Name(self.on_name(span, token).name.removeprefix("from."), span=span)

    def on_negative_label(self, span: Span, _: Token, digits: Token) -> Name:
        return Name(f"-{digits}", span=span)

    def on_number(self, span: Span, token: Token) -> Number:
        if not math.isfinite(float(token)):
            raise InputError("this number is too large", span)
        return Number(float(token), span=span)

    def on_signed(self, span: Span, *tokens: Token) -> float:
        return self.on_number(span, tokens[-1]).value * (-1 if len(tokens) == 2 else 1)

    def on_operation(self, span: Span, left: Expr, operator: Token, right: Expr) -> Call:
        return Call(str(operator), (left, right), span=span)

    def on_negative(self, span: Span, _: Token, value: Expr) -> Expr:
        return Number(-value.value, span=span) if isinstance(value, Number) else Call("neg", (value,), span=span)

    def on_call(self, span: Span, function: Token, arguments: list[Expr]) -> Call:
        if function in ("sum", "prod", "mean", "argmax") or (function in REDUCTIONS and len(arguments) == 1):
            raise InputError(f"`{function}` needs an index, as in `{function}(N over season)`", span)
        allowed = _ARGUMENTS.get(function, (1,))
        if len(arguments) not in allowed:
            counts = " or ".join(map(str, allowed[:2]))
            raise InputError(f"`{function}` takes {counts} argument(s), but has {len(arguments)}", span)
        return Call(str(function), tuple(arguments), span=span)

    def on_reduction(self, span: Span, function: Token, body: Expr, over: list[Spread]) -> Reduction:
        if function not in REDUCTIONS:
            raise InputError(f"`over` goes with {', '.join(REDUCTIONS)}, not with `{function}`", span)
        if function == "argmax" and len(over) > 1:
            raise InputError("`argmax` takes one index", span)
        return Reduction(str(function), body, tuple(over), span=span)

    def on_at_levels(self, span: Span, body: Expr, *selectors: Selector) -> Reduction:
        for selector in selectors:
            if len(selector.classes) > 1:
                raise InputError("`at` takes one level of each variable, as in `(phi at sex(M))`", selector.span)
        over = tuple(Spread(selector.name, selector.classes[0], span=selector.span) for selector in selectors)
        return Reduction("at", body, over, span=span)

    def on_lag(self, span: Span, index: Name, sign: Token | None, size: Token | None) -> tuple[Name, int]:
        levels = float(size or 0)
        if levels % 1 or not levels <= limits.INDEX_RANGE.most:
            raise InputError("a lag is a whole number of levels, as in `x[year - 1]`", span)
        return index, -int(levels) if sign == "-" else int(levels)

    def on_lagged(self, span: Span, body: Expr, *lags: tuple[Name, int]) -> Expr:
        for index, offset in lags:
            body = Lag(body, index, offset, span=span)
        return body

    def on_spread(self, span: Span, name: Name, *rest: Any) -> Spread:
        step = 1.0 if not rest or rest[-1] is None else rest[-1]
        if step <= 0:
            raise InputError("the step after `by` must be positive", span)
        return Spread(name.name, tuple(item for item in rest if isinstance(item, Levels)), step, span=span)

    def on_one_level(self, span: Span, value: Name) -> Levels:
        return Levels(value.name, value.name, span=span)

    def on_level_range(self, span: Span, *parts: Name | Token | None) -> Levels:
        low, high = (end if isinstance(end, Name) else None for end in (parts[0], parts[-1]))
        if low is None and high is None:
            raise InputError("a range needs at least one end, as in `5..`", span)
        return Levels(low.name if low else None, high.name if high else None, span=span)

    def on_selector(self, span: Span, name: Token, *classes: list[Levels]) -> Selector:
        return Selector(self.on_variable(span, name).name, tuple(map(tuple, classes)), span=span)

    def on_one_term(self, span: Span, atom: Expr) -> list[Term]:
        if not isinstance(atom, Number):
            return [Term((atom,))]
        if atom.value != 1:
            raise InputError(f"the only number in a formula is `1`; to set {expr_text(atom)}, use `fix`", span)
        return [Term()]

    def on_random_term(self, span: Span, terms: list[Term], by: list[Term] | None) -> list[Term]:
        if any(term.random or not term.atoms for term in terms + (by or [])):
            raise InputError("`random` takes factors, as in `random(time)`", span)
        if by is not None and len(by) > 1:
            raise InputError("`by` takes one term, as in `random(time by sex:site)`", span)
        return [Term(random=term.atoms, by=by[0].atoms if by else ()) for term in terms]

    def on_join_terms(self, span: Span, left: list[Term], right: list[Term]) -> list[Term]:
        limits.TERMS.check(len(left) * len(right), span)
        return _unique(
            [
                Term(_joined(a.atoms, b.atoms), _joined(a.random, b.random), _joined(a.by, b.by))
                for a in left
                for b in right
            ]
        )

    def on_cross_terms(self, span: Span, left: list[Term], right: list[Term]) -> list[Term]:
        terms = left + right + self.on_join_terms(span, left, right)
        limits.TERMS.check(len(terms), span)
        return _unique(terms)
