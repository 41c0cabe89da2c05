"""A candidate's statements to its checked graph."""

from collections.abc import Collection, Iterable
from dataclasses import replace

from msmodel import limits
from msmodel.errors import InputError, Problems, Span
from msmodel.language import syntax as s
from msmodel.language.spec import in_library
from msmodel.model.candidates import Candidate
from msmodel.model.chains import USE_APPROXIMATE, is_summed, split_chains
from msmodel.model.distributions import distribution
from msmodel.model.graph import HISTORY_VARIABLES, OPTIONAL_VARIABLES, Model
from msmodel.model.names import check_names, inputs_of
from msmodel.model.nesting import add_success
from msmodel.model.parameters import describe_parameters, named_by
from msmodel.model.parts import build_parts
from msmodel.model.phrases import attach_phrases
from msmodel.model.ranges import Ranges
from msmodel.model.recursions import Edge, find_cycles, split_edges, uses_now
from msmodel.model.word_lists import code_word_lists

_ABOUT_PARAMETERS = (s.Formula, s.Link, s.Value, s.Prior)


def build_model(candidate: Candidate, columns: Collection[str], drop: Collection[str] = ()) -> Model:
    """`drop` names priors that only other candidates use."""
    statements, edges = split_edges(_own_names_first(candidate, columns), set(columns))
    statements, edges, chains = split_chains(statements, edges, columns)
    model = Model(replace(candidate, statements=tuple(statements)), frozenset(columns), build_parts(candidate))
    model.edges, model.summed = edges, dict(chains)
    model.shortcuts = {shortcut.name: shortcut.phrase for shortcut in candidate.each(s.Shortcut)}
    _add_variables(model, columns)
    phrases = attach_phrases(model)
    _sort_statements(model)
    code_word_lists(model)
    _drop_stranded_reports(model)
    add_success(model)
    priors = [prior for prior in model.candidate.each(s.Prior) if prior.name not in model.variables]
    roots = model.likelihood_expressions()
    roots += [s.Name(prior.name, span=prior.span) for prior in priors if not prior.of and prior.name not in drop]
    roots += [s.Name(name, span=derive.span) for name, derive in model.derived.items()]
    first_use = _link_names(model, roots)
    ranges = _ranges(model, [prior for prior in priors if prior.name in first_use])
    free = {name: span for name, span in first_use.items() if name not in model.variables and not model.meaning(name)}
    model.parameters = describe_parameters(model.candidate, free, ranges, phrases, model.bare_names())
    _read_abundance(model, roots)
    check_names(model, roots)
    handled = {*model.parameters, *phrases, *model.summed, *(item.statement.name for item in model.observations)}
    model.idle = [
        statement
        for statement in model.candidate.statements
        if isinstance(statement, (*_ABOUT_PARAMETERS, s.Correlate, s.Order))
        and statement.name not in handled
        and not named_by(statement.name, model.parameters)
        and statement not in model.orders
    ]
    model.candidate = candidate
    return model


def _read_abundance(model: Model, roots: list[s.Expr]) -> None:
    """Where nothing declares `abundance`, it is what the likelihood reports, and not one more free parameter."""
    free = model.parameters.get("abundance")
    if free is None or free.declared or not model.parts:
        return
    fitted = [expr for expr in roots if not (isinstance(expr, s.Name) and expr.name in model.derived)]
    if "abundance" not in model.reached_from({use.name for expr in fitted for use in s.mentions(expr)}):
        del model.parameters["abundance"]
        model.variables |= {"abundance"}
        model.reads_abundance = True
    elif any(part.conditioning == "ever_seen" or part.reports_present for part in model.parts):
        raise InputError("`abundance` follows from the fit, so only a `derive` can use it", free.span)


def _drop_stranded_reports(model: Model) -> None:
    """What a structure reports goes with its parameter, as `entries` does when `abundance N` is replaced."""
    written = [
        *model.likelihood_expressions(),
        *(expr for definition in model.definitions.values() for expr in definition.values),
    ]
    known = {use.name for expr in written for use in s.mentions(expr)} | model.variables
    for name, derive in list(model.derived.items()):
        stranded = any(use.name not in known and not model.meaning(use.name) for use in s.mentions(derive.expr))
        if stranded and in_library(derive.span):
            del model.derived[name]


def _own_names_first(candidate: Candidate, columns: Collection[str]) -> list[s.Statement]:
    """What a structure only reports gives way to a column of that name."""
    return [
        statement
        for statement in candidate.statements
        if not (isinstance(statement, s.Derive) and statement.name in columns and in_library(statement.span))
    ]


