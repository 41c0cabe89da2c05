"""The labelled quantities that a model reports: parameters by their indices, coefficients, and derived values."""

from dataclasses import dataclass, field

import numpy as np

from msmodel import limits
from msmodel.compile.context.evaluator import Evaluator
from msmodel.compile.context.frames import Frame
from msmodel.compile.context.variables import Level
from msmodel.compile.labels.indices import Facet, facets_of, label_rows
from msmodel.compile.likelihood.row_checks import trial_points
from msmodel.compile.likelihood.step_matrices import step_cells
from msmodel.compile.parameters.regression import Distributed, Placed, Regression
from msmodel.compile.tape import UNKNOWN, Nodes, Program, distinct
from msmodel.errors import InputError, Note, listing
from msmodel.language import syntax as s

_MOST_VALUES = 30


@dataclass
class Quantity:
    """`kind` is `estimate`, `derived`, `coefficient`, `complement` or `prediction`. Several `nodes` are pooled.

    `cover` lists the levels of each variable that it applies to, by which other models' estimates are matched.
    """

    name: str
    kind: str
    at: dict[str, Level]
    nodes: list[int]
    bounds: tuple[float, float] = (-np.inf, np.inf)
    cover: dict[str, list[Level]] = field(default_factory=dict)
    fixed: bool = False


def list_quantities(evaluator: Evaluator, placed: dict[str, Placed]) -> list[Quantity]:
    quantities = []
    for name in evaluator.model.parameters:
        if not placed[name].individual:
            quantities += parameter_quantities(evaluator, placed, name)
    for name in evaluator.model.derived:
        quantities += _derived(evaluator, placed, name)
    quantities += _complements(evaluator, placed)
    for regression in (placed[name] for name in evaluator.model.parameters):
        if isinstance(regression, Regression) and regression.coefficients.size:
            nodes = regression.link_scale_coefficients(evaluator).tolist()
            quantities += [
                Quantity(regression.name, "coefficient", {"term": t}, [n])
                for t, n in zip(regression.labels, nodes, strict=True)
            ]
    for quantity in quantities:
        quantity.fixed = not evaluator.tape.is_free(quantity.nodes).any()
    return quantities


def _all_facets(evaluator: Evaluator, placed: dict[str, Placed], name: str) -> tuple[list[Facet], list[Facet]]:
    """A parameter's own facets, and those to add only if its cells still differ."""
    spare = []
    for step in evaluator.scope.shared.get(name, ()):
        for cell in (cell for row in step.cells for cell in row if cell.expr is not None):
            other = evaluator.scope.bare_parameter(cell)
            spare += facets_of(evaluator, placed[other].parameter) if other else []
    spare += [Facet("from", "from"), Facet("to", "to")]
    spare += [Facet(need, need) for need in sorted(evaluator.scope.name_needs(name)) if not need.startswith("@z")]
    return facets_of(evaluator, placed[name].parameter), spare


def predicted_quantities(
    evaluator: Evaluator, placed: dict[str, Placed], name: str, covariate: str, value: float
) -> list[Quantity]:
    """A parameter at one value of a covariate, at which the evaluator holds it, and at the means of the others."""
    own, scope = placed[name], evaluator.scope
    facets, spare = _all_facets(evaluator, placed, name)
    behind = {getattr(node, "name", "") for node in scope.behind(s.Name(covariate, span=own.parameter.span))}
    behind |= scope.name_needs(covariate)
    factors = {getattr(atom, "name", "") for term in own.parameter.terms for atom in term.atoms} - {covariate}
    facets = [facet for facet in facets if facet.column not in behind or facet.column in factors]
    rows = own.rows.select(column for column in own.rows.columns if not column.startswith("@z"))
    rows = _thinned(evaluator, rows, facets, at_means=True)
    nodes = evaluator.nodes(s.Name(name, span=own.parameter.span), rows)
    bounds = (0.0, 1.0) if name in scope.shared else (float(own.bounds[0]), float(own.bounds[1]))
    level = int(value) if value.is_integer() else value
    labelled = label_rows(evaluator, rows.take(nodes != UNKNOWN), nodes[nodes != UNKNOWN], facets, spare)
    return [Quantity(name, "prediction", at | {covariate: level}, [node], bounds) for at, _, node in labelled]


