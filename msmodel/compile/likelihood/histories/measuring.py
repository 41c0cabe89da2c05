"""Simulated measurements of the hidden state. The data say how often one is taken, and the model its value."""

import numpy as np

from msmodel.compile.context.evaluator import Evaluator
from msmodel.compile.likelihood.covariates.draws import draw_columns
from msmodel.compile.likelihood.covariates.observations import argument_rows
from msmodel.compile.likelihood.hmm.animals import Animals
from msmodel.compile.likelihood.hmm.measurements import events_beside, in_record, occasions_of, rows_in_states
from msmodel.errors import InputError
from msmodel.tape import UNKNOWN

_NEGATIVE_CODES = 2  # not sampled and not recovered, which index the last two columns


class Measurer:
    """`shares` has for each series the share measured: by first sighting or not, by its column, and by event."""

    def __init__(self, evaluator: Evaluator, design: Animals) -> None:
        self.evaluator, self.is_planned = evaluator, evaluator.variables.dataset.planned
        self.shares = {item.statement.name: self._shares(design, item.statement.name) for item in design.measurements}

    def _shares(self, design: Animals, name: str) -> np.ndarray:
        codes = len(design.histories.codes)
        there, measured = np.zeros((2, 2, len(occasions_of(design, name)), codes + _NEGATIVE_CODES))
        if self.is_planned:
            measured[..., 1:codes] = 1
            return measured
        counts = design.histories.counts[:, None] * in_record(design, name)
        np.add.at(there, _kinds(design, name), counts)
        np.add.at(measured, _kinds(design, name), counts * ~np.isnan(design.series(name)))
        overall = measured.sum(axis=1, keepdims=True) / np.maximum(there.sum(axis=1, keepdims=True), 1)
        return np.where(there > 0, measured / np.maximum(there, 1), overall)

    def measured(self, animals: Animals, states: np.ndarray, point: np.ndarray, random: np.random.Generator) -> Animals:
        """`animals` have their new events, and `states` are the ones behind those."""
        for distribution in animals.measurements:
            name, evaluator = distribution.statement.name, self.evaluator.fork()
            occasions, shares = occasions_of(animals, name), self.shares[name][_kinds(animals, name)]
            record, column = np.nonzero((random.random(shares.shape) < shares) & (animals.entry[:, None] <= occasions))
            when = occasions[column]
            rows = rows_in_states(
                evaluator, animals, distribution, animals.frame.take(record), when, states[record, when]
            )
            # Real data may have no value for some state and occasion, and the model then has no distribution there.
            needed = argument_rows(evaluator, distribution, rows)
            nodes = np.column_stack([evaluator.nodes(expr, needed) for expr in distribution.expressions])
            known = (nodes != UNKNOWN).reshape(rows.size, nodes.size // max(1, rows.size)).all(axis=1)
            if self.is_planned and not known.all():
                message = f"the distribution of `{name}` needs a covariate that a plan does not have"
                raise InputError(f"{message}; give that a distribution too", distribution.statement.span)
            values = np.full(shares.shape, np.nan)
            values[record[known], column[known]] = draw_columns(
                evaluator, [distribution], rows.take(known), point, random
            )[name]
            animals = animals.with_series({name: values})
        return animals


def _kinds(animals: Animals, name: str) -> tuple[np.ndarray, ...]:
    """Records × columns of a series, as indices of its shares."""
    events = events_beside(animals, name)
    columns = np.broadcast_to(np.arange(events.shape[1]), events.shape)
    is_first = (events > 0) & (np.cumsum(events > 0, axis=1) == 1)
    return is_first.astype(int), columns, events
