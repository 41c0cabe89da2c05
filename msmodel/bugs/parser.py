"""A BUGS model's text to its syntax tree."""

import functools
import re
from dataclasses import replace
from typing import Any

from lark import Lark, Token, Tree
from lark.exceptions import UnexpectedInput, UnexpectedToken

from msmodel import limits
from msmodel.bugs import spellings
from msmodel.bugs import syntax as s
from msmodel.bugs.source import Dialect, Found, Source, check_brackets
from msmodel.errors import InputError, Kind, Note, Span, listing
from msmodel.text import cache_folder, resource

_ONLY_IN_R = re.compile(r"!(?!=)|%/?%|%_%|(?<=\})\s*;|;(?=\s*[TI]\s*\()|(?<![&|])[&|](?![&|])")
_TRUTH = {"TRUE": 1.0, "FALSE": 0.0}


@functools.cache
def _parser() -> Lark:
    folder, grammar = cache_folder(), (resource("grammars") / "bugs.lark").read_text(encoding="utf-8")
    return Lark(grammar, parser="lalr", propagate_positions=True, cache=str(folder / "bugs.lalr") if folder else False)


def parse(source: Source, found: Found, name: str) -> s.Program:
    check_brackets(source, found)
    reader = _Reader(source, found)
    if found.dialect is Dialect.JAGS and (odd := _ONLY_IN_R.search(found.code)):
        mark = odd.group().strip()
        raise InputError(f"JAGS has no `{mark}` here", reader.span_at(odd.end() - len(mark), odd.end()))
    try:
        tree: Any = _parser().parse(found.code)
    except UnexpectedInput as error:
        raise reader.complaint(error) from None
    declared, data, model = tree.children if tree.data == "program" else (None, None, *tree.children)
    blocks = reader.block(data), reader.block(model)
    names = tuple(reader.name(one, 0) for one in declared.children) if declared else ()
    return s.Program(name, names, *blocks, reader.is_nimble, reader.span(tree), tuple(reader.notes))


