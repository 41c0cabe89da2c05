"""The part of a tape that some outputs need, renumbered and ordered for the sweeps.

The nodes are laid out as inputs, slots, constants, shared nodes, and then the nodes that depend on slots. Each output
has its own row of numbers for the slots, so those last nodes have no one value. They are *streamed*: computed afresh
for each batch of eight outputs, with one output in each lane. Memory then does not grow with outputs × nodes.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from msmodel.tape.builder import Tape
from msmodel.tape.interning import ON_INPUTS, ON_SLOTS, Array, Int
from msmodel.tape.jit import kernel
from msmodel.tape.lanes import LANES, raw
from msmodel.tape.operations import CONSTANT, INPUT, PATH, SLOT, SUM, ZERO, is_leaf, is_product


class Code(NamedTuple):
    """As on the tape, but a leaf has no pairs."""

    op: Array
    start: Array
    left: Array
    right: Array


class Stream(NamedTuple):
    """Batch b needs the nodes `order[ends[b]:ends[b + 1]]`, for the outputs `members[8 * b:8 * b + 8]`."""

    order: Array
    ends: Array
    members: Array
    slots: Array  # outputs × slots


@dataclass(frozen=True)
class Layout:
    code: Code
    inputs: int
    constants: Array  # the values of the last leaves
    shared: Array  # the nodes that are computed once for each point, in order
    outputs: Array
    stream: Stream
    varies: Array  # whether each node depends on an input
    runs: Array  # bounds of the runs of nodes that have one operation and do not depend on each other
    functions: int  # how many pairs are not products

    @property
    def size(self) -> int:
        return self.code.op.size

    @property
    def is_streamed(self) -> bool:
        return self.stream.members.size > 0

    def new_values(self, memory: Array) -> Array:
        """`memory`, with the constants in their places."""
        first = self.inputs + self.stream.slots.shape[1]
        memory[first : first + self.constants.size].T[...] = self.constants
        return memory


def lay_out(tape: Tape, outputs: Array, slots: Array) -> Layout:
    size = int(outputs.max(initial=ZERO)) + 1
    op, start = tape.op[:size], tape.start[: size + 1]
    level = np.full(size, -1, np.int32)
    level[outputs] = level[ZERO] = 0
    _find_levels(Code(op, start, tape.left, tape.right), level)
    leaves, computed = np.flatnonzero(level == 0), np.flatnonzero(level > 0)
    constants, inputs, read = (leaves[op[leaves] == kind] for kind in (CONSTANT, INPUT, SLOT))
    if read.size and not slots.size:
        raise ValueError("these outputs depend on slots, but have no numbers for them")

    # Runs of like nodes keep the processor's branch predictions right.
    widths = start[computed + 1] - start[computed]
    streamed = tape.depends[computed] & ON_SLOTS > 0
    run = (streamed.astype(np.int64) << 40) | (level[computed].astype(np.int64) << 8) | op[computed]
    order = np.argsort((run << 16) | np.minimum(widths, 0xFFFF), kind="stable")
    computed, widths, run = computed[order], widths[order], run[order]

    first = tape.inputs + slots.shape[1] + constants.size
    index = np.zeros(size, np.uint32)
    index[inputs] = tape.left[start[inputs]]
    index[read] = tape.inputs + tape.left[start[read]]
    index[constants] = np.arange(first - constants.size, first)
    index[computed] = np.arange(first, first + computed.size)
    bounds = np.concatenate([np.zeros(first + 1, np.int64), np.cumsum(widths)])
    pairs = np.repeat(start[computed] - bounds[first:-1], widths) + np.arange(bounds[-1])
    ops = np.concatenate([np.full(first, CONSTANT, np.int8), op[computed]])
    ops[: tape.inputs] = INPUT
    code = Code(ops, bounds.astype(np.uint32), index[tape.left[pairs]], index[tape.right[pairs]])
    first_streamed = first + computed.size - int(streamed.sum())
    return Layout(
        code,
        tape.inputs,
        tape.value[constants],
        np.arange(first, first_streamed, dtype=np.uint32),
        index[outputs],
        _stream(code, index[outputs], first_streamed, slots) if read.size else _no_stream(slots),
        np.concatenate([np.arange(first) < tape.inputs, tape.depends[computed] & ON_INPUTS > 0]),
        first + np.concatenate([np.flatnonzero(run != np.append(-1, run[:-1])), [computed.size]]),
        int(widths[(ops[first:] != SUM) & (ops[first:] != PATH)].sum()),
    )


def _no_stream(slots: Array) -> Stream:
    return Stream(np.zeros(0, np.uint32), np.zeros(1, np.int64), np.zeros(0, np.int64), slots)


def _stream(code: Code, outputs: Array, first_streamed: int, slots: Array) -> Stream:
    """Outputs that need about as many nodes are batched together, since they tend to need the same ones."""
    streamed = np.arange(code.op.size) >= first_streamed
    roots, root_of = np.unique(outputs, return_inverse=True)
    sizes = [np.diff(ends) for _, ends in cones(code, roots, np.arange(roots.size + 1), streamed, streamed)]
    members = np.lexsort((root_of, np.concatenate(sizes)[root_of]))
    bounds = np.append(np.arange(0, outputs.size, LANES), outputs.size)
    order, ends = joined(cones(code, outputs[members], bounds, streamed, streamed))
    for begin, end in zip(ends[:-1].tolist(), ends[1:].tolist(), strict=True):
        order[begin:end].sort()
    return Stream(order, ends, members, slots)


def cones(code: Code, roots: Array, bounds: Array, entered: Array, kept: Array) -> Iterator[tuple[Array, Array]]:
    """The nodes that each group of roots needs, each after its operands, as (nodes, bounds) for some groups at a time.

    The search passes only through nodes that are `entered`, and gives only those that are `kept`.
    """
    size = code.op.size
    work = (np.full(size, -1, np.int64), np.empty(size + 1, np.int64), np.empty(size + 1, np.int64))
    roots, bounds, done = np.array(roots, np.int64), np.array(bounds, np.int64), 0
    while done < bounds.size - 1:
        found, ends = np.empty(2 * size + (1 << 20), np.uint32), np.zeros(bounds.size - done, np.int64)
        count = _gather(code, roots, bounds, done, (entered, kept), work, found, ends)
        yield found[: ends[count]].copy(), ends[: count + 1]
        done += count


def joined(parts: Iterator[tuple[Array, Array]]) -> tuple[Array, Array]:
    """The cones of all the groups, and their bounds."""
    nodes, sizes = [np.zeros(0, np.uint32)], [np.zeros(1, np.int64)]
    for found, ends in parts:
        nodes.append(found)
        sizes.append(np.diff(ends))
    return np.concatenate(nodes), np.cumsum(np.concatenate(sizes))


@kernel
def _find_levels(code: Code, level: Array) -> None:
    """`level` is 0 at the outputs and -1 elsewhere. Each node that they need gets its distance from the leaves."""
    op, start, left, right = raw(code)
    for node in range(code.op.size - 1, -1, -1):
        if level[node] == 0 and not is_leaf(np.int64(op[node])):
            for k in range(start[node], start[node + 1]):
                level[left[k]] = level[right[k]] = 0
    for node in range(code.op.size):
        if level[node] == 0 and not is_leaf(np.int64(op[node])):
            for k in range(start[node], start[node + 1]):
                level[node] = max(level[node], 1 + max(level[left[k]], level[right[k]]))


@kernel
def _gather(
    code: Code, roots: Array, bounds: Array, first: Int, masks: tuple, work: tuple, found: Array, ends: Array
) -> Int:
    """A depth-first search for each group from `first`, for as long as `found` has room. Returns how many it did."""
    _, start, left, right = raw(code)
    entered, kept = raw(masks)
    last_group, stack, operands_done = raw(work)
    count = 0
    for group in range(first, bounds.size - 1):
        if count + code.op.size > found.size:
            return group - first
        for root in roots[bounds[group] : bounds[group + 1]]:
            if not entered[root] or last_group[root] == group:
                continue
            top, stack[0], operands_done[0], last_group[root] = 0, root, 0, group
            while top >= 0:
                node = stack[top]
                k = start[node] + operands_done[top] // 2
                if k < start[node + 1]:
                    operand = right[k] if operands_done[top] % 2 else left[k]
                    operands_done[top] += 1
                    if entered[operand] and last_group[operand] != group:
                        top += 1
                        stack[top], operands_done[top], last_group[operand] = operand, 0, group
                else:
                    top -= 1
                    if kept[node]:
                        found[count] = node
                        count += 1
        ends[group - first + 1] = count
    return bounds.size - 1 - first


@kernel
def mark_linear(code: Code, moves: Array, linear: Array) -> None:
    """Spreads `moves` from some inputs to all that depends on them, and `linear` from the outputs down through sums."""
    op, start, left, right = raw(code)
    for node in range(code.op.size):
        for k in range(start[node], start[node + 1]):
            moves[node] |= moves[left[k]] | moves[right[k]]
    for node in range(code.op.size - 1, -1, -1):
        if linear[node] and is_product(np.int64(op[node])):
            for k in range(start[node], start[node + 1]):
                if not (moves[left[k]] and moves[right[k]]):
                    linear[left[k]] = linear[right[k]] = True


@kernel
def fold_sums(code: Code, constants: Array, weights: Array, needed: Array) -> None:
    """Passes the outputs' `weights` down through the sums that only weigh and add them, and marks all else `needed`.

    `constants` has the value of each finite constant, and NaN for the other nodes.
    """
    op, start, left, right = raw(code)
    for node in range(code.op.size - 1, -1, -1):
        needed[node] |= op[node] != SUM
        for k in range(start[node], start[node + 1]):
            needed[node] |= constants[left[k]] != constants[left[k]] and constants[right[k]] != constants[right[k]]
        for k in range(start[node], start[node + 1]):
            a, b = left[k], right[k]
            if needed[node]:
                needed[a] = needed[b] = True
            elif constants[a] == constants[a]:
                weights[b] += weights[node] * constants[a]
            else:
                weights[a] += weights[node] * constants[b]
