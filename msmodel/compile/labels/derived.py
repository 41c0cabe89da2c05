"""The values of a `derive`, one for each combination of the variables that it depends on."""

import numpy as np

from msmodel import limits
from msmodel.compile.context import columns as c
from msmodel.compile.context.bounds import Bounds, usual_range
from msmodel.compile.context.dependencies import Scope
from msmodel.compile.context.domains import domain, existing_only
from msmodel.compile.context.evaluator import Evaluator
from msmodel.compile.context.frames import Frame
from msmodel.compile.context.reductions import EXTREMES
from msmodel.compile.labels.typical import MOST_VALUES, measured, typical_values
from msmodel.compile.likelihood.tables.totals import summed_in
from msmodel.compile.parameters.placed import Placed, parameter_ranges
from msmodel.errors import InputError, Kind, Note, listing
from msmodel.language import syntax as s
from msmodel.language.spec import in_library
from msmodel.tape import UNKNOWN, Nodes, Program, distinct
from msmodel.target.quantity import Quantity, Role

_NONE_MISSED = -300.0  # the logarithm of the number never seen


def derived_quantities(
    evaluator: Evaluator, placed: dict[str, Placed], name: str, is_reported: bool = False
) -> list[Quantity]:
    """None for a total of summed-out values, which its term reports.

    A structure's own may have no value in some models. That is told, unless it `is_reported` by a term too.
    """
    derive, variables = evaluator.model.derived[name], evaluator.variables
    if summed_in(derive, evaluator.model.summed):
        return []
    try:
        quantities = derived_at(evaluator, placed, name, Frame())
        if not quantities:
            raise InputError(f"`{name}` has no value: its parameters do not exist at these levels", derive.span)
    except InputError as error:
        if not in_library(derive.span):
            raise
        if not is_reported:
            message = f"this model gives no `{name}`, since {error.problems[0].message}"
            variables.notes.append(Note(Kind.ESTIMATE, message, subject=name))
        return []
    return quantities


def derived_at(evaluator: Evaluator, placed: dict[str, Placed], name: str, chosen: Frame) -> list[Quantity]:
    """At each row of `chosen`, which is their `row`, and at every level of what that leaves open."""
    derive, variables, scope = evaluator.model.derived[name], evaluator.variables, evaluator.scope.of_derive(name)
    rows, measurements, held = _rows(scope, derive, chosen)
    nodes = evaluator.nodes(s.Name(name, span=derive.span), rows)
    rows = rows.assign({c.NODE: nodes}).take(nodes != UNKNOWN)
    if not rows.size:
        return []
    if not chosen.columns:
        _check_listed(scope, derive, rows)
    used = [placed[parameter] for parameter in scope.parameters_behind(derive.expr)]
    shown = _shown(derive, rows, used, measurements, held)
    rows = rows.sorted([c.OWNER, *shown])
    nodes, firsts = rows[c.NODE].astype(int), distinct(rows.matrix([c.OWNER, *shown]))[0]
    members = np.split(nodes, firsts[1:]) if derive.pooling else list(nodes[firsts, None])
    low, high = _range(Bounds(scope, parameter_ranges(placed)), derive.expr)
    floors = _floors(evaluator, placed, derive.expr, nodes[firsts]).tolist()
    extremes = [
        node
        for node in scope.behind(derive.expr)
        if isinstance(node, s.Reduction | s.Call) and node.function in EXTREMES
    ]
    is_extreme, quantities = any(isinstance(node, s.Reduction) for node in extremes), []
    within = _classes_within(scope, derive.expr, shown)
    for first, pool, floor in zip(firsts.tolist(), members, floors, strict=True):
        at = {variables.shown(column): variables.level(c.unlagged(column)[0], rows[column][first]) for column in shown}
        quantity = Quantity(
            name, Role.DERIVED, at, pool.tolist(), (max(low, floor), high), {k: [v] for k, v in at.items()}
        )
        quantity.held, quantity.is_extreme, quantity.row = tuple(held), is_extreme, int(rows[c.OWNER][first])
        quantity.within = within
        quantities.append(quantity)
    blends = evaluator.blending().nodes(s.Name(name, span=derive.span), rows) if extremes else nodes
    if (blends != nodes).any():
        for quantity, first in zip(quantities, firsts.tolist(), strict=True):
            quantity.blends = blends[first : first + len(quantity.nodes)].tolist()
            quantity.is_level = any(node.function == "argmax" for node in extremes)
    return quantities


