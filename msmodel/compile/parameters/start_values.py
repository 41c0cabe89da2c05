"""What a model knows about where a search should begin."""

import math
from dataclasses import dataclass

import numpy as np

from msmodel.compile.context.evaluator import Evaluator
from msmodel.compile.parameters.placed import Placed
from msmodel.errors import InputError
from msmodel.language.syntax import Name
from msmodel.tape import UNKNOWN


@dataclass(frozen=True)
class StartHints:
    safe_point: np.ndarray  # here every value lies in its range
    # Coordinates of unknown size that move together in the search for a start, and whether they are logarithms.
    levels: list[tuple[np.ndarray, bool]]
    columns: list[np.ndarray]  # the tables' columns, among whose values such a coordinate may lie
    nodes: list[int]  # those to which the spec gives a `start` value
    values: list[float]
    bounds: list[tuple[float, float]]


def start_values(
    evaluator: Evaluator, placed: dict[str, Placed]
) -> tuple[list[int], list[float], list[tuple[float, float]]]:
    targets: dict[int, tuple[float, tuple[float, float]]] = {}
    for own in placed.values():
        for start in sorted(own.parameter.starts, key=lambda start: bool(start.where or start.phrase)):
            assert start.value is not None
            rows = own.free_rows.take(own.selects(evaluator, start, own.free_rows))
            values = evaluator.numbers(start.value, rows)
            if ((values < own.bounds[0]) | (values > own.bounds[1])).any() or np.isnan(values).any():
                raise InputError(f"`{own.name}` lies between {own.bounds[0]:g} and {own.bounds[1]:g}", start.value.span)
            bounds = (-math.inf, math.inf) if own.guarded else own.bounds
            nodes = evaluator.nodes(Name(own.name, span=start.span), rows)
            floors = np.maximum(own.floors(rows), bounds[0])
            for node, value, floor in zip(nodes.tolist(), values.tolist(), floors.tolist(), strict=True):
                if node != UNKNOWN:
                    targets[node] = (value, (floor, bounds[1]))
    return list(targets), [value for value, _ in targets.values()], [bounds for _, bounds in targets.values()]
