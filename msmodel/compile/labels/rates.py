"""What a `rates` step reports beside its rates: the probabilities over one unit of time, and the mean stays."""

import numpy as np

from msmodel.compile.context import columns as c
from msmodel.compile.context.evaluator import Evaluator
from msmodel.compile.context.frames import Frame, stack
from msmodel.compile.labels.indices import Index, indices_of, label_rows
from msmodel.compile.labels.typical import thinned
from msmodel.compile.steps.matrices import UsedRows, after_time, written_cells
from msmodel.model.graph import Model
from msmodel.model.steps import Step
from msmodel.tape import ONE, UNKNOWN, ZERO
from msmodel.target.quantity import Level, Quantity, Role


def rate_quantities(evaluator: Evaluator, used: list[UsedRows]) -> list[Quantity]:
    steps, quantities = [step for step in dict.fromkeys(evaluator.model.steps) if step.rates], []
    for step in steps:
        if frames := [rows.contexts for rows in used if rows.step == step]:
            is_whole = len(steps) == 1 and not _other_steps_move(evaluator.model, step)
            quantities += _of_step(evaluator, step, stack(frames), {} if is_whole else {"step": step.name})
    taken = {*evaluator.model.parameters, *evaluator.model.derived}
    return [quantity for quantity in quantities if quantity.name not in taken]


def _other_steps_move(model: Model, step: Step) -> bool:
    """Whether another step takes animals out of a state that this one does, so that its results tell only a part."""
    chains = [part.chain("transition") for part in model.parts if step in part.steps]
    return any(other.states_left & step.states_left for chain in chains for other in chain if other != step)


def _of_step(evaluator: Evaluator, step: Step, contexts: Frame, about: dict[str, Level]) -> list[Quantity]:
    """As for a parameter, an animal's own effects are at 0, and a covariate with many values is at typical ones."""
    tape, scope, variables = evaluator.tape, evaluator.scope, evaluator.variables
    cells = [cell for cell in dict.fromkeys(cell for row in step.cells for cell in row) if cell.expr is not None]
    names = dict.fromkeys(name for cell in cells if cell.expr for name in scope.parameters_behind(cell.expr))
    needs = frozenset().union(*map(scope.cell_needs, cells)) - c.CELL_VARIABLES
    indices = [index for name in names for index in indices_of(evaluator, evaluator.model.parameters[name])]
    indices = [index for index in indices if scope.name_needs(index.column) <= needs]
    spare = [Index(need, need, numeric=not variables.is_factor(need)) for need in sorted(c.without_effects(needs))]
    numeric = (index.column for index in [*indices, *spare] if index.numeric)
    contexts = thinned(variables, contexts.distinct(c.without_effects(needs))[0], numeric)
    rates, _, grid_of = written_cells(
        evaluator, step, contexts.assign(dict.fromkeys(needs - c.without_effects(needs), 0))
    )
    leaving = tape.dot(rates, ONE)
    probabilities = after_time(tape, step, rates, np.full(len(rates), ONE))
    stays = np.where(leaving == ZERO, ZERO, tape.divide(ONE, np.where(leaving == ZERO, ONE, leaving)))
    is_left = (leaving != ZERO).any(axis=0)
    quantities = []
    for name, nodes, upper in (("probability", probabilities, 1.0), ("mean_stay", stays[..., None], np.inf)):
        for row, column in np.argwhere((nodes != ZERO).any(axis=0) & is_left[:, None]).tolist():
            cell = about | {"from": step.rows[row]} | ({"to": step.columns[column]} if name == "probability" else {})
            values = nodes[grid_of, row, column]
            exists = (values != UNKNOWN) & ((values != ZERO) | (name == "probability"))
            rows, values = contexts.take(exists), values[exists]
            shown = indices if len(np.unique(values)) > 1 else []  # only another state's rates may vary
            for at, cover, first in label_rows(evaluator, rows, values, shown, spare):
                cover = {side: [level] for side, level in cell.items()} | cover
                quantities.append(Quantity(name, Role.DERIVED, cell | at, [int(values[first])], (0.0, upper), cover))
    return quantities
