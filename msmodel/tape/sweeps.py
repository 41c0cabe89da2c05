"""The kernels that run a tape forwards for values, and backwards for a gradient.

A node's adjoint is the derivative of the result by that node. For c = a * b + a and d = log(c), at a = 2 and b = 3:

    forwards    c = 8, then d = log 8, whose slope 1/8 is kept
    backwards   d has the adjoint 1, and gives 1/8 to c; c gives (b + 1)/8 to a, and a/8 to b

Each sweep is written once, and runs on one number for each node or on eight (see lanes.py). The lanes hold eight
points, or in a streamed program eight outputs at one point.
"""

import math
from typing import NamedTuple

import numpy as np

from msmodel.tape.interning import Array, Int
from msmodel.tape.jit import kernel, subroutine
from msmodel.tape.lanes import LANES, cells, is_zero, lane_sum, raw, weighted, zeros
from msmodel.tape.layout import Code, Layout, Stream
from msmodel.tape.operations import CONSTANT, DIVIDE, LARGEST, LOG, PATH, POWER, SUM, is_product, row

_TINY = 1e-250  # a PATH below this may have lost terms to underflow


class Memory(NamedTuple):
    """Between sweeps, the adjoints of all computed nodes are 0."""

    values: Array
    adjoints: Array
    slopes: Array  # by x and by y, for the functions in the order in which they ran

    @classmethod
    def of(cls, layout: Layout, width: int) -> "Memory":
        values = layout.new_values(zeros(layout.size, width))
        return cls(values, zeros(layout.size, width), zeros(2 * layout.functions, width))


class Job(NamedTuple):
    """A row for each point. `weights` may have one row for all, and results that are not wanted have no columns."""

    points: Array
    weights: Array
    outputs: Array
    totals: Array  # the weighted sum of the outputs
    gradients: Array  # of that sum
    underflows: Array

    @classmethod
    def at(cls, points: Array, weights: Array, outputs: int, inputs: int) -> "Job":
        """`outputs` and `inputs` are how many values and partial derivatives are wanted: all, or none."""
        count = len(points)
        results = np.empty((count, outputs)), np.empty(count), np.empty((count, inputs)), np.empty(count, bool)
        return cls(points, weights, *results)


@subroutine
def largest(code: Code, node: Int, values: Array, lane: Int) -> float:
    value, width = cells(values)
    top = -math.inf
    for k in range(code.start[node], code.start[node + 1]):
        x = value[code.left[k] * width + lane]
        top = x if x > top else top
    return 0.0 if math.isinf(top) else top


@subroutine
def forward(code: Code, order: Array, memory: Memory, used: Int) -> tuple[Int, Int]:
    """Returns how many slopes are now `used`, and a bit for each lane in which a PATH came too close to underflow."""
    op, start, left, right = code
    values = memory.values
    (value, width), (slope, _) = cells(values), cells(memory.slopes)
    underflows = 0
    for node in order:
        kind, begin, end = np.int64(op[node]), start[node], start[node + 1]
        if is_product(kind):
            total = values[left[begin]] * values[right[begin]]
            for k in range(begin + np.uint32(1), end):
                total += values[left[k]] * values[right[k]]
            values[node] = total
        elif kind == DIVIDE:
            values[node] = values[left[begin]] / values[right[begin]]
        elif kind == LARGEST:
            for lane in range(width):
                value[node * width + lane] = largest(code, np.int64(node), values, lane)
        elif kind == POWER and op[right[begin]] == CONSTANT and end - begin == 1:
            # The slope by the exponent would cost a logarithm for every square, and is never read.
            for lane in range(width):
                result = row(POWER, value[left[begin] * width + lane], value[right[begin] * width + lane])
                value[node * width + lane], slope[used * width + lane] = result[0], result[1]
            used += 2
        else:
            values[node] = 0.0
            watched = kind == LOG and op[left[begin]] == PATH
            for k in range(begin, end):
                for lane in range(width):
                    x = value[left[k] * width + lane]
                    result = row(kind, x, value[right[k] * width + lane])
                    value[node * width + lane] += result[0]
                    slope[used * width + lane], slope[(used + 1) * width + lane] = result[1], result[2]
                    if watched and abs(x) < _TINY:
                        underflows |= 1 << lane
                used += 2
    return used, underflows