class _Reader:
    def __init__(self, source: Source, found: Found) -> None:
        self.source, self.found, self.is_nimble = source, found, found.dialect is Dialect.NIMBLE
        self.notes: list[Note] = []

    def span_at(self, start: int, end: int) -> Span:
        return self.source.span(self.found.start + start, self.found.start + end)

    def span(self, part: Any) -> Span:
        where: Any = part if isinstance(part, Token) else part.meta
        return self.span_at(where.start_pos, where.end_pos)

    def complaint(self, error: UnexpectedInput) -> InputError:
        code = self.found.code
        if isinstance(error, UnexpectedToken) and error.token.type == "$END":
            end = len(code.rstrip())
            return InputError("the text ends before any `model { }` is complete", self.span_at(end - 1, end))
        start = error.pos_in_stream or 0
        word = re.compile(r"[\w.]+|<-|.|", re.DOTALL).match(code, start).group()  # type: ignore[union-attr]
        accepted = error.interactive_parser.accepts()  # type: ignore[attr-defined]
        if "$END" in accepted:
            expected = "the model has ended at the `}` before this, and nothing may follow it"
        elif "TILDE" in accepted:
            expected = f"expected `<-` or `~`, but found `{word}`"
        elif "NUMBER" in accepted:
            expected = f"expected a number or a name, but found `{word}`"
        else:
            expected = f"did not expect `{word}` here"
        return InputError(expected, self.span_at(start, start + len(word)))

    def block(self, tree: Any, depth: int = 0) -> s.Block:
        if tree is None or not tree.children:
            return ()
        limits.NESTING.check(depth, self.span(tree))
        return tuple(item for child in tree.children for item in self.statement(child, depth + 1))

    def statement(self, tree: Any, depth: int) -> s.Block:
        (first, second, *rest), span = tree.children, self.span(tree)
        if tree.data == "loop":
            return (s.Loop(str(first), self.expr(second), self.block(rest[0], depth)),)
        if tree.data == "condition":
            return (s.Condition(self.expr(first), self.block(second, depth), self.block(rest[0], depth)),)
        link, target = (None, first) if first.data == "name" else first.children
        name = self.name(target, 0)
        if link is None:
            is_random = tree.data == "random"
            return (
                self.random(name, second, rest[0], span) if is_random else s.Computed(name, self.expr(second), span),
            )
        if link not in spellings.INVERSE_LINKS:
            raise InputError(f"only {listing(spellings.INVERSE_LINKS)} may stand on the left", self.span(link))
        inverse = spellings.INVERSE_LINKS[link]
        if tree.data == "computed":
            return (s.Computed(name, s.Call(inverse, (self.expr(second),), self.span(link)), span),)
        if not self.is_nimble:
            raise InputError("JAGS has no link on the left of `~`", self.span(link))
        linked = replace(name, name=f"{link}_{name.name}")  # as NIMBLE names it
        return self.random(linked, second, rest[0], span), s.Computed(name, s.Call(inverse, (linked,), span), span)

    def random(self, target: s.Name, distribution: Any, truncation: Any, span: Span) -> s.Random:
        name, arguments = distribution.children
        limits_given, is_old = [None, None], False
        if name in ("T", "I") and truncation is None:  # NIMBLE's T(dnorm(0, 1), 0, )
            distribution, *limits_given = [*arguments.children, None, None][: max(3, len(arguments.children))]
            if len(limits_given) > 2 or getattr(distribution, "data", "") != "call":
                raise InputError("expected a distribution and two limits, as in `T(dnorm(0, 1), 0, )`", self.span(name))
            name, arguments = distribution.children
        elif truncation is not None:
            word, *limits_given = truncation.children
            is_old = "I" in word and not self.is_nimble
        lower, upper = (self.bound(limit) for limit in limits_given)
        unnamed, named = self.arguments(arguments, 0)
        standard = spellings.DISTRIBUTIONS.get(name, str(name))
        call = spellings.in_jags_order(standard, unnamed, named, self.span(distribution))
        return s.Random(target, call, (lower, upper), span, is_old)

    def bound(self, tree: Any) -> s.Expr | None:
        if tree is None or self.found.code[tree.meta.start_pos : tree.meta.end_pos] in ("Inf", "-Inf"):
            return None
        return self.expr(tree)

    def arguments(self, tree: Any, depth: int) -> tuple[list[s.Expr], dict[str, s.Expr]]:
        unnamed, named = [], {}
        for child in tree.children if tree.children != [None] else ():
            if child is None:
                raise InputError("an argument is missing here", self.span(tree))
            if child.data != "named":
                unnamed.append(self.expr(child, depth))
            elif child.children[0] in named:
                raise InputError("this argument is given twice", self.span(child))
            else:
                named[str(child.children[0])] = self.expr(child.children[1], depth)
        return unnamed, named

    def name(self, tree: Any, depth: int) -> s.Name:
        name, listed = tree.children
        indices = listed and tuple(index and self.expr(index, depth) for index in listed.children)
        return s.Name(str(name), indices, self.span(tree))

    def expr(self, tree: Any, depth: int = 0) -> s.Expr:
        span, depth, children = self.span(tree), depth + 1, tree.children
        limits.NESTING.check(depth, span)
        if tree.data == "number":
            return s.Number(float(children[0].rstrip("L")), span)
        if tree.data == "name":
            is_truth = self.is_nimble and children[0] in _TRUTH
            return s.Number(_TRUTH[children[0]], span) if is_truth else self.name(tree, depth)
        if tree.data == "group":
            return replace(self.expr(children[0], depth), span=span)
        if tree.data == "call":
            return self.call(children[0], children[1], span, depth)
        if tree.data == "named":
            raise InputError("this cannot have a name", span)
        if tree.data == "binary":
            return self.binary(tree, span, depth)
        if children[0] == "+" and self.found.dialect is Dialect.JAGS:
            raise InputError("JAGS has no `+` before a lone value", self.span(children[0]))
        value = self.expr(children[1], depth)
        return value if children[0] == "+" else s.Call("neg" if children[0] == "-" else "!", (value,), span)

    def call(self, word: Token, arguments: Any, span: Span, depth: int) -> s.Call:
        unnamed, named = self.arguments(arguments, depth)
        if named:
            raise InputError(f"msmodel has no function `{word}` with named arguments", span)
        name = spellings.FUNCTIONS.get(word, str(word))
        if self.is_nimble and len(unnamed) == 1 + (name == "equals"):
            name = spellings.NIMBLE_FUNCTIONS.get(name, name)
        return s.Call(name, tuple(unnamed), span)

    def binary(self, tree: Any, span: Span, depth: int) -> s.Call:
        left, operator, right = tree.children
        operands = [left, right]
        while operator == "+" and _is_operation(operands[0], "+"):  # a long linear predictor is not deep
            operands[:1] = operands[0].children[::2]
        if operator in ("+", "-") and any(_is_operation(operand, ":") for operand in operands):
            message = (
                f"`:` binds tighter than `{operator}`, so this moves both ends of the range, as `2:n-1` runs from 1 to"
                " n-1; if one end was meant, put it in brackets"
            )
            self.notes.append(Note(Kind.SPEC, message, span))
        name = spellings.FUNCTIONS.get(operator, str(operator))
        return s.Call(name, tuple(self.expr(operand, depth) for operand in operands), span)


def _is_operation(tree: Tree[Token], operator: str) -> bool:
    return tree.data == "binary" and tree.children[1] == operator