def parameter_quantities(evaluator: Evaluator, placed: dict[str, Placed], name: str) -> list[Quantity]:
    own = placed[name]
    facets, spare = _all_facets(evaluator, placed, name)
    rows = own.rows.select(column for column in own.rows.columns if not column.startswith("@z"))
    rows = _thinned(evaluator, rows, facets)
    use = s.Name(name, span=own.parameter.span)
    bounds = (0.0, 1.0) if name in evaluator.scope.shared else own.bounds
    views = [(rows, facets)]
    grouping = (
        evaluator.scope.all_needs(atom for term in own.parameter.terms for atom in term.random) & rows.columns.keys()
    )
    plain = evaluator.scope.all_needs(atom for term in own.parameter.terms for atom in term.atoms)
    if (
        grouping
        and not grouping & plain
        and name not in evaluator.scope.shared
        and not evaluator.scope.fixes(own.parameter)
    ):
        # First with its random effects at 0.
        central = rows.distinct(rows.columns.keys() - grouping)[0]
        views.insert(0, (central, [facet for facet in facets if facet.column not in grouping]))
    quantities = []
    for frame, shown in views:
        nodes = evaluator.nodes(use, frame)
        frame, nodes = frame.take(nodes != UNKNOWN), nodes[nodes != UNKNOWN]
        for at, cover, node in label_rows(evaluator, frame, nodes, shown, spare):
            quantities.append(Quantity(name, "estimate", at, [node], (float(bounds[0]), float(bounds[1])), cover))
    return quantities


def _thinned(evaluator: Evaluator, rows: Frame, facets: list[Facet], at_means: bool = False) -> Frame:
    """Covariates with many values are shown at their quartiles, or at their means if there are several."""
    variables = evaluator.variables
    sources = [frame for _, frame in variables.sources()]
    names = [f.column for f in facets if f.numeric and f.column in rows and any(f.column in frame for frame in sources)]
    names = list(dict.fromkeys(names))
    for name in names:
        if variables.levels(name).size:
            rows = rows.take(np.isin(rows[name], variables.levels(name)))
    grids = {}
    if names and (at_means or rows.distinct(names)[0].size > _MOST_VALUES):
        for name in names:
            values = next(frame[name] for frame in sources if name in frame)
            points = (
                np.nanquantile(values, np.linspace(0, 1, 5))
                if len(names) == 1 and not at_means
                else [np.nanmean(values)]
            )
            grids[name] = np.unique([float(f"{point:.6g}") for point in points])
    rows = rows.distinct(rows.columns.keys() - grids.keys())[0]
    for name, values in grids.items():
        rows, _ = rows.join(Frame({name: values}))
    return rows


def _complements(evaluator: Evaluator, placed: dict[str, Placed]) -> list[Quantity]:
    """The `*` of rows that several parameters share, such as the chance of staying."""
    quantities = []
    labels = evaluator.variables.labels.get("from", [])
    for number, step in enumerate(evaluator.model.steps):
        for row, cells in enumerate(step.cells):
            names = [name for cell in cells if (name := evaluator.scope.bare_parameter(cell))]
            rest = [column for column, cell in enumerate(cells) if cell.kind == "rest"]
            if len(names) < 2 or not rest:
                continue
            facets, spare = _all_facets(evaluator, placed, names[0])
            facets = [Facet("from", "from"), Facet("to", "to"), *(f for f in facets if f.name not in ("from", "to"))]
            rows = placed[names[0]].rows
            rows = rows.take((rows["@step"] == number) & (rows["@f"] == row + 1))
            rows = rows.select(column for column in rows.columns if not column.startswith("@z"))
            rows = _thinned(
                evaluator, rows.assign({"to": labels.index(step.columns[rest[0]]), "@to": rest[0] + 1}), facets
            )
            if rows.size:
                grids, grid_of = step_cells(evaluator, step, rows)
                for at, cover, node in label_rows(evaluator, rows, grids[grid_of, row, rest[0]], facets, spare):
                    quantities.append(
                        Quantity(f"1 - {' - '.join(dict.fromkeys(names))}", "complement", at, [node], (0.0, 1.0), cover)
                    )
    return quantities


