"""One candidate as a checked graph. It knows the names of the data's columns, and none of their values."""

import functools
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from msmodel.errors import Note
from msmodel.language import syntax as s
from msmodel.model.candidates import Candidate
from msmodel.model.chains import Chain
from msmodel.model.distributions import Distribution
from msmodel.model.parameters import Parameter
from msmodel.model.parts import Part
from msmodel.model.recursions import Cycle, Edge
from msmodel.model.steps import Step

if TYPE_CHECKING:
    import networkx

HISTORY_VARIABLES = ("time", "age", "cohort", "interval", "from", "to", "group", "individual")
# Built in only where a spec has no column, parameter or definition of that name.
OPTIONAL_VARIABLES = ("elapsed", "seen_before", "seen_last", "visit")
TRANSFORMS = ("linear", "factor", "scale", "poly", "spline")


@dataclass
class Model:
    candidate: Candidate
    variables: frozenset[str]  # columns, indices and built-in variables
    parts: list[Part] = field(default_factory=list)
    built_in: frozenset[str] = frozenset()  # those of OPTIONAL_VARIABLES that it has
    reads_abundance: bool = False  # a `derive` uses the `abundance` that the likelihood reports
    definitions: dict[str, s.Definition] = field(default_factory=dict)
    word_lists: dict[str, list[str]] = field(default_factory=dict)  # the labels of definitions that are factors
    derived: dict[str, s.Derive] = field(default_factory=dict)
    observations: list[Distribution] = field(default_factory=list)  # of data columns
    measured: frozenset[str] = frozenset()  # those that depend on the state, in this candidate or in another
    summed: dict[str, Distribution] = field(default_factory=dict)  # discrete unknowns, by level of their indices
    parameters: dict[str, Parameter] = field(default_factory=dict)
    shortcuts: dict[str, s.Phrase] = field(default_factory=dict)
    edges: dict[str, Edge] = field(default_factory=dict)
    cycles: dict[str, Cycle] = field(default_factory=dict)
    uses: "networkx.DiGraph" = None  # an edge from each name to those that it is computed from
    order: list[str] = field(default_factory=list)  # the names in use, each before what it uses, lags aside
    idle: list[s.Statement] = field(default_factory=list)  # about names that this model does not have
    others_use: frozenset[str] = frozenset()  # the names that any candidate of its spec mentions
    notes: list[Note] = field(default_factory=list)

    @property
    def name(self) -> str:
        return self.candidate.name

    @property
    def steps(self) -> list[Step]:
        return [step for part in self.parts for step in part.steps]

    @property
    def chains(self) -> dict[str, Chain]:
        """The summed values that depend on their own past."""
        return {name: summed for name, summed in self.summed.items() if isinstance(summed, Chain)}

    @property
    def first_values(self) -> frozenset[str]:
        """The names, such as `x[first]`, of the values from which latent states begin."""
        return frozenset(edge.name for name, edge in self.edges.items() if name in self.parameters)

    @property
    def states(self) -> s.Labels | None:
        """Of the first part."""
        return self.parts[0].states if self.parts else None

    @property
    def events(self) -> s.Labels | None:
        return self.parts[0].events if self.parts else None

    @property
    def counts_never_seen(self) -> bool:
        """Whether an abundance is a parameter of the likelihood."""
        return any(part.abundance for part in self.parts)

    def meaning(self, name: str) -> tuple[s.Expr, ...]:
        """The expressions behind a defined or derived name."""
        if name in self.derived:
            return (self.derived[name].expr,)
        if name not in self.definitions:
            return ()
        return (*self.definitions[name].values, *self.edge_names(name))

    def edge_names(self, name: str) -> tuple[s.Name, ...]:
        edge = self.edges.get(name)
        return () if edge is None else (s.Name(edge.name, span=edge.index.span),)

    def edge_index(self, name: str) -> str | None:
        """The index along which `name[first]` lies: that of its own recursion, or the one that all recursions have."""
        matching = [edge for other, edge in self.edges.items() if name in (other, edge.name)]
        indices = {edge.index.name for edge in matching or self.edges.values()}
        return indices.pop() if len(indices) == 1 else None

    def bare_names(self) -> set[str]:
        cells = (cell for step in self.steps for row in step.cells for cell in row)
        return {cell.expr.name for cell in cells if cell.kind == "bare" and isinstance(cell.expr, s.Name)}

    def cell_expressions(self) -> Iterator[s.Expr]:
        return (cell.expr for step in self.steps for row in step.cells for cell in row if cell.expr is not None)

    def likelihood_expressions(self) -> list[s.Expr]:
        """Those that the likelihood is written in. It depends on these, and on what lies behind them."""
        distributions = [*self.observations, *self.summed.values()]
        return [
            *self.cell_expressions(),
            *(part.abundance for part in self.parts if part.abundance is not None),
            *(expr for distribution in distributions for expr in distribution.expressions),
        ]

    def reached_from(self, names: Collection[str]) -> set[str]:
        import networkx

        known = {name for name in names if name in self.uses}
        return {*names, *(below for name in known for below in networkx.descendants(self.uses, name))}

    def depends_on_state(self, distribution: Distribution) -> bool:
        names = self.reached_from({use.name for expr in distribution.expressions for use in s.mentions(expr)})
        for parameter in (self.parameters[name] for name in names & self.parameters.keys()):
            written = (*parameter.data_expressions(), *parameter.indices)
            names = names | self.reached_from({use.name for expr in written for use in s.mentions(expr)})
        return not names.isdisjoint(["from", *(name for part in self.parts for name, _ in part.states.attributes)])

    @functools.cached_property
    def mentioned(self) -> frozenset[str]:
        """Every name that its expressions, formulas and selectors use."""
        return frozenset(node.name for node in self._nodes if isinstance(node, s.Name | s.Selector))

    @functools.cached_property
    def lagged_indices(self) -> frozenset[str]:
        lagged = {node.index.name for node in self._nodes if isinstance(node, s.Lag) and node.offset}
        return frozenset(lagged | {edge.index.name for edge in self.edges.values()})

    @property
    def leads(self) -> list[s.Lag]:
        return [node for node in self._nodes if isinstance(node, s.Lag) and node.offset > 0]

    @functools.cached_property
    def _nodes(self) -> list[s.Expr]:
        roots = [*set(self.likelihood_expressions()), *(expr for name in self.order for expr in self.meaning(name))]
        for parameter in self.parameters.values():
            roots += [*parameter.data_expressions(), *(parameter.prior.expressions if parameter.prior else ())]
        in_formulas = self.reached_from({use.name for root in roots for use in s.mentions(root)})
        roots += [expr for name in in_formulas for expr in self.meaning(name)]
        roots += [selector for item in self.observations for selector in item.statement.where]
        return [node for root in roots for node in s.walk(root)]

    @functools.cached_property
    def orders(self) -> list[s.Order]:
        """Those whose parameters this model has."""
        stated: list[s.Order] = self.candidate.each(s.Order)
        return [order for order in stated if all(member.name in self.parameters for member in order.members)]