def _classes_within(scope: Scope, expr: s.Expr, shown: list[str]) -> frozenset[str] | None:
    """Under `mu: region`, `sum(mu over site)` is taken within each region; under `mu: 1`, over all the sites."""
    found: frozenset[str] | None = None
    for node in scope.behind(expr):
        if not isinstance(node, s.Reduction) or node.function == "at":
            continue
        over = {scope.column_of(index) for index in node.over}
        varies = scope.inside(node).needs(node.body) & scope.reach(node).removed
        for frame, _ in scope.variables.populations:
            keys = over & frame.columns.keys()
            differing = (name for name in shown if keys and name in frame and frame.distinct([name])[0].size > 1)
            classes = frozenset(name for name in differing if frame.determines(keys, name))
            if classes or (keys and (varies or node.function in ("sum", "prod"))):
                found = classes.union(found or ())
    return found


def _range(bounds: Bounds, expr: s.Expr) -> tuple[float, float]:
    """A sum of probabilities over the sites or animals cannot pass their number."""
    scope = bounds.scope
    if isinstance(expr, s.Reduction) and expr.function == "sum":
        over = [scope.column_of(index) for index in expr.over]
        if over == ["individual"] and usual_range(bounds.of(expr.body)) == (0, 1):
            return 0.0, float(scope.variables.populations[0][1].sum())
    return usual_range(bounds.of(expr))


def _reads_abundance(scope: Scope, expr: s.Expr) -> bool:
    names = (node.name for node in scope.behind(expr) if isinstance(node, s.Name))
    return scope.model.reads_abundance and "abundance" in names


def _estimates_abundance(scope: Scope) -> bool:
    """By Horvitz and Thompson's method."""
    histories = scope.variables.dataset.parts
    return any(
        part.conditioning == "ever_seen" or (part.from_first_capture and histories[part.name].visits)
        for part in scope.model.parts
    )


def multiple_of(evaluator: Evaluator, expr: s.Expr) -> tuple[str, float] | None:
    """For `abundance / 12`, that name and 1/12, if it is a total with a variance of its own."""
    model, scope = evaluator.model, evaluator.scope
    if isinstance(expr, s.Name):
        if expr.name in model.derived:
            derive = model.derived[expr.name]
            return (expr.name, 1.0) if summed_in(derive, model.summed) else multiple_of(evaluator, derive.expr)
        is_total = expr.name == "abundance" and model.reads_abundance and _estimates_abundance(scope)
        return (expr.name, 1.0) if is_total else None
    if not isinstance(expr, s.Call) or expr.function not in ("*", "/"):
        return None
    for total, other in [expr.arguments, *([expr.arguments[::-1]] if expr.function == "*" else [])]:
        if (found := multiple_of(evaluator, total)) and not scope.needs(other):
            number = float(evaluator.numbers(other, Frame())[0])
            if number > 0:
                return found[0], found[1] * (number if expr.function == "*" else 1 / number)
    return None


def _rows(scope: Scope, derive: s.Derive, chosen: Frame) -> tuple[Frame, set[str], list[str]]:
    """Also which of their columns are measurements, and which of those are held at typical values.

    A table's measurements are labelled by its indices, as `site` labels `height`.
    """
    variables = scope.variables
    needs = set(c.without_effects(scope.needs(derive.expr))) - {c.INTERVAL}
    for name in {c.unlagged(need)[0] for need in needs} & scope.model.summed.keys():
        message = f"`{name}` is summed out, so a `derive` can give only `{name}` itself or `sum({name} over ...)`"
        raise InputError(f"{message}; a second `derive` can multiply or divide that by a number", derive.span)
    if lagged := [need for need in needs if c.unlagged(need)[1]]:
        owner = "row" if lagged[0] in variables.row_lags else "animal"
        raise InputError(f"`{derive.name}` reads `{variables.shown(lagged[0])}`, which differs by {owner}", derive.span)
    if _reads_abundance(scope, derive.expr) and not any(part.reports_present for part in scope.model.parts):
        message = "`abundance` is not defined: this model does not estimate it"
        if _estimates_abundance(scope):
            message = (
                "`abundance` has a variance of its own here, so a `derive` can only multiply or divide it by a number"
            )
        raise InputError(message, derive.span)
    needs -= chosen.columns.keys()
    hidden = frozenset(filter(c.is_hidden, needs))
    measurements = {need for need in needs - hidden if need not in scope.indices and need not in variables.made}
    nodes = list(scope.behind(derive.expr))
    reduced = {index.name for node in nodes if isinstance(node, s.Reduction) for index in node.over}
    for source in variables.tables:
        if measurements & source.frame.columns.keys():
            needs |= scope.indices.intersection(source.frame.columns) - reduced
    # Past a few values, a covariate of the animals is shown at typical ones, unless each is as cheap as a parameter.
    of_animals = set(measured(variables, measurements)) - {
        name for source in variables.tables for name in source.frame.columns
    }
    if not any(isinstance(node, s.Reduction | s.Lag) for node in nodes) and not in_library(derive.span):
        of_animals &= variables.series
    many = sorted(name for name in of_animals if len(variables.levels(name)) > MOST_VALUES)
    rows = domain(scope, needs - set(many), derive.span)
    for name in many:
        rows, _ = rows.join(Frame({name: typical_values(variables, name, len(of_animals) > 1)}))
    rows = existing_only(scope, derive.expr, rows, hidden)
    limits.INDEX_RANGE.check(rows.size, derive.span)
    rows = rows.select(needs | hidden | ({"from", "to"} if hidden else set()) | {c.INTERVAL})
    if "time" in chosen and variables.animals:
        chosen = variables.dated(chosen)
    rows, owners = chosen.join(rows.without(chosen.columns).distinct(rows.columns)[0])
    return rows.assign({c.OWNER: owners}), measurements, [name for name in many if name not in derive.index_names]


