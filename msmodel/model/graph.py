"""One candidate as a checked graph. It knows the names of the data's columns, and none of their values."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from msmodel import limits
from msmodel.errors import InputError, Note, Problems, Span, nearest
from msmodel.language import syntax as s
from msmodel.language.gemaco import Keyword, Part, parse_phrase
from msmodel.model.candidates import Candidate
from msmodel.model.distributions import Distribution, distribution
from msmodel.model.parameters import Parameter, describe_parameters
from msmodel.model.ranges import Ranges
from msmodel.model.steps import Step, build_steps

if TYPE_CHECKING:
    import networkx

HISTORY_VARIABLES = ("time", "age", "cohort", "interval", "from", "to", "group", "individual")
TRANSFORMS = ("linear", "factor", "scale", "poly", "spline")


@dataclass
class Model:
    """`uses` has an edge from each name to those it is computed from; `order` lists users before what they use."""

    candidate: Candidate
    variables: frozenset[str]
    states: s.Labels | None = None
    events: s.Labels | None = None
    steps: list[Step] = field(default_factory=list)
    definitions: dict[str, s.Definition] = field(default_factory=dict)
    derived: dict[str, s.Derive] = field(default_factory=dict)
    observations: list[Distribution] = field(default_factory=list)
    parameters: dict[str, Parameter] = field(default_factory=dict)
    shortcuts: dict[str, s.Phrase] = field(default_factory=dict)
    uses: "networkx.DiGraph" = None
    order: list[str] = field(default_factory=list)
    idle: list[s.Statement] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)

    @property
    def name(self) -> str:
        return self.candidate.name

    def chain(self, kind: str) -> list[Step]:
        return [step for step in self.steps if step.kind == kind]

    def meaning(self, name: str) -> tuple[s.Expr, ...]:
        """The expressions behind a defined or derived name."""
        if name in self.derived:
            return (self.derived[name].expr,)
        return self.definitions[name].values if name in self.definitions else ()

    def bare_names(self) -> set[str]:
        cells = (cell for step in self.steps for row in step.cells for cell in row)
        return {cell.expr.name for cell in cells if cell.kind == "bare" and isinstance(cell.expr, s.Name)}

    def cell_expressions(self) -> Iterator[s.Expr]:
        return (cell.expr for step in self.steps for row in step.cells for cell in row if cell.expr is not None)


def build_model(candidate: Candidate, columns: Collection[str], drop: Collection[str] = ()) -> Model:
    """`drop` names priors that only other candidates use."""
    labels = {statement.name: statement for statement in candidate.each(s.Labels)}
    blocks = candidate.each(s.StepBlock)
    model = Model(candidate, frozenset(columns), labels.get("states"), labels.get("events"))
    model.shortcuts = {shortcut.name: shortcut.phrase for shortcut in candidate.each(s.Shortcut)}
    histories = [file for file in candidate.each(s.DataFile) if file.kind == "histories"]
    if blocks or histories:
        if model.states is None or model.events is None:
            example = "`states alive, dead`" if model.states is None else "`events 0, 1`"
            raise InputError(f"a model of histories needs a line such as {example}", [*histories, *blocks][0].span)
        model.steps = build_steps(blocks, model.states, model.events)
        attributes = [name for name, _ in model.states.attributes + model.events.attributes]
        for name in attributes:
            if name in columns or name in HISTORY_VARIABLES:
                raise InputError(f"the attribute `{name}` has the name of a data column or variable", model.states.span)
        model.variables |= {*HISTORY_VARIABLES, *attributes, *(f"to.{name}" for name in attributes)}
    phrases = _attach_phrases(model)
    _sort_statements(model)
    priors = [prior for prior in candidate.each(s.Prior) if prior.name not in model.variables]
    roots = [*model.cell_expressions(), *(e for observed in model.observations for e in observed.expressions)]
    roots += [s.Name(prior.name, span=prior.span) for prior in priors if not prior.part and prior.name not in drop]
    roots += [s.Name(name, span=derive.span) for name, derive in model.derived.items()]
    first_use = _link_names(model, roots)
    ranges = Ranges({name: model.meaning(name) for name in (*model.definitions, *model.derived)})
    for expr in model.cell_expressions():
        ranges.demand(expr, "probability")
    for used in [*model.observations, *(distribution(prior) for prior in priors if prior.name in first_use)]:
        for argument, _, wanted in used.roles():
            ranges.demand(argument, wanted)
    free = {name: span for name, span in first_use.items() if name not in model.variables and not model.meaning(name)}
    model.parameters = describe_parameters(candidate, free, ranges, phrases, model.bare_names())
    _check_names(model, roots)
    about = (s.Formula, s.Link, s.Value, s.Prior)
    handled = {*model.parameters, *phrases, *(observed.statement.name for observed in model.observations)}
    model.idle = [st for st in candidate.statements if isinstance(st, about) and st.name not in handled]
    return model


def _attach_phrases(model: Model) -> dict[str, Part]:
    """A step with a GEMACO phrase is one parameter, named for the step; its letters are only labels."""
    steps = [step.name for step in model.steps if step.name]
    letters = {use.name for expr in model.cell_expressions() for use in s.mentions(expr)}
    phrases: dict[str, Part] = {}
    for formula in model.candidate.each(s.Formula):
        if formula.phrase is not None:
            if steps.count(formula.name) != 1:
                hint = nearest(formula.name, steps) or ", as in `transition survival { ... }`"
                raise InputError(f"a GEMACO phrase needs one step called `{formula.name}`{hint}", formula.span)
            phrases[formula.name] = parse_phrase(formula.phrase, model.shortcuts)
    for value in model.candidate.each(s.Value):
        if value.name in steps and value.name not in letters and value.role != "start":
            phrases.setdefault(value.name, Keyword("i", span=value.span))
    for place, step in enumerate(model.steps):
        if step.name in phrases:
            name = s.Name(step.name, span=step.span)
            cells = tuple(tuple(replace(c, expr=name) if c.kind == "bare" else c for c in row) for row in step.cells)
            model.steps[place] = replace(step, cells=cells)
    for step in model.steps:
        for cell in (cell for row in step.cells for cell in row if cell.expr is not None):
            for use in s.mentions(cell.expr):  # type: ignore[arg-type]
                if use.name in phrases and (use.name != step.name or cell.kind != "bare"):
                    raise InputError(f"`{use.name}` is the name of a step with a phrase; rename one of them", use.span)
    return phrases


def _sort_statements(model: Model) -> None:
    problems = Problems()
    candidate = model.candidate
    model.definitions = {definition.name: definition for definition in candidate.each(s.Definition)}
    model.derived = {derive.name: derive for derive in candidate.each(s.Derive)}
    for name, derive in list(model.derived.items()):
        if name in model.definitions:
            problems.add(f"`{name}` is already defined on line {model.definitions[name].span.line}", derive.span)
    for statement in candidate.statements:
        about_parameter = isinstance(statement, s.Formula | s.Link | s.Value | s.Prior)
        if isinstance(statement, s.Prior) and statement.name in model.variables and not statement.part:
            with problems.gather():
                model.observations.append(distribution(statement))
        elif statement.name in model.variables and (about_parameter or isinstance(statement, s.Definition | s.Derive)):
            problems.add(f"`{statement.name}` is a data column or variable; choose another name", statement.span)
        elif about_parameter and model.meaning(statement.name):
            problems.add(f"`{statement.name}` is defined by an expression, so it is not a parameter", statement.span)
    problems.check()


def _inputs(model: Model) -> dict[str, list[s.Expr]]:
    """For each name, the expressions that it is computed from."""
    inputs = {name: list(model.meaning(name)) for name in (*model.definitions, *model.derived)}
    for statement in model.candidate.statements:
        if isinstance(statement, s.Prior) and statement.name not in model.variables:
            inputs.setdefault(statement.name, []).extend(distribution(statement).expressions)
    return inputs


def _link_names(model: Model, roots: Iterable[s.Expr]) -> dict[str, Span]:
    """Builds the graph, refuses cycles, and returns where each name in use first stands."""
    import networkx

    inputs = _inputs(model)
    graph = model.uses = networkx.DiGraph()
    for name, expressions in inputs.items():
        graph.add_node(name)
        for use in (use for expr in expressions for use in s.mentions(expr)):
            graph.add_edge(name, use.name, span=use.span)
    indexed = graph.copy()
    for owner in (*model.definitions.values(), *model.candidate.each(s.Prior)):
        indexed.add_edges_from((owner.name, index.name, {"span": index.span}) for index in owner.indices)
    if not networkx.is_directed_acyclic_graph(indexed):
        cycle = networkx.find_cycle(indexed)
        names = " -> ".join([*(edge[0] for edge in cycle), cycle[0][0]])
        raise InputError(f"circular definitions: {names}", indexed.edges[cycle[0]]["span"])
    depth: dict[str, int] = {}
    for name in reversed(list(networkx.topological_sort(graph))):
        depth[name] = max((_depth(expr, depth) for expr in inputs.get(name, ())), default=0)
        if depth[name]:
            limits.NESTING.check(depth[name], inputs[name][0].span)
    first_use: dict[str, Span] = {}
    pending = [use for expr in roots for use in s.mentions(expr)]
    for use in pending:
        if use.name not in first_use and isinstance(use, s.Name):
            first_use[use.name] = use.span
            graph.add_node(use.name)
            pending += [more for expr in inputs.get(use.name, ()) for more in s.mentions(expr)]
    written = {name: place for place, name in enumerate(first_use)}
    model.order = list(networkx.lexicographical_topological_sort(graph.subgraph(first_use), key=written.get))
    return first_use


def _depth(expr: s.Expr, known: dict[str, int]) -> int:
    inner = expr.arguments if isinstance(expr, s.Call) else (expr.body,) if isinstance(expr, s.Reduction) else ()
    below = known.get(expr.name, 0) if isinstance(expr, s.Name) else 0
    return 1 + max([below, *(_depth(part, known) for part in inner)])


def _check_names(model: Model, roots: list[s.Expr]) -> None:
    import networkx

    problems = Problems()
    inputs = _inputs(model)
    written = [index for parameter in model.parameters.values() for index in parameter.indices]
    written += [index for definition in model.definitions.values() for index in definition.indices]
    indices = {index.name for index in written}
    reached = [*roots, *(expr for name in model.order for expr in inputs.get(name, ()))]
    spreads = [index for derive in model.derived.values() for index in derive.grid]
    spreads += [index for e in reached for node in s.walk(e) if isinstance(node, s.Reduction) for index in node.over]
    indices |= {index.name for index in spreads if index.levels}
    # An index that no data column has is made by the spec itself, as `x` is in `for x = 1..10`.
    for name in indices - model.variables:
        if name in model.parameters and not model.parameters[name].declared:
            del model.parameters[name]
    model.variables |= {name for name in indices if name not in model.parameters and not model.meaning(name)}
    known = [*model.variables, *model.definitions]
    for node in (node for expr in reached for node in s.walk(expr)):
        if isinstance(node, s.Call) and node.function in TRANSFORMS:
            problems.add(f"`{node.function}` belongs in a formula, not in an expression", node.span)
        if isinstance(node, s.Selector) and node.name not in known:
            problems.add(f"`{node.name}` is neither a function nor a variable{nearest(node.name, known)}", node.span)
    of_data = [expr for parameter in model.parameters.values() for expr in parameter.data_expressions()]
    of_data += written
    of_data += [selector for observed in model.observations for selector in observed.statement.where]
    for use in (use for expr in of_data for use in s.mentions(expr)):
        behind = {use.name, *(networkx.descendants(model.uses, use.name) if use.name in model.uses else ())}
        for name in sorted(behind - set(known)):
            what = "a parameter, but only data can stand here" if name in model.parameters else "not a variable"
            problems.add(f"`{name}` is {what}{nearest(name, known)}", use.span)
    fitted = [expr for expr in roots if not (isinstance(expr, s.Name) and expr.name in model.derived)]
    in_fit = {use.name for expr in fitted for use in s.mentions(expr) if use.name in model.uses}
    in_fit |= {name for root in in_fit for name in networkx.descendants(model.uses, root)}
    others = [*known, *model.derived, *(name for name, p in model.parameters.items() if p.declared)]
    in_cells = model.bare_names()
    for name, parameter in model.parameters.items():
        if name not in in_fit and not parameter.declared:
            problems.add(f"`{name}` is not defined{nearest(name, [*others, *model.parameters])}", parameter.span)
        elif not parameter.declared and name not in in_cells and (hint := nearest(name, others, 0.87)):
            model.notes.append(Note(f"`{name}` is taken as a new free parameter{hint}", parameter.span))
    problems.check()