def _add_variables(model: Model, columns: Collection[str]) -> None:
    candidate = model.candidate
    model.variables |= {index.name for index in candidate.each(s.Index)}
    if not model.parts:
        return
    attributes = [name for part in model.parts for name, _ in part.states.attributes + part.events.attributes]
    for name in attributes:
        if name in columns or name in HISTORY_VARIABLES:
            raise InputError(
                f"the attribute `{name}` has the name of a data column or variable", model.parts[0].states.span
            )
    model.variables |= {*HISTORY_VARIABLES, *attributes, *(f"to.{name}" for name in attributes)}
    if model.parts[0].name:
        if "part" in model.variables:
            raise InputError("`part` names the parts here; `rename` the column of that name", model.parts[0].span)
        model.variables |= {"part"}
    model.built_in = frozenset(_unclaimed(model))
    model.variables |= model.built_in


def _unclaimed(model: Model) -> set[str]:
    """The optional variables that a spec does not use as its own names.

    In a formula or a selector only data can stand, so there the built-in is meant. An undeclared name that stands
    only in expressions is a free parameter, and stays one unless the spec names a structure or its conditioning.
    """
    candidate = model.candidate
    stated = (*_ABOUT_PARAMETERS, s.Definition, s.Derive, s.Index)
    taken = {statement.name for statement in candidate.statements if isinstance(statement, stated)}
    taken |= {index.name for st in candidate.each(s.Definition) if len(st.values) > 1 for index in st.indices}
    taken |= {index.name for derive in candidate.each(s.Derive) for index in derive.grid} & {"visit"}
    definitions = {definition.name: definition.values for definition in candidate.each(s.Definition)}
    as_data = [expr for formula in candidate.each(s.Formula) for term in formula.terms for expr in term.expressions]
    as_data += [expr for value in candidate.each(s.Value) for expr in (value.value, *value.where) if expr]
    data_names: set[str] = set()
    for use in (use for expr in as_data for use in s.mentions(expr)):
        if use.name not in data_names:
            data_names.add(use.name)
            as_data += definitions.get(use.name, ())
    elsewhere = [*set(model.cell_expressions()), *(expr for values in definitions.values() for expr in values)]
    elsewhere += [expr for prior in candidate.each(s.Prior) for expr in prior.arguments]
    uses = [use for expr in elsewhere for use in s.mentions(expr)]
    data_names |= {use.name for use in uses if isinstance(use, s.Selector)}
    if candidate.each(s.Conditioning) or any(in_library(step.span) for step in model.steps):
        taken |= model.bare_names()
    else:
        taken |= {use.name for use in uses} - data_names
    return set(OPTIONAL_VARIABLES) - taken - model.variables


def _sort_statements(model: Model) -> None:
    problems = Problems()
    candidate = model.candidate
    model.definitions = {definition.name: definition for definition in candidate.each(s.Definition)}
    model.derived = {derive.name: derive for derive in candidate.each(s.Derive)}
    for name, derive in list(model.derived.items()):
        if name in model.definitions:
            problems.add(f"`{name}` is already defined on line {model.definitions[name].span.line}", derive.span)
    for statement in candidate.statements:
        about_parameter = isinstance(statement, _ABOUT_PARAMETERS)
        if isinstance(statement, s.Prior) and statement.name in model.variables and not statement.of:
            with problems.gather():
                model.observations.append(distribution(statement))
            if statement.approximate or statement.upto:
                problems.add(f"`{statement.name}` is data, so it needs no `approximate` or `upto`", statement.span)
        elif statement.name in model.variables and (about_parameter or isinstance(statement, s.Definition | s.Derive)):
            problems.add(f"`{statement.name}` is a data column or variable; choose another name", statement.span)
        elif about_parameter and model.meaning(statement.name):
            problems.add(f"`{statement.name}` is defined by an expression, so it is not a parameter", statement.span)
    for prior in filter(is_summed, candidate.each(s.Prior)):
        if prior.name not in model.variables:
            with problems.gather():
                model.summed[prior.name] = distribution(prior)
    summed = {*model.summed, *(name for chain in model.chains.values() for name in chain.inner_names)}
    for statement in candidate.statements:
        if statement.name in summed and isinstance(statement, s.Formula | s.Link | s.Value):
            problems.add(f"`{statement.name}` is summed out, so it is not a parameter; name its mean", statement.span)
    for name in model.summed.keys() & model.edges.keys():
        problems.add(_cannot_sum(name), model.summed[name].statement.span)
    for part in model.parts:
        if part.abundance and (part.abundance.name in model.variables or model.meaning(part.abundance.name)):
            problems.add(f"`{part.abundance.name}` is data or a definition; `abundance` names a parameter", part.span)
    problems.check()
    model.variables |= model.summed.keys()


def _cannot_sum(name: str) -> str:
    return (
        f"`{name}` is a count that depends on earlier counts, or that they depend on, so it cannot be summed out;"
        " end the line with `approximate` to make it continuous"
    )