def _check_listed(scope: Scope, derive: s.Derive, rows: Frame) -> None:
    reduced = {index.name for node in scope.behind(derive.expr) if isinstance(node, s.Reduction) for index in node.over}
    listed: list[s.Name | s.Spread] = [*derive.pooling, *(index for index in derive.grid if index.name not in reduced)]
    for index in listed:
        if index.name not in rows:
            if index.name in scope.variables.dataset.columns and isinstance(index, s.Spread):
                continue  # another candidate may vary with it
            raise InputError(f"`{derive.name}` does not vary with `{index.name}`", index.span)
        if absent := np.setdiff1d(scope.grids.get(index.name, []), rows[index.name]).tolist():
            levels = listing((scope.variables.level(index.name, value) for value in absent), 6)
            message = f"`{derive.name}` has no value at {index.name} {levels}"
            scope.variables.notes.append(Note(Kind.SPEC, message, index.span))


def _shown(derive: s.Derive, rows: Frame, used: list[Placed], measurements: set[str], held: list[str]) -> list[str]:
    """The indices in the order in which the parameters declare them; then measurements, if it takes those too."""
    pooled = {index.name for index in derive.pooling}
    written = [index.name for placed in used for index in placed.parameter.indices]
    left_out = pooled | measurements | ({"interval"} if "time" in rows else set())
    columns = dict.fromkeys([*written, *sorted(rows.columns)])
    shown = [column for column in columns if column in rows and column not in left_out and not c.is_hidden(column)]
    if rows.distinct({c.OWNER, *shown, *pooled})[0].size < rows.size:
        return shown + sorted(measurements) + ([c.AGE_CLASS] if c.AGE_CLASS in rows else [])
    return shown + held


def _floors(evaluator: Evaluator, placed: dict[str, Placed], expr: s.Expr, nodes: Nodes) -> np.ndarray:
    """An abundance, or a total of some, is at least the number seen."""

    def rises(expr: s.Expr) -> bool:
        """With the abundances, and with nothing else."""
        if not evaluator.scope.parameters_behind(expr):
            return True
        if isinstance(expr, s.Name):
            return (
                placed[expr.name].seen is not None if expr.name in placed else all(map(rises, model.meaning(expr.name)))
            )
        if isinstance(expr, s.Call) and expr.function in ("-", "*"):
            left, right = expr.arguments
            factors = [x for x in (left, right) if isinstance(x, s.Number) and (expr.function == "*" or x is right)]
            return bool(factors) and rises(left) and rises(right)
        is_sum = not isinstance(expr, s.Call | s.Reduction) or expr.function in ("+", "sum", "at")
        return is_sum and all(map(rises, s.operands(expr)))

    model = evaluator.model
    if not evaluator.scope.parameters_behind(expr) or not rises(expr):
        return np.full(len(nodes), -np.inf)
    lowest = Program(evaluator.tape, nodes).values(np.full(evaluator.tape.inputs, _NONE_MISSED))
    return np.where(lowest % 1 == 0, lowest, -np.inf)
