"""Continuous individual covariates defeat sharing. Past a size they are streamed: the tape holds a slot in their
place, and runs once for each animal, so that memory does not grow with animals × occasions × cells."""

from dataclasses import replace

import numpy as np

from msmodel.compile.context import columns as c
from msmodel.compile.context.columns import Names
from msmodel.compile.context.evaluator import Evaluator
from msmodel.compile.context.frames import Frame
from msmodel.compile.likelihood.hmm.animals import Animals
from msmodel.language import syntax as s
from msmodel.tape import Tape

_PER_CLASS = 12


def levelled(evaluator: Evaluator) -> Names:
    """The variables whose levels matter, and not just their values."""
    model, variables, scope = evaluator.model, evaluator.variables, evaluator.scope
    names: set[str] = set()
    roots = [
        *set(model.likelihood_expressions()),
        *(e for p in model.parameters.values() for e in p.data_expressions()),
    ]
    for node in (node for root in roots for node in scope.behind(root)):
        looked_up = isinstance(node, s.Name) and node.name in variables.lookups
        as_factor = isinstance(node, s.Call) and node.function == "factor"
        if looked_up or as_factor or isinstance(node, s.Selector | s.Reduction):
            names |= scope.needs(node)
    for parameter in model.parameters.values():
        names |= scope.all_needs(
            [*parameter.indices, *(atom for term in parameter.terms for atom in term.by + term.random)]
        )
    names |= {index.name for definition in model.definitions.values() for index in definition.indices}
    return frozenset(c.unlagged(name)[0] for name in names)


def streamed_covariates(evaluator: Evaluator, animals: Animals, above: int) -> list[str]:
    """None where each animal's chance of being seen is reported, since that must be on the tape.

    Nor with measurements, which leave animals nothing to share.
    """
    frame, calendar, histories = animals.frame, animals.calendar, animals.histories
    reports_abundance = animals.part.conditioning != "first_occasion" and not animals.opens_on_event
    if reports_abundance or animals.measurements or frame.size * len(histories.occasions) <= above:
        return []
    kept = set(levelled(evaluator)) | set(animals.remembers)
    for distribution in animals.distributions:
        kept |= {
            distribution.statement.name,
            *(c.unlagged(n)[0] for n in evaluator.scope.all_needs(distribution.expressions)),
        }
    names = {*frame.columns, *calendar.series_in(animals.needs)} - kept
    names = {name for name in names if not evaluator.variables.is_factor(name)}
    classes = frame.distinct(frame.columns)[0].size if names else 0
    return sorted(names) if classes * len(histories.occasions) > above else []


def slot_values(animals: Animals, streamed: list[str]) -> np.ndarray:
    columns = [animals.frame[name] if name in animals.frame else animals.series(name) for name in streamed]
    return np.nan_to_num(np.column_stack([np.empty((animals.frame.size, 0)), *columns]))


def with_slots(tape: Tape, animals: Animals, streamed: list[str]) -> Animals:
    """In the order of `slot_values`."""
    used = 0
    for name in streamed:
        width = 1 if name in animals.frame else animals.calendar.series[name].shape[1]
        slots = np.array([[tape.slot(used + position) for position in range(width)]], float)
        if name in animals.frame:
            animals = replace(animals, frame=animals.frame.assign({name: slots[0, 0]}))
        else:
            animals = animals.with_series({name: slots}, own_rows=False)
        used += width
    return replace(animals, as_nodes=animals.as_nodes.union(streamed))


def representatives(animals: Animals, streamed: list[str]) -> Frame:
    """Enough animals to show which cells exist: a few of each class of the rest, and those with extreme values."""
    frame = animals.frame
    if not streamed:
        return frame
    values = slot_values(animals, streamed)
    _, classes = frame.distinct(frame.columns.keys() - {*streamed, *map(c.series_row, streamed)})
    # In an order that looks random, but follows from the values and not from the file. Complete series go first.
    gaps = sum(np.isnan(animals.series(name)).sum(axis=1) for name in streamed if name not in frame)
    order = np.lexsort((np.sin(1e4 * values).sum(axis=1), gaps + np.zeros(frame.size), classes))
    order = order[np.append(True, (np.diff(values[order], axis=0) != 0).any(axis=1) | (np.diff(classes[order]) > 0))]
    rank = np.arange(len(order)) - np.searchsorted(classes[order], classes[order])
    extremes = np.concatenate([values.argmin(axis=0), values.argmax(axis=0)])
    return frame.take(np.union1d(order[rank < _PER_CLASS + 2 * len(streamed)], extremes))