def _ranges(model: Model, priors: list[s.Prior]) -> Ranges:
    ranges = Ranges({name: model.meaning(name) for name in (*model.definitions, *model.derived)})
    for step in model.steps:
        for expr in (cell.expr for row in step.cells for cell in row if cell.expr is not None):
            ranges.demand(expr, "rate" if step.rates else "probability")
    for part in model.parts:
        if part.abundance is not None:
            ranges.demand(part.abundance, "positive")
    for used in [*model.observations, *model.summed.values(), *map(distribution, priors)]:
        for argument, _, wanted in used.roles():
            ranges.demand(argument, wanted)
    return ranges


def _link_names(model: Model, roots: Iterable[s.Expr]) -> dict[str, Span]:
    """Builds the graph, refuses true cycles, and returns where each name in use first stands."""
    import networkx

    inputs = inputs_of(model)
    graph, now = networkx.DiGraph(), networkx.DiGraph()
    for name, expressions in inputs.items():
        graph.add_node(name)
        graph.add_edges_from((name, use.name) for expr in expressions for use in s.mentions(expr))
        now.add_edges_from((name, use.name, {"span": use.span}) for expr in expressions for use in uses_now(expr))
    indexed = now.copy()
    for owner in (*model.definitions.values(), *model.candidate.each(s.Prior)):
        indexed.add_edges_from((owner.name, index.name, {"span": index.span}) for index in owner.indices)
    if not networkx.is_directed_acyclic_graph(indexed):
        cycle = networkx.find_cycle(indexed)
        names = " -> ".join([*(edge[0] for edge in cycle), cycle[0][0]])
        raise InputError(f"circular definitions: {names}", indexed.edges[cycle[0]]["span"])
    first_use: dict[str, Span] = {}
    pending = [use for expr in roots for use in s.mentions(expr)]
    for use in pending:
        if use.name not in first_use and isinstance(use, s.Name):
            first_use[use.name] = use.span
            graph.add_node(use.name)
            pending += [more for expr in inputs.get(use.name, ()) for more in s.mentions(expr)]
    now.add_nodes_from(graph)
    model.uses = graph
    lags = [
        node for expressions in inputs.values() for e in expressions for node in s.walk(e) if isinstance(node, s.Lag)
    ]
    lagged = {use.name for lag in lags if lag.offset for use in s.mentions(lag.body)}
    _check_summed(model, lagged, first_use)
    starts = {name: Edge(name, chain.index, True) for name, chain in model.chains.items()}
    model.cycles = find_cycles(graph, now, inputs, model.edges | starts) if lagged else {}
    depth: dict[str, int] = {}
    for name in reversed(list(networkx.topological_sort(now))):
        depth[name] = max((_depth(expr, depth) for expr in inputs.get(name, ())), default=0)
        if depth[name]:
            limits.NESTING.check(depth[name], inputs[name][0].span)
    ordering = networkx.DiGraph(graph.subgraph(first_use))
    ordering.remove_edges_from([e for e in ordering.edges if _in_one_cycle(model, *e) and not now.has_edge(*e)])
    written = {name: position for position, name in enumerate(first_use)}
    model.order = list(networkx.lexicographical_topological_sort(ordering, key=written.get))
    # A chain is summed out, so nothing has to unroll it.
    model.cycles = {name: cycle for name, cycle in model.cycles.items() if starts.keys().isdisjoint(cycle.names)}
    return first_use


def _check_summed(model: Model, lagged: set[str], first_use: dict[str, Span]) -> None:
    """Only a chain can lag a summed value, and only its state has a value outside it."""
    in_chains = model.reached_from(model.chains)
    for name in sorted(
        model.summed.keys() & (model.reached_from(lagged) - in_chains | model.reached_from(model.edges))
    ):
        raise InputError(_cannot_sum(name), model.summed[name].statement.span)
    for state, chain in model.chains.items():
        for name in sorted(chain.inner_names & first_use.keys()):
            message = f"`{name}` is summed out within the chain of `{state}`, so only `{state}` can be used here"
            raise InputError(f"{message}; otherwise {USE_APPROXIMATE}", first_use[name])


def _in_one_cycle(model: Model, name: str, other: str) -> bool:
    return name in model.cycles and other in model.cycles[name].names


def _depth(expr: s.Expr, known: dict[str, int]) -> int:
    """The operations on the longest way down through the definitions. One with none, as `a = b`, counts as one."""
    below = 0
    for part in s.operands(expr) or [expr]:
        if s.operands(part):
            below = max(below, _depth(part, known))
        elif isinstance(part, s.Name | s.Selector):
            below = max(below, known.get(part.name, 0))
    return 1 + below
