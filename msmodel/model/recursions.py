"""Recursions: names that depend on their own values at other levels of an index.

    x[first] ~ normal(5, 10)
    x[year]  ~ normal(x[year - 1] + drift, sd)

The first line becomes a statement about a name of its own, `x[first]`, which `x` stands for in the first year. The
second makes a cycle in the graph of names, x -> x. A cycle is allowed if it has a lag and passes through such a name.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from msmodel.errors import InputError
from msmodel.language import syntax as s

if TYPE_CHECKING:
    import networkx


@dataclass(frozen=True)
class Edge:
    """`name` gives the value at the `depth` first levels of `index`, or at the last ones."""

    name: str
    index: s.Name
    at_start: bool
    depth: int = 1


@dataclass(frozen=True)
class Cycle:
    """Names that depend on each other through lags, each after those that it uses at its own level."""

    names: tuple[str, ...]
    index: s.Name
    forwards: bool


def split_edges(statements: Sequence[s.Statement], columns: set[str]) -> tuple[list[s.Statement], dict[str, Edge]]:
    """The statements, with those about a first or last level renamed; and the edge of each name that has one."""
    indexed = [st for st in statements if isinstance(st, s.Definition) or (isinstance(st, s.Prior) and not st.of)]
    mains = {st.name: st for st in indexed if not s.edge_of(st)}
    lags = [lag for st in indexed for expr in _expressions(st) for lag in _lags(expr)]
    renamed: dict[int, s.Statement] = {}
    edges: dict[str, Edge] = {}
    approximate = any(isinstance(st, s.Prior) and st.approximate for st in indexed)
    for statement in filter(s.edge_of, indexed):
        name, word, main = statement.name, s.edge_of(statement), mains.get(statement.name)
        if main is None and (word in columns or len(getattr(statement, "values", ())) > 1):
            continue  # an ordinary index of that name
        rest = tuple(index for index in statement.indices if index.name != word)
        along = [index for index in (main.indices if main else ()) if index not in rest]
        if main is None or not along or name in edges:
            message = f"`{name}[{word}]` needs one line for the other levels, as in `{name}[year] = ...`"
            raise InputError(message, statement.span)
        edge = edges[name] = _edge(name, word, along, lags)
        if isinstance(statement, s.Prior):
            renamed[id(statement)] = _prior_at(edge, statement, main, approximate)
        else:
            renamed[id(statement)] = replace(statement, name=edge.name, indices=rest)
    return [_reading_edges(renamed.get(id(statement), statement), edges) for statement in statements], edges


def _reading_edges(statement: s.Statement, edges: Mapping[str, Edge]) -> s.Statement:
    """`x[first]` in an expression reads the start by its own name, so that x's own line can use it with no cycle."""

    def read(expr: s.Expr, word: str = "") -> s.Expr:
        if isinstance(expr, s.Name):
            is_start = expr.name in edges and edges[expr.name].name == f"{expr.name}[{word}]"
            return replace(expr, name=edges[expr.name].name) if is_start else expr
        if isinstance(expr, s.Call):
            return replace(expr, arguments=tuple(map(read, expr.arguments)))
        if isinstance(expr, s.Lag):
            return replace(expr, body=read(expr.body, expr.index.name if expr.index.name in s.EDGES else word))
        return expr

    if edges and isinstance(statement, s.Definition):
        return replace(statement, values=tuple(map(read, statement.values)))
    if edges and isinstance(statement, s.Prior):
        return replace(statement, arguments=tuple(map(read, statement.arguments)))
    return statement


def _edge(name: str, word: str, indices: list[s.Name], lags: list[s.Lag]) -> Edge:
    """Of several indices, it lies along the one that is lagged, or else the last."""
    lags = [lag for lag in lags if lag.index in indices]
    depth = max((abs(lag.offset) for lag in lags if s.mentions(lag.body)[0].name == name), default=1)
    return Edge(f"{name}[{word}]", lags[0].index if lags else indices[-1], word == "first", depth)


def _prior_at(edge: Edge, prior: s.Prior, main: s.Definition | s.Prior, any_approximate: bool) -> s.Prior:
    """There is one value for each level of the recursion's other indices, and for each level that the edge covers.

    It takes `approximate` from the other levels' line, or if that is a definition such as `N = S + G`, from any line.
    """
    indices = tuple(index for index in main.indices if index != edge.index or edge.depth > 1)
    inherited = main.approximate if isinstance(main, s.Prior) else any_approximate
    return replace(prior, name=edge.name, indices=indices, approximate=prior.approximate or inherited, is_edge=True)


def _expressions(statement: s.Definition | s.Prior) -> tuple[s.Expr, ...]:
    return statement.values if isinstance(statement, s.Definition) else statement.arguments


def _lags(expr: s.Expr) -> Iterator[s.Lag]:
    return (node for node in s.walk(expr) if isinstance(node, s.Lag) and node.offset)


def uses_now(expr: s.Expr) -> Iterator[s.Name | s.Selector]:
    """The names that an expression needs at its own level of every index."""
    if isinstance(expr, s.Name | s.Selector):
        yield expr
    elif not (isinstance(expr, s.Lag) and expr.offset):
        for operand in s.operands(expr):
            yield from uses_now(operand)


def find_cycles(
    uses: "networkx.DiGraph", now: "networkx.DiGraph", inputs: Mapping[str, list[s.Expr]], edges: Mapping[str, Edge]
) -> dict[str, Cycle]:
    """The cycle of each name that is in one. `now` is `uses` without the lagged uses, and has no cycle."""
    import networkx

    cycles: dict[str, Cycle] = {}
    for names in networkx.strongly_connected_components(uses):
        lags = [
            lag
            for name in sorted(names)
            for expr in inputs.get(name, ())
            for lag in _lags(expr)
            if s.mentions(lag.body)[0].name in names
        ]
        if not lags:
            continue
        index, forwards = lags[0].index, lags[0].offset < 0
        for lag in lags:
            if lag.index != index or (lag.offset < 0) != forwards:
                raise InputError("circular definitions: a recursion runs one way along one index", lag.span)
        started = [
            name for name in names if name in edges and (edges[name].index, edges[name].at_start) == (index, forwards)
        ]
        unstarted = uses.subgraph(names - set(started))
        if not networkx.is_directed_acyclic_graph(unstarted):
            name, word = min(edge[0] for edge in networkx.find_cycle(unstarted)), "first" if forwards else "last"
            message = f"`{name}` depends on its own value at another {index.name}, so it needs a start"
            raise InputError(f"{message}; add `{name}[{word}] = ...` or `{name}[{word}] ~ ...`", lags[0].span)
        order = reversed(list(networkx.lexicographical_topological_sort(now.subgraph(names))))
        cycles |= dict.fromkeys(names, Cycle(tuple(order), index, forwards))
    return cycles
