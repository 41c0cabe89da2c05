"""Sums over all paths through a sequence of matrices of nodes."""

from dataclasses import dataclass

import numpy as np

from msmodel.compile.tape import kernels
from msmodel.compile.tape.builder import Nodes, Tape
from msmodel.compile.tape.kernels import ONE


@dataclass(frozen=True)
class Walks:
    """Each walk runs from step `first` to step `last`. The other arrays say which matrices it meets on the way."""

    first: np.ndarray
    last: np.ndarray
    start_of: np.ndarray  # its row of the starting vectors
    transition_of: np.ndarray  # walks × steps: the matrix that leads from a step to the next
    event_of: np.ndarray  # walks × steps: the matrix whose column weights the states on arrival
    column: np.ndarray  # walks × steps: that column
    may_cut: np.ndarray  # whether its sum may come as a product of several pieces


def sum_paths(tape: Tape, starts: Nodes, transition: Nodes, event: Nodes, walks: Walks) -> tuple[Nodes, np.ndarray]:
    """Walks × steps of pieces, whose product is the walk's sum; and the step at which a walk has no path, or -1.

    A walk that may not be cut has its one piece at its first step.
    """
    pieces, stuck = np.full(walks.column.shape, ONE, np.int32), np.full(len(walks.first), -1)
    matrices = tuple(np.ascontiguousarray(nodes, np.int32) for nodes in (starts, transition, event))
    arrays: tuple[np.ndarray, ...] = (
        *(np.ascontiguousarray(a, np.int64) for a in (walks.first, walks.last, walks.start_of)),
        *(np.ascontiguousarray(a, np.int32) for a in (walks.transition_of, walks.event_of, walks.column)),
        walks.may_cut,
    )
    done, states = 0, starts.shape[1]
    while done < len(stuck):
        room = 2 * (walks.column.shape[1] + 2) * states * (states + 2)
        tape.reserve(room, room)
        done = kernels.add_histories(tape.store, matrices, arrays, done, pieces, stuck)  # type: ignore[arg-type]
    return pieces, stuck
