"""Chains: counts that depend on their own value one level before, and are summed out by the forward algorithm.

    N[site, first] ~ poisson(lambda)
    S[site, year]  ~ binomial(N[year - 1], omega)
    G[site, year]  ~ poisson(gamma)
    N[site, year]  = S + G

One name, here N, carries all that a year hands to the next. It is the chain's state, and the sum of its addends. These
four lines become one distribution of N, whose addends are `N[first]` in the first year, and S and G in the others.
"""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

from msmodel.errors import InputError, Span
from msmodel.language import syntax as s
from msmodel.language.spec import in_library
from msmodel.model.distributions import Distribution, distribution, is_discrete
from msmodel.model.recursions import Edge

Addend = Distribution | s.Expr  # a count that is drawn, or a known number
USE_APPROXIMATE = "end each count's line with `approximate` to make it continuous"


@dataclass(frozen=True, kw_only=True)
class Chain(Distribution):
    """Its statement has the state's name and indices, and the largest `upto` of its lines."""

    index: s.Name
    first: tuple[Addend, ...]
    later: tuple[Addend, ...]
    inner_names: frozenset[str]  # of the addends, which have no value outside the chain

    @property
    def draws(self) -> list[Distribution]:
        return [addend for addend in (*self.first, *self.later) if isinstance(addend, Distribution)]

    @property
    def starts(self) -> list[str]:
        """The definitions among the first addends, as `S[first]` is after `S[site, first] = 0`."""
        return [addend.name for addend in self.first if isinstance(addend, s.Name)]

    @property
    def expressions(self) -> list[s.Expr]:
        return [expr for addend in (*self.first, *self.later) for expr in expressions_of(addend)]

    def roles(self) -> list[tuple[s.Expr, str, str]]:
        return [role for draw in self.draws for role in draw.roles()]


def expressions_of(addend: Addend) -> list[s.Expr]:
    return addend.expressions if isinstance(addend, Distribution) else [addend]


def is_summed(prior: s.Prior) -> bool:
    return bool(prior.indices) and is_discrete(prior.family.name) and not prior.approximate and not prior.is_edge


@dataclass(frozen=True)
class _Use:
    """A count that an expression reads, with the lags and reductions on the way to it."""

    name: str
    span: Span
    lags: tuple[s.Lag, ...]
    is_reduced: bool


def split_chains(
    statements: Sequence[s.Statement], edges: dict[str, Edge], columns: Collection[str]
) -> tuple[list[s.Statement], dict[str, Edge], dict[str, Chain]]:
    """The statements and edges that belong to no chain, and each chain by the name of its state."""
    lines = _Lines(statements, edges, columns)
    chains = {chain.statement.name: chain for chain in map(lines.chain, lines.loops())}
    if not chains:
        return list(statements), edges, {}
    taken = {name for state, chain in chains.items() for name in (state, *chain.inner_names)}
    rest = [st for st in statements if not (isinstance(st, s.Prior | s.Definition) and st.name in taken)]
    # A structure's addends go unused where a spec gives the state a line of its own.
    used = {use.name for st in statements for expr in _written(st) for use in s.mentions(expr)}
    rest = [st for st in rest if st.name in used or st.name not in lines.draws or not in_library(st.span)]
    for state in chains:
        for prior in (statement for statement in rest if isinstance(statement, s.Prior)):
            lines.require_own_level(state, prior)
    return rest, {name: edge for name, edge in edges.items() if name not in taken}, chains


def _written(statement: s.Statement) -> tuple[s.Expr, ...]:
    if isinstance(statement, s.Definition):
        return statement.values
    return statement.arguments if isinstance(statement, s.Prior) else ()


