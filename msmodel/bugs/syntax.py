"""The syntax tree of a BUGS model. Operators are calls, and NIMBLE's spellings have become JAGS's."""

from collections.abc import Iterator
from dataclasses import dataclass

from msmodel.errors import Note, Span


@dataclass(frozen=True)
class Number:
    value: float
    span: Span


@dataclass(frozen=True)
class Name:
    """`indices` is None for a bare name, and an index is None where it is left empty."""

    name: str
    indices: tuple["Expr | None", ...] | None
    span: Span


@dataclass(frozen=True)
class Call:
    function: str
    arguments: tuple["Expr", ...]
    span: Span


Expr = Number | Name | Call


@dataclass(frozen=True)
class Computed:
    """`target <- value`. A link on the left has become its inverse on the right."""

    target: Name
    value: Expr
    span: Span


@dataclass(frozen=True)
class Random:
    """`target ~ distribution T(lower, upper)`."""

    target: Name
    distribution: Call
    bounds: tuple[Expr | None, Expr | None]
    span: Span
    may_mean_censoring: bool = False  # it was written `I(lower, upper)`


Relation = Computed | Random


@dataclass(frozen=True)
class Loop:
    counter: str
    over: Expr
    body: "Block"


@dataclass(frozen=True)
class Condition:
    """NIMBLE's `if`, which the data decide."""

    test: Expr
    body: "Block"
    otherwise: "Block"


Block = tuple[Relation | Loop | Condition, ...]


@dataclass(frozen=True)
class Program:
    name: str
    declared: tuple[Name, ...]  # by `var`
    data: Block
    model: Block
    is_nimble: bool
    span: Span
    notes: tuple[Note, ...]


def right_side(relation: Relation) -> list[Expr]:
    if isinstance(relation, Computed):
        return [relation.value]
    return [*relation.distribution.arguments, *(bound for bound in relation.bounds if bound is not None)]


def walk(*expressions: Expr | None) -> Iterator[Expr]:
    for expr in expressions:
        if expr is not None:
            yield expr
            yield from walk(*(expr.arguments if isinstance(expr, Call) else getattr(expr, "indices", None) or ()))


def names_in(*expressions: Expr | None) -> set[str]:
    return {expr.name for expr in walk(*expressions) if isinstance(expr, Name)}


def mentions(block: Block) -> set[str]:
    """Every variable that a block reads or defines. A loop's counter hides one of its name."""
    found: set[str] = set()
    for item in block:
        if isinstance(item, Loop):
            found |= names_in(item.over) | (mentions(item.body) - {item.counter})
        elif isinstance(item, Condition):
            found |= names_in(item.test) | mentions(item.body + item.otherwise)
        else:
            found |= names_in(item.target, *right_side(item))
    return found
