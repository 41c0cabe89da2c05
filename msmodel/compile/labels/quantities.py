"""Everything that a model reports: parameters by their indices, derived values, complements and coefficients."""

import numpy as np

from msmodel.compile.context import columns as c
from msmodel.compile.context.evaluator import Evaluator
from msmodel.compile.context.frames import Frame
from msmodel.compile.labels.derived import derived_quantities, multiple_of
from msmodel.compile.labels.indices import Index, indices_of, label_rows
from msmodel.compile.labels.rates import rate_quantities
from msmodel.compile.labels.typical import thinned
from msmodel.compile.likelihood.abundance.present import all_present
from msmodel.compile.likelihood.tables.totals import summed_in
from msmodel.compile.parameters.correlated import Correlations
from msmodel.compile.parameters.placed import Placed
from msmodel.compile.parameters.regression import Regression
from msmodel.compile.steps.matrices import UsedRows, step_cells
from msmodel.language import syntax as s
from msmodel.language.spec import in_library
from msmodel.model.graph import Model
from msmodel.model.steps import Step
from msmodel.tape import UNKNOWN
from msmodel.target.quantity import Level, Quantity, Role
from msmodel.target.units import Report


def list_quantities(
    evaluator: Evaluator, placed: dict[str, Placed], reports: list[Report], used: list[UsedRows]
) -> list[Quantity]:
    model, quantities = evaluator.model, []
    for name in _reading_order(model):
        quantities += _estimates(evaluator, placed, placed[name])
    present, evaluator = all_present(evaluator)
    reported = [*reports, *present]
    for name, derive in model.derived.items():
        if (multiple := multiple_of(evaluator, derive.expr)) is not None:
            quantities += _multiples(evaluator, reports, name, *multiple)
        else:
            totals = [_reported(report) for report in reported if report.name == name]
            if not in_library(derive.span) and not summed_in(derive, model.summed):
                totals = []  # the spec's own goes before what a term reports
            quantities += _with_totals(derived_quantities(evaluator, placed, name, is_reported=bool(totals)), totals)
    taken = {*model.parameters, *model.derived}
    quantities += [_reported(report) for report in reported if report.name not in taken]
    quantities += rate_quantities(evaluator, used)
    for step in dict.fromkeys(model.steps):
        quantities += [] if step.rates else _complements(evaluator, placed, step)
    for parameter in (placed[name] for name in model.parameters):
        if isinstance(parameter, Regression) and parameter.coefficients.size:
            columns = zip(
                parameter.labels,
                parameter.link_scale_coefficients(evaluator).tolist(),
                parameter.design.roles,
                strict=True,
            )
            quantities += [
                Quantity(parameter.name, Role.COEFFICIENT, {"term": label}, [node], meaning=role)
                for label, node, role in columns
            ]
    return marked_fixed(evaluator, quantities)


def _with_totals(cells: list[Quantity], totals: list[Quantity]) -> list[Quantity]:
    """A cell that has a total's label is that total, since all the sites are alike."""
    labels = [total.at for total in totals]
    for cell in (cell for cell in cells if cell.at in labels):
        cell.is_total = True
    alike = [cell.at for cell in cells if cell.is_total]
    return [*(total for total in totals if total.at not in alike), *cells]


def _reading_order(model: Model) -> list[str]:
    """The parameters, with `x[first]` just before the rest of x, and `x[last]` just after."""
    positions: dict[str, float] = {name: position for position, name in enumerate(model.parameters)}
    for name, edge in model.edges.items():
        if name in positions and edge.name in positions:
            positions[edge.name] = positions[name] + (-0.1 if edge.at_start else 0.1)
    return sorted(positions, key=positions.__getitem__)


def marked_fixed(evaluator: Evaluator, quantities: list[Quantity]) -> list[Quantity]:
    free = evaluator.tape.is_free(np.array([node for quantity in quantities for node in quantity.nodes], int)).tolist()
    begin = 0
    for quantity in quantities:
        quantity.fixed = not any(free[begin : begin + len(quantity.nodes)])
        begin += len(quantity.nodes)
    return quantities


def _reported(report: Report) -> Quantity:
    cover = {index: [level] for index, level in report.at.items()}
    return Quantity(
        report.title,
        Role.DERIVED,
        report.at,
        [report.node],
        (report.floor, report.ceiling),
        cover,
        variance=report.variance,
        seen=report.seen,
        is_total=report.is_total,
        is_cell=not report.is_total,
    )


def _multiples(evaluator: Evaluator, reports: list[Report], name: str, of: str, factor: float) -> list[Quantity]:
    """A total in other units, as a density is, with its variance and its bounds."""
    tape, quantities = evaluator.tape, []
    for report in reports:
        if report.name == of:
            node = int(tape.multiply(report.node, tape.constant(factor)))
            variance = report.variance and int(tape.multiply(report.variance, tape.constant(factor**2)))
            floor, ceiling = factor * report.floor, factor * report.ceiling
            multiple = Report(
                name, report.at, node, variance, floor, ceiling=ceiling, is_total=report.is_total, by=report.by
            )
            quantities.append(_reported(multiple))
    return quantities


def all_indices(evaluator: Evaluator, placed: dict[str, Placed], name: str) -> tuple[list[Index], list[Index]]:
    """A parameter's own indices, and those to add only if its cells still differ."""
    scope, spare = evaluator.scope, []
    for step in scope.shared.get(name, ()):
        for other in dict.fromkeys(scope.bare_parameter(cell) for row in step.cells for cell in row):
            spare += indices_of(evaluator, placed[other].parameter) if other else []
    spare += [Index("from", "from"), Index("to", "to")]
    spare += [Index(need, need) for need in sorted(c.without_effects(scope.name_needs(name)))]
    return indices_of(evaluator, placed[name].parameter), spare


