"""Continuous individual covariates defeat sharing. Past a size they are streamed: the tape holds a slot in their
place, and runs once for each animal, so that memory does not grow with animals × occasions × cells."""

import numpy as np

from msmodel.compile.context.evaluator import Evaluator
from msmodel.compile.context.frames import Frame
from msmodel.language import syntax as s

_PER_CLASS = 12


def streamed_covariates(evaluator: Evaluator, animals: Frame, above: int) -> list[str]:
    model, variables, scope = evaluator.model, evaluator.variables, evaluator.scope
    assert variables.histories is not None
    # A covariate whose levels matter, and not just its value, stays on the tape.
    levelled = set(scope.all_needs(e for observed in model.observations for e in observed.expressions))
    levelled |= {observed.statement.name for observed in model.observations}
    roots = [*model.cell_expressions(), *(expr for p in model.parameters.values() for expr in p.data_expressions())]
    for node in (node for root in roots for node in scope.behind(root)):
        looked_up = isinstance(node, s.Name) and node.name in variables.lookups
        if (
            looked_up
            or isinstance(node, s.Selector | s.Reduction)
            or (isinstance(node, s.Call) and node.function == "factor")
        ):
            levelled |= scope.needs(node)
    for parameter in model.parameters.values():
        levelled |= scope.all_needs([*parameter.indices, *(atom for term in parameter.terms for atom in term.random)])
    levelled |= {index.name for definition in model.definitions.values() for index in definition.indices}
    names = sorted(name for name in animals.columns.keys() - levelled if not variables.is_factor(name))
    classes = animals.distinct(animals.columns)[0].size if names else 0
    return names if classes * len(variables.histories.occasions) > above else []


def representatives(animals: Frame, streamed: list[str]) -> Frame:
    """A few animals from each class of the other covariates, and those with the extreme values."""
    if not streamed:
        return animals
    animals = animals.distinct(animals.columns)[0]
    _, classes = animals.distinct(animals.columns.keys() - set(streamed))
    order = np.lexsort((np.random.default_rng(0).random(animals.size), classes))
    rank = np.arange(animals.size) - np.searchsorted(classes[order], classes[order])
    extremes = [pick(animals[name]) for name in streamed for pick in (np.argmin, np.argmax)]
    return animals.take(np.union1d(order[rank < _PER_CLASS + 2 * len(streamed)], extremes))
