"""Sums over all paths through a sequence of matrices of nodes.

A walk's sum is s · T₁ E₁ · T₂ E₂ ··· 1, where s is its starting vector, each T a transition matrix, and each E the
diagonal matrix of one column of an event matrix. Take two states, a and b, with T = [[u, 1 - u], [0, 1]], where
column 1 of the event matrix is (v, 0) and column 0 is (1 - v, 1). A walk starts in a and meets columns 0, 1, 0.

Forwards, only structural zeros are followed, to find the states possible at each step: {a}, {a, b}, {a}, {a, b}.
Backwards, `ahead` holds for each possible state the sum over all that is still to come:

    step 3   ahead = (1, 1)
    step 2   ahead = (u (1 - v) + (1 - u), 0)     one state is left, so this is cut off as a piece, and replaced by 1
    step 1   ahead = (u v, 0)                     cut off again
    step 0   ahead = (u (1 - v), 0)               the last piece

Short pieces recur in many walks, and the tape stores each once. A step that recurs is not even worked out again: its
result is remembered by all that it depends on, so a tail that many walks share is built once.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from msmodel.tape.builder import Nodes, Tape
from msmodel.tape.interning import Array, Int, Store, mix, sum_of_products
from msmodel.tape.jit import kernel, subroutine
from msmodel.tape.lanes import raw
from msmodel.tape.operations import ONE, PATH, ZERO

_MOST_REMEMBERED = 1 << 20  # numbers, over all the steps remembered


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
    pieces, stuck = np.full(walks.column.shape, ONE, np.int32), np.full(len(walks.first), -1, np.int64)
    steps, states = walks.column.shape[1], starts.shape[1]
    key_size = 2 * states + 2
    entries = 1 << min(pieces.size // 8 + 1, _MOST_REMEMBERED // key_size).bit_length()
    # An event matrix is turned, so that the column which a walk meets is a run of numbers.
    columns = np.multiply(walks.event_of, event.shape[2], dtype=np.int32) + walks.column
    flat = _Flat(
        steps,
        walks.transition_of.shape[1],
        states,
        *map(_flat, (starts, transition, event.transpose(0, 2, 1))),
        *map(_flat, (walks.first, walks.last, walks.start_of, walks.transition_of, columns, walks.may_cut)),
    )
    sizes = (entries * key_size, entries * states, steps * states, key_size, states)
    work = _Work(entries, *(np.full(size, -1, np.int32) for size in sizes))
    room, done = (steps + 2) * states * (states + 2), 0
    while done < len(stuck):
        tape.reserve(2 * room, 2 * room)
        done = _add_walks(tape.store, flat, work, room, done, pieces, stuck)
    return pieces, stuck


def _flat(array: np.ndarray) -> np.ndarray:
    return np.require(array, np.int32, ["C", "W"]).ravel()


class _Flat(NamedTuple):
    """The matrices and the walks, for the kernels."""

    steps: int
    transitions_per_walk: int
    states: int
    starts: Array
    transitions: Array
    columns: Array
    first: Array
    last: Array
    start_of: Array
    transition_of: Array
    column_of: Array
    may_cut: Array


class _Work(NamedTuple):
    """A step's `key` is `ahead`, the states possible before it, its transition and its column."""

    entries: int
    known_keys: Array
    known_results: Array
    possible: Array
    key: Array
    weights: Array


@kernel
def _add_walks(store: Store, flat: _Flat, work: _Work, room: Int, begin: Int, pieces: Array, stuck: Array) -> Int:
    """Returns the first walk from `begin` for which the store has no room."""
    most_nodes, most_pairs = store[0].size, store[2].size
    store, flat, work = raw(store), raw(flat), raw(work)
    _, _, left, right, _, _, _, size = store
    states, key, ahead = flat.states, work.key, work.key
    for walk in range(begin, stuck.size):
        if size[0] + room > most_nodes or size[1] + room > most_pairs:
            return walk
        first, last = flat.first[walk], flat.last[walk]
        stuck[walk] = _find_possible(flat, walk, work.possible)
        if stuck[walk] >= 0:
            pieces[walk, first] = ZERO
            continue
        for j in range(states):
            ahead[j] = ONE if work.possible[last * states + j] else ZERO
        for t in range(last, first, -1):
            for i in range(states):
                key[states + i] = work.possible[(t - 1) * states + i]
            key[2 * states] = flat.transition_of[walk * flat.transitions_per_walk + t - 1]
            key[2 * states + 1] = flat.column_of[walk * flat.steps + t]
            result = _step_back(store, flat, work)
            alive = only = 0
            for i in range(states):
                ahead[i] = work.known_results[result + i]
                if ahead[i] != ZERO:
                    alive, only = alive + 1, i
            if alive == 1 and flat.may_cut[walk]:
                pieces[walk, t], ahead[only] = ahead[only], ONE
        for j in range(states):
            left[size[1] + j], right[size[1] + j] = flat.starts[flat.start_of[walk] * states + j], ahead[j]
        pieces[walk, first] = sum_of_products(store, np.int64(PATH), states)
    return stuck.size


@subroutine
def _find_possible(flat: _Flat, walk: Int, possible: Array) -> Int:
    """Marks the states that the walk can be in at each step. Returns the first step that has none, or -1."""
    states, first = flat.states, flat.first[walk]
    for t in range(first, flat.last[walk] + 1):
        found = False
        for j in range(states):
            reached = False
            if t == first:
                reached = flat.starts[flat.start_of[walk] * states + j] != ZERO
            elif flat.columns[flat.column_of[walk * flat.steps + t] * states + j] != ZERO:
                matrix = flat.transition_of[walk * flat.transitions_per_walk + t - 1] * states * states
                for i in range(states):
                    if possible[(t - 1) * states + i] and flat.transitions[matrix + i * states + j] != ZERO:
                        reached = True
                        break
            possible[t * states + j] = reached
            found |= reached
        if not found:
            return t
    return -1


@subroutine
def _step_back(store: Store, flat: _Flat, work: _Work) -> Int:
    """Where the known results hold `ahead` one step earlier. A new step replaces any other that has its place."""
    _, _, left, right, _, _, _, size = store
    states, key, key_size = flat.states, work.key, 2 * flat.states + 2
    state = np.uint64(1)
    for k in range(key_size):
        state = mix(state, np.int64(key[k]))
    entry = np.int64(state >> np.uint64(1)) & (work.entries - 1)
    known = True
    for k in range(key_size):
        known &= work.known_keys[entry * key_size + k] == key[k]
        work.known_keys[entry * key_size + k] = key[k]
    if known:
        return entry * states
    matrix, column = key[2 * states] * states * states, key[2 * states + 1] * states
    for i in range(states):
        work.known_results[entry * states + i] = ZERO
        if not key[states + i]:
            continue
        for j in range(states):
            work.weights[j] = ZERO
            if key[j] != ZERO and flat.transitions[matrix + i * states + j] != ZERO:
                left[size[1]], right[size[1]] = flat.transitions[matrix + i * states + j], flat.columns[column + j]
                work.weights[j] = sum_of_products(store, np.int64(PATH), np.int64(1))
        for j in range(states):
            left[size[1] + j], right[size[1] + j] = work.weights[j], key[j]
        work.known_results[entry * states + i] = sum_of_products(store, np.int64(PATH), states)
    return entry * states