def plain_rows(parameter: Placed) -> Frame:
    return parameter.rows.select(c.without_effects(parameter.rows.columns))


def bounds_of(evaluator: Evaluator, parameter: Placed, floor: float = -np.inf) -> tuple[float, float]:
    low, high = (0.0, 1.0) if parameter.name in evaluator.scope.shared else parameter.bounds
    return float(max(low, floor)), float(high)


def _estimates(evaluator: Evaluator, placed: dict[str, Placed], on_tape: Placed) -> list[Quantity]:
    if isinstance(on_tape, Correlations):
        pairs = [
            ({} if len(on_tape.pairs) == 1 else {"of": ", ".join(pair)}, node) for pair, node in on_tape.pairs.items()
        ]
        return [
            Quantity(on_tape.name, Role.PARAMETER, dict(at), [node], on_tape.bounds, {k: [v] for k, v in at.items()})
            for at, node in pairs
        ]
    if on_tape.individual:
        return []
    indices, spare = all_indices(evaluator, placed, on_tape.name)
    rows = thinned(evaluator.variables, plain_rows(on_tape), (index.column for index in indices if index.numeric))
    name, edge = _owner_of_edge(evaluator, on_tape)
    quantities = []
    for frame, shown in [*_without_random_effects(evaluator, on_tape, rows, indices), (rows, indices)]:
        nodes = evaluator.nodes(s.Name(on_tape.name, span=on_tape.parameter.span), frame)
        frame, nodes = frame.take(nodes != UNKNOWN), nodes[nodes != UNKNOWN]
        floors, node_of = on_tape.floors(frame).tolist(), nodes.tolist()
        bounds = {floor: bounds_of(evaluator, on_tape, floor) for floor in set(floors)}
        for at, cover, row in label_rows(evaluator, frame, nodes, shown, spare):
            if edge:
                at, cover = at | edge | at, {index: [level] for index, level in edge.items()} | cover
            quantities.append(Quantity(name, Role.PARAMETER, at, [node_of[row]], bounds[floors[row]], cover))
    return quantities


def _owner_of_edge(evaluator: Evaluator, parameter: Placed) -> tuple[str, dict[str, Level]]:
    """`x[first]` is reported as x at the first level."""
    for name, edge in evaluator.model.edges.items():
        if edge.name == parameter.name:
            index = edge.index.name
            return name, {
                index: evaluator.variables.level(
                    index, evaluator.variables.recursion_levels(index)[0 if edge.at_start else -1]
                )
            }
    return parameter.name, {}


def _without_random_effects(
    evaluator: Evaluator, placed: Placed, rows: Frame, indices: list[Index]
) -> list[tuple[Frame, list[Index]]]:
    """The rows of a parameter with its random effects at 0, if that is one value for each of its other cells."""
    scope, terms = evaluator.scope, placed.parameter.terms
    grouping = scope.all_needs(atom for term in terms for atom in term.random) & rows.columns.keys()
    fixed_part = scope.all_needs(atom for term in terms for atom in term.atoms)
    if (
        not grouping
        or grouping & fixed_part
        or placed.name in scope.shared
        or any(
            fix.phrase or grouping & scope.all_needs([fix.value, *fix.where]) for fix in scope.fixes(placed.parameter)
        )
        or placed.parameter.shared_over
    ):
        return []
    hidden = grouping | scope.all_needs(atom for term in terms for atom in term.by) - fixed_part
    return [
        (rows.distinct(rows.columns.keys() - grouping)[0], [index for index in indices if index.column not in hidden])
    ]


def _complements(evaluator: Evaluator, placed: dict[str, Placed], step: Step) -> list[Quantity]:
    """The `*` of rows that several parameters share, such as the chance of staying."""
    quantities, scope = [], evaluator.scope
    sides = (
        [Index("to", "to")]
        if step.kind == "initial" and not step.rows[0]
        else [Index("from", "from"), Index("to", "to")]
    )
    known: dict[str, tuple[list[Index], list[Index]]] = {}
    for row, cells in enumerate(step.cells):
        names = [name for cell in cells if (name := scope.bare_parameter(cell))]
        rest = [column for column, cell in enumerate(cells) if cell.kind == "rest"]
        if len(names) < 2 or not rest:
            continue
        if names[0] not in known:
            known[names[0]] = all_indices(evaluator, placed, names[0])
        indices, spare = known[names[0]]
        indices = [*sides, *(index for index in indices if index.name not in ("from", "to"))]
        rows = plain_rows(placed[names[0]])
        rows = rows.take((rows[c.STEP] == scope.step_number(step)) & (rows[c.ROW] == row + 1))
        rows = rows.assign({"to": evaluator.variables.labels["to"].index(step.columns[rest[0]]), c.COLUMN: rest[0] + 1})
        rows = thinned(
            evaluator.variables, rows.distinct(rows.columns)[0], (index.column for index in indices if index.numeric)
        )
        if rows.size:
            grids, grid_of = step_cells(evaluator, step, rows)
            nodes = grids[grid_of, row, rest[0]]
            title = _complement_name(step, names)
            for found in label_rows(evaluator, rows, nodes, indices, spare):
                quantities.append(
                    Quantity(title, Role.COMPLEMENT, found.at, [int(nodes[found.row])], (0.0, 1.0), found.cover)
                )
    return quantities


def _complement_name(step: Step, names: list[str]) -> str:
    """In a row that has a `from`, that and `to` say which cell is meant. An initial row has only its name to say so."""
    summed = {name for name in names if names.count(name) > 1 and not step.rows[0]}
    return " - ".join(["1", *(f"sum({name})" if name in summed else name for name in dict.fromkeys(names))])