def _derived(evaluator: Evaluator, placed: dict[str, Placed], name: str) -> list[Quantity]:
    derive, variables = evaluator.model.derived[name], evaluator.variables
    scope = evaluator.scope.of_derive(name)
    needs = {need for need in scope.needs(derive.expr) if not need.startswith(("@z", "@interval"))}
    used = [placed[parameter] for parameter in scope.parameters_behind(derive.expr)]
    hidden = {need for need in needs if need.startswith("@")}
    measured = {need for need in needs - hidden if need not in scope.indices and need not in variables.made}
    for _, source in variables.sources():
        if measured & source.columns.keys():
            needs |= scope.indices.intersection(source.columns)
    rows = scope.existing_only(derive.expr, scope.domain(needs, derive.span), frozenset(hidden))
    limits.INDEX_RANGE.check(rows.size, derive.span)
    nodes = evaluator.nodes(s.Name(name, span=derive.span), rows)
    rows, nodes = rows.take(nodes != UNKNOWN), nodes[nodes != UNKNOWN]
    if not rows.size:
        raise InputError(f"`{name}` has no value: its parameters do not exist at these levels", derive.span)
    reduced = {i.name for node in scope.behind(derive.expr) if isinstance(node, s.Reduction) for i in node.over}
    listed: list[s.Name | s.Spread] = [*derive.pooling, *(index for index in derive.grid if index.name not in reduced)]
    for index in listed:
        if index.name not in rows:
            raise InputError(f"`{name}` does not vary with `{index.name}`", index.span)
        if absent := np.setdiff1d(scope.grids.get(index.name, []), rows[index.name]).tolist():
            levels = listing((variables.level(index.name, value) for value in absent), 6)
            variables.notes.append(Note(f"`{name}` has no value at {index.name} {levels}", index.span))
    pooled = {index.name for index in derive.pooling}
    written = [index.name for own in used for index in own.parameter.indices]
    shown = [
        c
        for c in dict.fromkeys([*written, *sorted(rows.columns)])
        if c in rows and c not in pooled | measured and c[0] != "@"
    ]
    if rows.distinct({*shown, *pooled})[0].size < rows.size:
        shown += sorted(measured) + (["@a"] if "@a" in rows else [])
    rows = rows.assign({"@node": nodes}).sorted(shown)
    nodes = rows["@node"].astype(int)
    firsts, group = distinct(rows.matrix(shown))
    bounds = _likely_bounds(evaluator, nodes, used)
    members = np.split(nodes, firsts[1:]) if pooled else nodes[firsts, None]
    quantities = []
    for first, own_nodes in zip(firsts.tolist(), members, strict=True):
        at = {column.replace("@a", "age"): variables.level(column, rows[column][first]) for column in shown}
        quantities.append(Quantity(name, "derived", at, own_nodes.tolist(), bounds, {k: [v] for k, v in at.items()}))
    assert (np.diff(group) >= 0).all()
    return quantities


def _likely_bounds(evaluator: Evaluator, nodes: Nodes, used: list[Placed]) -> tuple[float, float]:
    """A derived value gets its interval on the logit or log scale if it never leaves that range."""
    unbounded = any(own.bounds[0] < 0 and (isinstance(own, Distributed) or own.link == "identity") for own in used)
    points = trial_points(evaluator.tape.inputs) * (10 if unbounded else 1)
    values = Program(evaluator.tape, nodes[:: 1 + len(nodes) // 2000], gradient=False).values(points)
    if (values < -1e-12).any():
        return (-np.inf, np.inf)
    return (0.0, np.inf if (values > 1 + 1e-12).any() else 1.0)