@subroutine
def backward(code: Code, order: Array, memory: Memory, used: Int) -> None:
    """Passes each node's adjoint on to its operands. `used` is what `forward` returned for the same nodes."""
    op, start, left, right = code
    values, adjoints, slopes = memory
    for index in range(order.size - 1, -1, -1):
        node = order[np.uint64(index)]
        kind, begin, end = np.int64(op[node]), start[node], start[node + 1]
        adjoint = adjoints[node]
        adjoints[node] = 0.0
        if kind == SUM:
            # Many pairs have the same constant, and each would wait for the last to add to its adjoint.
            for k in range(begin, end):
                a, b = left[k], right[k]
                if op[a] != CONSTANT:
                    adjoints[a] += weighted(adjoint, values[b])
                if op[b] != CONSTANT:
                    adjoints[b] += weighted(adjoint, values[a])
        elif kind == PATH:
            if not is_zero(adjoint):
                for k in range(begin, end):
                    a, b = left[k], right[k]
                    adjoints[a] += weighted(adjoint, values[b])
                    adjoints[b] += weighted(adjoint, values[a])
        elif kind == DIVIDE:
            share = weighted(adjoint, 1.0 / values[right[begin]])
            adjoints[left[begin]] += share
            adjoints[right[begin]] += weighted(share, 0.0 - values[node])
        elif kind != LARGEST:
            for k in range(np.int64(end) - 1, np.int64(begin) - 1, -1):
                used -= 2
                adjoints[left[k]] += weighted(adjoint, slopes[used])
                if op[right[k]] != CONSTANT:
                    adjoints[right[k]] += weighted(adjoint, slopes[used + 1])


@kernel
def run_points(code: Code, order: Array, outputs: Array, memory: Memory, job: Job) -> None:
    """As many points at a time as `memory` has lanes. Spare lanes repeat the last point."""
    code, memory = raw(code), raw(memory)
    (value, width), (adjoint, _) = cells(memory.values), cells(memory.adjoints)
    count, inputs = job.points.shape
    for first in range(0, count, width):
        for lane in range(width):
            for k in range(inputs):
                value[k * width + lane] = job.points[min(first + lane, count - 1), k]
                adjoint[k * width + lane] = 0.0
        used, underflows = forward(code, order, memory, np.int64(0))
        for point in range(first, min(first + width, count)):
            lane, total = point - first, 0.0
            weights = job.weights[min(point, len(job.weights) - 1)]
            for k in range(outputs.size):
                total += weighted(weights[k], value[outputs[k] * width + lane])
                if job.outputs.size:
                    job.outputs[point, k] = value[outputs[k] * width + lane]
                if job.gradients.size:
                    adjoint[outputs[k] * width + lane] += weights[k]
            job.totals[point], job.underflows[point] = total, underflows >> lane & 1
        if job.gradients.size:
            backward(code, order, memory, used)
            for point in range(first, min(first + width, count)):
                for k in range(inputs):
                    job.gradients[point, k] = adjoint[k * width + point - first]


@kernel
def run_stream(code: Code, shared: Array, outputs: Array, stream: Stream, memory: Memory, job: Job) -> None:
    """One point at a time. The shared nodes collect the adjoints of every batch before they pass them on."""
    code, memory = raw(code), raw(memory)
    (value, _), (adjoint, _) = cells(memory.values), cells(memory.adjoints)
    count, inputs = job.points.shape
    for point in range(count):
        for k in range(inputs):
            memory.values[k] = job.points[point, k]
            memory.adjoints[k] = 0.0
        used_by_shared, underflows = forward(code, shared, memory, np.int64(0))
        weights, total = job.weights[min(point, len(job.weights) - 1)], 0.0
        for batch in range(stream.ends.size - 1):
            members = stream.members[batch * LANES : (batch + 1) * LANES]
            order = stream.order[stream.ends[batch] : stream.ends[batch + 1]]
            for lane in range(LANES):
                for slot in range(stream.slots.shape[1]):
                    value[(inputs + slot) * LANES + lane] = stream.slots[members[min(lane, members.size - 1)], slot]
            used, more = forward(code, order, memory, used_by_shared)
            underflows |= more
            for lane in range(members.size):
                k = members[lane]
                total += weighted(weights[k], value[outputs[k] * LANES + lane])
                if job.outputs.size:
                    job.outputs[point, k] = value[outputs[k] * LANES + lane]
                if job.gradients.size:
                    adjoint[outputs[k] * LANES + lane] += weights[k]
            if job.gradients.size:
                backward(code, order, memory, used)
        job.totals[point], job.underflows[point] = total, underflows != 0
        if job.gradients.size:
            backward(code, shared, memory, used_by_shared)
            for k in range(inputs):
                job.gradients[point, k] = lane_sum(memory.adjoints[k])


@kernel
def run_cones(code: Code, order: Array, ends: Array, inputs: Int, memory: Memory, found: tuple) -> Int:
    """The gradient of the last node of each cone, as the rows of a sparse matrix. Returns how many entries it has."""
    code, memory = raw(code), raw(memory)
    columns, entries, row_ends = found
    count = 0
    for cone in range(ends.size - 1):
        nodes = order[ends[cone] : ends[cone + 1]]
        leaves = 0
        while leaves < nodes.size and nodes[leaves] < inputs:
            memory.adjoints[nodes[leaves]] = 0.0
            leaves += 1
        if nodes.size:
            used = forward(code, nodes[leaves:], memory, np.int64(0))[0]
            memory.adjoints[nodes[-1]] = 1.0
            backward(code, nodes[leaves:], memory, used)
        for node in nodes[:leaves]:
            columns[count], entries[count] = node, memory.adjoints[node]
            count += 1
        row_ends[cone] = count
    return count
