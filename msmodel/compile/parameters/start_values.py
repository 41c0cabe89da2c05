"""A spec's `start` values, as nodes."""

import math

import numpy as np

from msmodel.compile.context.evaluator import Evaluator
from msmodel.compile.parameters.placed import Placed
from msmodel.errors import InputError
from msmodel.language.syntax import Name
from msmodel.tape import UNKNOWN
from msmodel.target.target import StartValues


def start_values(evaluator: Evaluator, placed: dict[str, Placed]) -> StartValues:
    targets: dict[int, tuple[float, tuple[float, float]]] = {}
    for on_tape in placed.values():
        for start in sorted(on_tape.parameter.starts, key=lambda start: bool(start.where or start.phrase)):
            assert start.value is not None
            rows = on_tape.free_rows.take(on_tape.selects(evaluator, start, on_tape.free_rows))
            values = evaluator.numbers(start.value, rows)
            if ((values < on_tape.bounds[0]) | (values > on_tape.bounds[1])).any() or np.isnan(values).any():
                raise InputError(
                    f"`{on_tape.name}` lies between {on_tape.bounds[0]:g} and {on_tape.bounds[1]:g}", start.value.span
                )
            bounds = (-math.inf, math.inf) if on_tape.guarded else on_tape.bounds
            nodes = evaluator.nodes(Name(on_tape.name, span=start.span), rows)
            floors = np.maximum(on_tape.floors(rows), bounds[0])
            for node, value, floor in zip(nodes.tolist(), values.tolist(), floors.tolist(), strict=True):
                if node != UNKNOWN:
                    targets[node] = (value, (floor, bounds[1]))
    values_and_bounds = targets.values()
    return StartValues(
        list(targets), [value for value, _ in values_and_bounds], [ends for _, ends in values_and_bounds]
    )
