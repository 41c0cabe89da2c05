"""Every name in a model must be known, and stand where its kind can."""

from msmodel.errors import Kind, Note, Problems, nearest
from msmodel.language import syntax as s
from msmodel.language.habits import call_hint, level_selector, variable_hint
from msmodel.language.spec import in_library
from msmodel.model.distributions import distribution
from msmodel.model.graph import OPTIONAL_VARIABLES, TRANSFORMS, Model


def inputs_of(model: Model) -> dict[str, list[s.Expr]]:
    """For each name, the expressions that it is computed from."""
    inputs = {name: list(model.meaning(name)) for name in (*model.definitions, *model.derived)}
    for prior in model.candidate.each(s.Prior):
        if prior.name not in model.variables or prior.name in model.summed:
            inputs.setdefault(prior.name, []).extend([*distribution(prior).expressions, *model.edge_names(prior.name)])
    return inputs | {name: chain.expressions for name, chain in model.chains.items()}


def check_names(model: Model, roots: list[s.Expr]) -> None:
    problems = Problems()
    inputs = inputs_of(model)
    reached = [*roots, *(expr for name in model.order for expr in inputs.get(name, ()))]
    _check_subscripts(model, problems)
    indices = _written_indices(model)
    _add_made_indices(model, reached, indices)
    known = [*model.variables, *model.definitions]
    of_data = [expr for parameter in model.parameters.values() for expr in parameter.data_expressions()]
    in_formulas = model.reached_from({use.name for expr in of_data for use in s.mentions(expr)})
    behind_formulas = [expr for name in sorted(in_formulas) for expr in model.meaning(name)]
    for node in (node for expr in [*reached, *behind_formulas] for node in s.walk(expr)):
        if isinstance(node, s.Call) and node.function == "scale":
            of_data += node.arguments
        elif isinstance(node, s.Call) and node.function in TRANSFORMS:
            problems.add(f"`{node.function}` belongs in a formula, not in an expression", node.span)
    for node in (node for expr in reached for node in s.walk(expr)):
        if isinstance(node, s.Selector) and node.name not in known:
            hint = call_hint(node.span) or nearest(node.name, known)
            problems.add(f"`{node.name}` is neither a function nor a variable{hint}", node.span)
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
            written = _mention_of(name, use, model)
            if hint := call_hint(written.span) if isinstance(written, s.Selector) else variable_hint(name, known):
                problems.add(f"`{name}` is {what}{hint}", written.span)
            else:
                problems.add(f"`{name}` is {what}{nearest(name, known)}", use.span)
    _check_undeclared(model, roots, known, problems)
    problems.check()


def _mention_of(name: str, use: s.Name | s.Selector, model: Model) -> s.Name | s.Selector:
    """Where `name` is written: at this use, or in a definition behind it."""
    behind = [expr for other in sorted(model.reached_from([use.name])) for expr in model.meaning(other)]
    return next((found for expr in (use, *behind) for found in s.mentions(expr) if found.name == name), use)


def _check_subscripts(model: Model, problems: Problems) -> None:
    """A level or a loop's counter in the place of an index, for a name that is a cell of a grid."""
    known = {*model.variables, *model.definitions}
    for name in sorted(model.bare_names()):
        for index in model.parameters[name].indices if name in model.parameters else ():
            if index.name not in known:
                hint = nearest(index.name, known, 0.75) or f"; name the variable, as in `{name}[time]`"
                problems.add(f"`{index.name}` is not an index{hint}", index.span)
        definition = model.definitions.get(name)
        if definition and len(definition.values) == 1 and isinstance(definition.values[0], s.Number):
            for index in (index for index in definition.indices if index.name not in known):
                fix = f"fix {name} = {definition.values[0].value:g} at {level_selector(index.name, [])}"
                message = (
                    f"`{index.name}` is not an index, so this sets `{name}` everywhere; one level is set as in `{fix}`"
                )
                model.notes.append(Note(Kind.SPEC, message, index.span))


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
    if index in model.variables or (index in s.EDGES and model.edge_index(name) and not lag.offset):
        return
    if lag.offset:
        problems.add(f"`{index}` is not an index{nearest(index, model.variables)}", lag.index.span)
        return
    terms = model.parameters[name].terms if name in model.parameters else ()
    variables = [use.name for term in terms for atom in term.atoms for use in s.mentions(atom)]
    selector = level_selector("3" if index in s.EDGES else index, variables)
    hint = nearest(index, model.variables, 0.75) or f"; for the value at one level, write `({name} at {selector})`"
    problems.add(f"`{index}` is not an index{hint}", lag.span)


def _reported_hint(model: Model, name: str) -> str:
    if name in ("occupancy", "occupied") and any("empty" in part.states.labels for part in model.parts):
        return "; a model of sites only reports it, so write this with its parameters, as in `mean(psi over site)`"
    if name not in ("probability", "mean_stay") or not any(step.rates for step in model.steps):
        return ""
    return "; a `rates` step only reports it, so write this with the rates: a mean stay is 1 over their sum"


def _check_undeclared(model: Model, roots: list[s.Expr], known: list[str], problems: Problems) -> None:
    """A name that nothing declares is a free parameter, which may be a slip of the hand."""
    fitted = [expr for expr in roots if not (isinstance(expr, s.Name) and expr.name in model.derived)]
    in_fit = model.reached_from({use.name for expr in fitted for use in s.mentions(expr)})
    others = [*known, *model.derived, *(name for name, p in model.parameters.items() if p.declared)]
    in_cells = model.bare_names()
    for name, parameter in model.parameters.items():
        if parameter.declared:
            continue
        trend = variable_hint(name, known) if name == "Time" else ""
        if name not in in_fit:
            hint = trend or _reported_hint(model, name) or nearest(name, [*others, *model.parameters])
            problems.add(f"`{name}` is not defined{hint}", parameter.span)
        elif name in OPTIONAL_VARIABLES and model.parts and name not in in_cells:
            message = (
                f"`{name}` is a free parameter here; for the built-in variable, add `conditional on first_capture`"
            )
            model.notes.append(Note(Kind.SPEC, message, parameter.span))
        elif name not in in_cells and not in_library(parameter.span) and (hint := trend or nearest(name, others, 0.87)):
            model.notes.append(Note(Kind.SPEC, f"`{name}` is taken as a new free parameter{hint}", parameter.span))
