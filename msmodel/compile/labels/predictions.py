"""Each parameter at chosen levels of its variables."""

from collections.abc import Mapping, Sequence

import numpy as np

from msmodel.compile.context import columns as c
from msmodel.compile.context.evaluator import Evaluator
from msmodel.compile.context.frames import Frame
from msmodel.compile.labels.derived import derived_at, multiple_of
from msmodel.compile.labels.indices import label_rows
from msmodel.compile.labels.quantities import all_indices, bounds_of, marked_fixed, plain_rows
from msmodel.compile.labels.typical import thinned
from msmodel.compile.likelihood.tables.totals import summed_in
from msmodel.compile.parameters.placed import Placed
from msmodel.errors import InputError, nearest
from msmodel.language import syntax as s
from msmodel.language.options import as_number
from msmodel.language.spec import in_library
from msmodel.tape import UNKNOWN
from msmodel.target.quantity import Level, Quantity, Role

Request = Mapping[str, Level]


def slopes_of(evaluator: Evaluator) -> dict[str, list[str]]:
    """Each name that is read as a number in a formula, with the parameters that follow it."""
    scope, variables, found = evaluator.scope, evaluator.variables, dict[str, list[str]]()
    for name, parameter in evaluator.model.parameters.items():
        names = []
        for atom in (atom for term in (parameter.terms if parameter.formula else ()) for atom in term.atoms):
            as_levels = isinstance(atom, s.Name) and variables.is_factor(atom.name)
            if not as_levels and not (isinstance(atom, s.Call) and atom.function == "factor"):
                names += [node.name for node in scope.behind(atom) if isinstance(node, s.Name)]
        if parameter.phrase:
            names += [need for need in scope.own_needs(parameter) if not variables.is_factor(need)]
        for covariate in dict.fromkeys(names):
            found.setdefault(covariate, []).append(name)
    return found


def predict(
    evaluator: Evaluator, placed: dict[str, Placed], requests: Sequence[Request], names: Sequence[str]
) -> list[Quantity]:
    """Covariates that a request does not name are at their means, and factors that it does not name at every level."""
    slopes, groups = slopes_of(evaluator), dict[tuple[tuple[tuple[str, float], ...], tuple[str, ...]], list[int]]()
    coded = [_coded(evaluator, request, slopes) for request in requests]
    for position, values in enumerate(coded):
        is_level = {name: evaluator.variables.is_factor(name) and name not in slopes for name in values}
        levels = tuple((name, value) for name, value in values.items() if is_level[name])
        groups.setdefault((levels, tuple(name for name in values if not is_level[name])), []).append(position)
    quantities = []
    for (levels, numeric), positions in groups.items():
        numbers = Frame(
            {name: np.array([coded[position][name] for position in positions]) for name in numeric}, len(positions)
        )
        inner = evaluator.within(evaluator.scope.with_grids({name: np.unique(numbers[name]) for name in numeric}))
        for name in names:
            if name in placed:
                found = _at_levels(inner, placed, placed[name], dict(levels), numbers)
            else:
                found = _derived(inner, placed, name, numbers.assign(dict(levels)))
            for quantity in found:
                quantity.row = positions[quantity.row]
                quantity.at |= {
                    key: evaluator.variables.level(key, value) for key, value in coded[quantity.row].items()
                }
                quantities.append(quantity)
    return marked_fixed(evaluator, sorted(quantities, key=lambda quantity: (names.index(quantity.name), quantity.row)))


def _derived(evaluator: Evaluator, placed: dict[str, Placed], name: str, chosen: Frame) -> list[Quantity]:
    """Only a value that varies with what was chosen has a prediction."""
    scope, derive = evaluator.scope, evaluator.model.derived[name]
    if summed_in(derive, evaluator.model.summed) or multiple_of(evaluator, derive.expr):
        return []
    inner = evaluator.within(scope.with_grids({key: np.unique(values) for key, values in chosen.columns.items()}))
    chosen = chosen.select(inner.scope.name_needs(name) - set(derive.index_names))
    try:
        return derived_at(inner, placed, name, chosen) if chosen.columns else []
    except InputError:  # the fit has said why, as for a structure's own
        if in_library(derive.span):
            return []
        raise


def _coded(evaluator: Evaluator, request: Request, slopes: Mapping[str, list[str]]) -> dict[str, float]:
    model, variables, coded = evaluator.model, evaluator.variables, {}
    known = {*model.variables, *model.definitions}
    for name, level in request.items():
        if name not in known:
            raise InputError(f"`{name}` is not a variable of this spec or its data{nearest(name, known)}")
        number = as_number(str(level))
        is_number = name in slopes and name not in variables.labels and number is not None
        coded[name] = (number or 0.0) if is_number else variables.code(name, level, None)
    return coded


def _at_levels(
    evaluator: Evaluator, placed: dict[str, Placed], on_tape: Placed, levels: dict[str, float], numbers: Frame
) -> list[Quantity]:
    """`row` is the row of `numbers`."""
    scope, rows, span = evaluator.scope, plain_rows(on_tape), on_tape.parameter.span
    needs = scope.name_needs(on_tape.name)
    for name, level in levels.items():
        if (wanted := scope.name_needs(name)) <= rows.columns.keys() and wanted <= needs:
            rows = rows.take(evaluator.column(s.Name(name, span=span), rows) == level)
    indices, spare = all_indices(evaluator, placed, on_tape.name)
    indices, spare = (
        [i for i in some if scope.name_needs(i.column) <= needs - numbers.columns.keys()] for some in (indices, spare)
    )
    rows = rows.distinct(needs - numbers.columns.keys() | c.CELL_VARIABLES)[0]
    rows = thinned(evaluator.variables, rows, (index.column for index in indices if index.numeric), at_means=True)
    grid, _ = numbers.join(rows)
    nodes = evaluator.nodes(s.Name(on_tape.name, span=span), grid).reshape(numbers.size, rows.size)
    # One labelling serves every request, from the one that has a value in the most cells.
    fullest = nodes[np.argmax((nodes != UNKNOWN).sum(axis=1))]
    exists = np.flatnonzero(fullest != UNKNOWN)
    floors, quantities = on_tape.floors(grid).reshape(nodes.shape), []
    for found in label_rows(evaluator, rows.take(exists), fullest[exists], indices, spare):
        cell = exists[found.row]
        for row in np.flatnonzero(nodes[:, cell] != UNKNOWN).tolist():
            bounds = bounds_of(evaluator, on_tape, floors[row, cell])
            quantities.append(
                Quantity(
                    on_tape.name, Role.PREDICTION, dict(found.at), [int(nodes[row, cell])], bounds, found.cover, row=row
                )
            )
    return quantities
