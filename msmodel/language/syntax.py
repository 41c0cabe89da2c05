"""The syntax tree. Spans take no part in equality, so equal expressions are shared wherever they were written."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from msmodel.errors import Span


@dataclass(frozen=True)
class Node:
    span: Span = field(compare=False, repr=False, kw_only=True)


@dataclass(frozen=True)
class Number(Node):
    value: float


@dataclass(frozen=True)
class Name(Node):
    name: str


@dataclass(frozen=True)
class Call(Node):
    """A function or an operator; `neg` is the unary minus."""

    function: str
    arguments: tuple["Expr", ...]


@dataclass(frozen=True)
class Levels(Node):
    """One level (`low == high`) or a range, whose open end is None."""

    low: str | None
    high: str | None


@dataclass(frozen=True)
class Selector(Node):
    name: str
    classes: tuple[tuple[Levels, ...], ...]


@dataclass(frozen=True)
class Spread(Node):
    """An index after `for` or `over`, with the values it takes if they are given."""

    name: str
    levels: tuple[Levels, ...] = ()
    step: float = 1.0


@dataclass(frozen=True)
class Reduction(Node):
    """`sum(x over time)` and its kin. `(x at sex(M))` is one too, with the function `at`."""

    function: str
    body: "Expr"
    over: tuple[Spread, ...]


@dataclass(frozen=True)
class Lag(Node):
    """`x[year - 1]` has the offset -1. In `x[first]` and `x[last]` the index is that word."""

    body: "Expr"
    index: Name
    offset: int


Expr = Number | Name | Call | Selector | Reduction | Lag
EDGES = ("first", "last")


@dataclass(frozen=True)
class Term:
    """A product of atoms in a formula, and the grouping of its random effect if it has one."""

    atoms: tuple[Expr, ...] = ()
    random: tuple[Expr, ...] = ()
    by: tuple[Expr, ...] = ()  # each of their classes has its own effects and deviation

    @property
    def expressions(self) -> tuple[Expr, ...]:
        return self.atoms + self.by + self.random


@dataclass(frozen=True)
class Cell(Node):
    """`-` (zero), `*` (rest), a number, a bare name, or an expression in parentheses."""

    kind: str
    expr: Expr | None = None
    text: str = field(default="", compare=False, repr=False)


@dataclass(frozen=True)
class GridRow(Node):
    """`label` is None in a positional grid, and empty where nothing stands before the bar."""

    label: str | None
    cells: tuple[Cell, ...]


@dataclass(frozen=True)
class Arrow(Node):
    source: tuple[Name | Selector, ...]
    target: tuple[Name | Selector, ...]
    cell: Cell


@dataclass(frozen=True)
class Option(Node):
    name: str
    words: tuple[str, ...]


@dataclass(frozen=True)
class Phrase(Node):
    """GEMACO text; the span starts at its first character."""

    text: str


@dataclass(frozen=True)
class Statement(Node):
    """`name` is what the statement is about, and decides what it replaces. `part` is the block that it is in."""

    name: str
    part: str = field(default="", kw_only=True)


@dataclass(frozen=True)
class Factor(Node):
    """`site(A, B)` in a product of states. Plain labels are a factor with no attribute."""

    attribute: str
    levels: tuple[str, ...] = ()
    from_events: bool = False  # its levels are the events but the first
    but_last: bool = False  # and but the last


@dataclass(frozen=True)
class Labels(Statement):
    """`states` or `events`, with their attributes by name (`-` where one does not apply).

    `labels` is empty while they wait for the codes of the data. States are then given by their `products`.
    """

    labels: tuple[str, ...]
    attributes: tuple[tuple[str, tuple[str, ...]], ...] = ()
    products: tuple[tuple[Factor, ...], ...] = ()


@dataclass(frozen=True)
class StepBlock(Statement):
    kind: str
    rows: tuple[GridRow, ...] = ()
    arrows: tuple[Arrow, ...] = ()
    unconstrained: bool = False
    rates: bool = False


@dataclass(frozen=True)
class Formula(Statement):
    terms: tuple[Term, ...] = ()
    phrase: Phrase | None = None
    text: str = field(default="", compare=False, repr=False)


@dataclass(frozen=True)
class Definition(Statement):
    """One expression, or a series with one value per level of its index."""

    indices: tuple[Name, ...]
    values: tuple[Expr, ...]


@dataclass(frozen=True)
class Derive(Statement):
    expr: Expr
    grid: tuple[Spread, ...] = ()
    pooling: tuple[Name, ...] = ()

    @property
    def index_names(self) -> list[str]:
        return [index.name for index in self.grid] + [index.name for index in self.pooling]


@dataclass(frozen=True)
class Prior(Statement):
    """`name ~ family(...)`; `of` is `coef` or `sd` where the left side is written like a call."""

    family: Name
    arguments: tuple[Expr, ...]
    indices: tuple[Name, ...] = ()
    bounds: tuple[Expr | None, Expr | None] = (None, None)
    of: str = ""
    term: Term | None = None
    where: tuple[Selector, ...] = ()
    upto: int | None = None
    approximate: bool = False
    is_edge: bool = field(default=False, repr=False)  # it is about the first or last value of a recursion


@dataclass(frozen=True)
class Value(Statement):
    """`fix`, `given` or `start`; `free` has no value."""

    role: str
    value: Expr | None = None
    where: tuple[Selector, ...] = ()
    phrase: Phrase | None = None


@dataclass(frozen=True)
class Link(Statement):
    link: Name
    over: Name | None = None


@dataclass(frozen=True)
class Conditioning(Statement):
    """`on` is `first_capture`, `first_occasion` or `ever_seen`; or `nothing`, with the parameter `abundance`."""

    on: str
    abundance: Name | None = None


@dataclass(frozen=True)
class Index(Statement):
    levels: Spread


@dataclass(frozen=True)
class Ordered(Node):
    name: str
    where: tuple[Selector, ...]


@dataclass(frozen=True)
class Order(Statement):
    members: tuple[Ordered, ...]


@dataclass(frozen=True)
class Correlate(Statement):
    """`name` is that of the correlations, as in `cor(phi, p)`, and `shape` that of their LKJ prior."""

    members: tuple[Name, ...]
    over: Name
    shape: float = 1.0


@dataclass(frozen=True)
class Use(Statement):
    """A structure of the library."""


@dataclass(frozen=True)
class PartBlock(Statement):
    statements: tuple[Statement, ...]


@dataclass(frozen=True)
class Setting(Statement):
    """`chat`, `ages`, `releases`, `sample_size`, or a block of options for a command."""

    values: tuple[float | str, ...] = ()
    options: tuple[Option, ...] = ()


@dataclass(frozen=True)
class Shortcut(Statement):
    phrase: Phrase


@dataclass(frozen=True)
class Reveal(Statement):
    when: Selector


@dataclass(frozen=True)
class DataFile(Statement):
    """`histories`, `table`, `covariates` or `include`. The path is resolved against the file that names it."""

    kind: str
    path: Path
    options: tuple[Option, ...] = ()


@dataclass(frozen=True)
class ModelBlock(Statement):
    parent: Name | None
    statements: tuple[Statement, ...]


@dataclass(frozen=True)
class ModelGrid(Statement):
    choices: tuple[tuple[Formula, ...], ...]


@dataclass(frozen=True)
class ModelSet(Statement):
    members: tuple[Name, ...]


def operands(expr: Expr) -> tuple[Expr, ...]:
    if isinstance(expr, Call):
        return expr.arguments
    return (expr.body,) if isinstance(expr, Reduction | Lag) else ()


def walk(expr: Expr) -> Iterator[Expr]:
    yield expr
    for operand in operands(expr):
        yield from walk(operand)


def edge_of(statement: Statement) -> str:
    """`first` or `last`, if the statement is about that level of an index, as `x[first] = 1` is."""
    indices = statement.indices if isinstance(statement, Definition | Prior) else ()
    return next((index.name for index in indices if index.name in EDGES), "")


def mentions(expr: Expr) -> list[Name | Selector]:
    return [node for node in walk(expr) if isinstance(node, Name | Selector)]