class _Lines:
    """The definitions and exact counts of a model."""

    def __init__(self, statements: Sequence[s.Statement], edges: dict[str, Edge], columns: Collection[str]) -> None:
        priors = [st for st in statements if isinstance(st, s.Prior) and st.name not in columns and not st.of]
        self.edges = edges
        self.draws = {prior.name: prior for prior in priors if is_summed(prior)}
        self.first_draws = {p.name: p for p in priors if p.is_edge and is_discrete(p.family.name) and not p.approximate}
        self.definitions = {st.name: st for st in statements if isinstance(st, s.Definition) and st.name not in columns}

    def loops(self) -> list[list[str]]:
        """Each set of names that depend on one another and include a count, with the likeliest states first."""
        if not self.draws:
            return []
        import networkx

        lines = [*self.draws.values(), *self.definitions.values()]
        graph = networkx.DiGraph((st.name, use.name) for st in lines for e in _written(st) for use in s.mentions(e))
        return [
            sorted(names, key=lambda name: (name not in self.edges, name not in self.draws, name))
            for names in networkx.strongly_connected_components(graph)
            if any(use.name in names and use.lags for name in names & self.draws.keys() for use in self._read_by(name))
        ]

    def _read_by(self, draw: str, state: str = "") -> list[_Use]:
        return list(self._uses(self.draws[draw].arguments, state))

    def _uses(
        self,
        expressions: Iterable[s.Expr],
        state: str = "",
        lags: tuple[s.Lag, ...] = (),
        is_reduced: bool = False,
        through: frozenset[str] = frozenset(),
    ) -> Iterator[_Use]:
        """Of the counts and the state, through any definitions."""
        for expr in expressions:
            if not isinstance(expr, s.Name | s.Selector):
                moved = (*lags, expr) if isinstance(expr, s.Lag) and expr.offset else lags
                yield from self._uses(
                    s.operands(expr), state, moved, is_reduced or isinstance(expr, s.Reduction), through
                )
            elif expr.name == state or expr.name in self.draws:
                yield _Use(expr.name, expr.span, lags, is_reduced)
            elif expr.name in self.definitions and expr.name not in through:
                yield from self._uses(
                    self.definitions[expr.name].values, state, lags, is_reduced, through | {expr.name}
                )

    def chain(self, loop: list[str]) -> Chain:
        looped = [self.draws[name] for name in loop if name in self.draws]
        index = next(use.lags[0].index for draw in looped for use in self._read_by(draw.name) if use.lags)
        state = next((name for name in loop if self._is_state(name, index)), None)
        if state is None:
            message = (
                f"`{looped[0].name}` is in a chain of counts, which is summed exactly only if each {index.name} depends"
                " on one count of the one before, and that is drawn or is a sum of independent draws, as in"
                f" `N = S + G`; otherwise {USE_APPROXIMATE}"
            )
            raise InputError(message, looped[0].span)
        line = self.draws.get(state) or self.definitions[state]
        inner: set[str] = set()
        first, later = (self._addends(s.Name(state, span=line.span), at_first, inner) for at_first in (True, False))
        draws = [addend for addend in (*later, *first) if isinstance(addend, Distribution)]
        self._check(state, index, first, later)
        for name in sorted(inner & self.edges.keys()):
            if (unread := self.edges[name]).name not in inner and state in self.edges and name != state:
                raise InputError(f"`{state}[first]` starts this chain, so it has no `{unread.name}`", unread.index.span)
        upto = max((draw.statement.upto for draw in draws if draw.statement.upto), default=None)
        statement = replace(draws[0].statement, name=state, upto=upto, span=line.span)
        return Chain(
            draws[0].family,
            (),
            statement,
            index=index,
            first=tuple(first),
            later=tuple(later),
            inner_names=frozenset(inner - {state}),
        )

    def _is_state(self, name: str, index: s.Name) -> bool:
        """Whether its addends, each drawn once, read no other count that changes along the index."""
        line = self.draws.get(name) or self.definitions[name]
        addends = self._addends(s.Name(name, span=line.span), False, set())
        drawn = [addend.statement.name for addend in addends if isinstance(addend, Distribution)]
        read = {use.name for addend in addends for use in self._uses(expressions_of(addend), name)} - {name}
        return 0 < len(drawn) == len(set(drawn)) and not any(index in self.draws[other].indices for other in read)

    def _addends(self, expr: s.Expr, at_first: bool, inner: set[str], through: tuple[str, ...] = ()) -> list[Addend]:
        """What an expression adds up. `inner` gathers the names that are taken apart."""
        if isinstance(expr, s.Lag) and not expr.offset and expr.index.name not in s.EDGES:
            return self._addends(expr.body, at_first, inner, through)
        if isinstance(expr, s.Call) and expr.function == "+":
            return [addend for part in expr.arguments for addend in self._addends(part, at_first, inner, through)]
        if not isinstance(expr, s.Name) or expr.name in through:
            return [expr]
        name = expr.name
        if name not in self.first_draws and not any(self._uses([expr])):
            return [expr]
        inner.add(name)
        if at_first and name in self.edges and self.edges[name].at_start:
            return self._addends(replace(expr, name=self.edges[name].name), at_first, inner, (*through, name))
        if prior := self.draws.get(name) or self.first_draws.get(name):
            return [distribution(prior)]
        if len(values := self.definitions[name].values) > 1:
            return [expr]
        return self._addends(values[0], at_first, inner, (*through, name))

    def _check(self, state: str, index: s.Name, first: list[Addend], later: list[Addend]) -> None:
        draws = [addend.statement for addend in later if isinstance(addend, Distribution)]
        for draw in draws:
            if set(draw.indices) != set(draws[0].indices) or index not in draw.indices:
                message = f"the counts that make up `{state}` need the same indices, with `{index.name}` among them"
                raise InputError(message, draw.span)
        for use in self._uses((expr for addend in later for expr in expressions_of(addend)), state):
            if use.name == state and (use.is_reduced or any(lag.index != index for lag in use.lags)):
                raise InputError(_coupled(state), use.span)
            if use.name == state and sum(lag.offset for lag in use.lags) != -1:
                message = f"to be summed exactly, `{state}` can depend on `{state}[{index.name} - 1]` alone"
                raise InputError(f"{message}; otherwise {USE_APPROXIMATE}", use.span)
        for use in self._uses((expr for addend in first for expr in expressions_of(addend)), state):
            if use.name == state or index in self.draws[use.name].indices:
                message = f"`{state}` depends on its own value at another {index.name}, so it needs a start"
                raise InputError(f"{message} that does not; add `{state}[first] ~ ...`", use.span)

    def require_own_level(self, state: str, prior: s.Prior) -> None:
        for use in (use for use in self._uses(prior.arguments, state) if use.name == state):
            if use.is_reduced:
                raise InputError(_coupled(state), use.span)
            if use.lags:
                message = f"`{state}` is summed exactly, so only its own lines can read it at another"
                raise InputError(f"{message} {use.lags[0].index.name}; otherwise {USE_APPROXIMATE}", use.span)


def _coupled(state: str) -> str:
    return f"this joins the chains of `{state}`, which are summed exactly only one at a time; {USE_APPROXIMATE}"
