"""Random draws from the distributions of data columns."""

import numpy as np

from msmodel.compile.context.evaluator import Evaluator
from msmodel.compile.context.frames import Frame
from msmodel.compile.likelihood.covariates.observations import categories, category_chances
from msmodel.compile.parameters.arguments import density_on
from msmodel.errors import InputError
from msmodel.model.distributions import Distribution
from msmodel.tape import Values
from msmodel.target.draws import Law


def choose(chances: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """One column of each row, in proportion to its entries."""
    totals = np.cumsum(np.maximum(chances, 0), axis=1)
    return (totals < (1 - random.random(len(totals)))[:, None] * totals[:, -1:]).sum(axis=1)


def law_on(evaluator: Evaluator, distribution: Distribution, frame: Frame) -> Law:
    return Law(density_on(evaluator, distribution, frame))


def draw_columns(
    evaluator: Evaluator,
    distributions: list[Distribution],
    frame: Frame,
    point: np.ndarray,
    random: np.random.Generator,
) -> Frame:
    """The frame with these columns drawn anew, each after those that its distribution uses."""
    pending = {distribution.statement.name: distribution for distribution in distributions}
    while pending:
        needs = {name: evaluator.scope.all_needs(d.expressions) - {name} for name, d in pending.items()}
        ready = [name for name in pending if not needs[name] & pending.keys()]
        if not ready:
            raise InputError(f"circular distributions: {', '.join(pending)}", distributions[0].statement.span)
        for name in ready:
            distribution, values = pending.pop(name), np.full(frame.size, np.nan)
            complete = ~np.isnan(frame.matrix(needs[name] & frame.columns.keys())).any(axis=1)
            rows = frame.take(complete)
            if distribution.family.name == "categorical":
                chances = Values(evaluator.tape, category_chances(evaluator, distribution, rows))(point)
                values[complete] = categories(evaluator, distribution)[choose(chances, random)]
            else:
                values[complete] = law_on(evaluator, distribution, rows).draw(point, random)
            frame = frame.assign({name: values})
    return frame
