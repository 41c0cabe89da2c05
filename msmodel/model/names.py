"""Every name in a model must be known, and stand where its kind can."""

from msmodel.errors import Note, Problems, nearest
from msmodel.language import syntax as s
from msmodel.model.distributions import distribution
from msmodel.model.graph import OPTIONAL_VARIABLES, TRANSFORMS, Model


def inputs_of(model: Model) -> dict[str, list[s.Expr]]:
    """For each name, the expressions that it is computed from."""
    inputs = {name: list(model.meaning(name)) for name in (*model.definitions, *model.derived)}
    for prior in model.candidate.each(s.Prior):
        if prior.name not in model.variables or prior.name in model.summed:
            inputs.setdefault(prior.name, []).extend([*distribution(prior).expressions, *model.edge_names(prior.name)])
    return inputs


def check_names(model: Model, roots: list[s.Expr]) -> None:
    problems = Problems()
    inputs = inputs_of(model)
    reached = [*roots, *(expr for name in model.order for expr in inputs.get(name, ()))]
    indices = _written_indices(model)
    _add_made_indices(model, reached, indices)
    known = [*model.variables, *model.definitions]
    for node in (node for expr in reached for node in s.walk(expr)):
        if isinstance(node, s.Call) and node.function in TRANSFORMS:
            problems.add(f"`{node.function}` belongs in a formula, not in an expression", node.span)
        if isinstance(node, s.Selector) and node.name not in known:
            problems.add(f"`{node.name}` is neither a function nor a variable{nearest(node.name, known)}", node.span)
    of_data = [expr for parameter in model.parameters.values() for expr in parameter.data_expressions()]
    for node in (node for expr in [*reached, *of_data] for node in s.walk(expr)):
        if isinstance(node, s.Lag):
            _check_lag(model, node, problems)
    of_data += indices
    of_data += [parameter.shared_over for parameter in model.parameters.values() if parameter.shared_over]
    of_data += [selector for observed in model.observations for selector in observed.statement.where]
    of_data += [selector for order in model.orders for member in order.members for selector in member.where]
    for use in (use for expr in of_data for use in s.mentions(expr)):
        for name in sorted(model.reached_from([use.name]) - set(known)):
            what = "a parameter, but only data can stand here" if name in model.parameters else "not a variable"
            problems.add(f"`{name}` is {what}{nearest(name, known)}", use.span)
    _check_undeclared(model, roots, known, problems)
    problems.check()


def _written_indices(model: Model) -> list[s.Name]:
    written = [index for parameter in model.parameters.values() for index in parameter.indices]
    written += [index for definition in model.definitions.values() for index in definition.indices]
    return written + [index for summed in model.summed.values() for index in summed.statement.indices]


def _add_made_indices(model: Model, reached: list[s.Expr], written: list[s.Name]) -> None:
    """An index that no data column has is made by the spec itself, as `x` is in `for x = 1..10`."""
    spreads = [index for derive in model.derived.values() for index in derive.grid]
    for node in (node for expr in reached for node in s.walk(expr)):
        if isinstance(node, s.Reduction) and node.function != "at":
            spreads += node.over
    indices = {index.name for index in written} | {index.name for index in spreads if index.levels}
    for name in indices - model.variables:
        if name in model.parameters and not model.parameters[name].declared:
            del model.parameters[name]
    model.variables |= {name for name in indices if name not in model.parameters and not model.meaning(name)}


def _check_lag(model: Model, lag: s.Lag, problems: Problems) -> None:
    name, index = s.mentions(lag.body)[0].name, lag.index.name
    if index in model.variables or (index in s.EDGES and name in model.edges and not lag.offset):
        return
    example = f"`({name} at time(3))`" if index in s.EDGES else f"`({name} at sex({index}))`"
    hint = nearest(index, model.variables) or f"; a value at one level is written as in {example}"
    problems.add(f"`{index}` is not an index{hint}", lag.index.span)


def _check_undeclared(model: Model, roots: list[s.Expr], known: list[str], problems: Problems) -> None:
    """A name that nothing declares is a free parameter, which may be a slip of the hand."""
    fitted = [expr for expr in roots if not (isinstance(expr, s.Name) and expr.name in model.derived)]
    in_fit = model.reached_from({use.name for expr in fitted for use in s.mentions(expr)})
    others = [*known, *model.derived, *(name for name, p in model.parameters.items() if p.declared)]
    in_cells = model.bare_names()
    for name, parameter in model.parameters.items():
        if parameter.declared:
            continue
        if name not in in_fit:
            problems.add(f"`{name}` is not defined{nearest(name, [*others, *model.parameters])}", parameter.span)
        elif name in OPTIONAL_VARIABLES and model.parts and name not in in_cells:
            message = (
                f"`{name}` is a free parameter here; for the built-in variable, add `conditional on first_capture`"
            )
            model.notes.append(Note(message, parameter.span))
        elif name not in in_cells and (hint := nearest(name, others, 0.87)):
            model.notes.append(Note(f"`{name}` is taken as a new free parameter{hint}", parameter.span))
