"""The machine code that runs a tape (see kernels.py) forwards for values and backwards for gradients.

PATH nodes are probabilities of pieces of history. They are multiplied plainly, which is exact until one
whose logarithm is wanted falls below 1e-250; the pass is then repeated with PATH nodes held as logarithms.
"""

import math

import numpy as np

from msmodel.compile.tape.jit import kernel
from msmodel.compile.tape.kernels import CHAIN, DIVIDE, LOG, ODDS, PATH, SLOT, ZERO, Array, Int, function

_TINY = 1e-250
Code = tuple[Array, Array, Array, Array]  # op, start, left, right


@kernel
def needed_levels(code: Code, outputs: Array, gradient: bool) -> Array:
    """For each node that the outputs need, its distance from the leaves; -1 for the others."""
    op, start, left, right = code
    level = np.full(op.size, -1, np.int32)
    for node in outputs:
        level[node] = 0
    level[ZERO] = 0
    for node in range(op.size - 1, -1, -1):
        if level[node] == 0 and op[node] > SLOT:
            for k in range(start[node], start[node + 1] if gradient or op[node] != CHAIN else start[node] + 1):
                level[left[k]] = level[right[k]] = 0
    for node in range(op.size):
        if level[node] == 0 and op[node] > SLOT:
            for k in range(start[node], start[node + 1] if gradient or op[node] != CHAIN else start[node] + 1):
                level[node] = max(level[node], 1 + max(level[left[k]], level[right[k]]))
    return level


@kernel
def _logarithm(op: Array, values: Array, node: Int) -> float:
    value = float(values[node])
    return value if op[node] == PATH else np.log(max(value, 0.0))


@kernel
def _forward(code: Code, values: Array, order: Array, careful: bool) -> bool:
    """Returns False where a history's probability came too close to underflow."""
    op, start, left, right = code
    safe = True
    for node in order:
        kind, begin, end = op[node], start[node], start[node + 1]
        if kind == PATH and careful:
            top, total = -np.inf, 0.0
            for k in range(begin, end):
                term = _logarithm(op, values, left[k]) + _logarithm(op, values, right[k])
                if term > top:
                    top, total = term, 1.0 + total * math.exp(top - term)
                elif term != -np.inf:
                    total += math.exp(term - top)
            values[node] = top + np.log(total)
        elif kind <= PATH:
            total = values[left[begin]] * values[right[begin]]
            for k in range(begin + np.uint32(1), end):
                total += values[left[k]] * values[right[k]]
            values[node] = total
        elif kind == CHAIN or (kind == LOG and careful and op[left[begin]] == PATH):
            values[node] = values[left[begin]]
        elif kind == DIVIDE:
            values[node] = values[left[begin]] / values[right[begin]]
        else:
            values[node] = function(np.int64(kind), values[left[begin]], values[right[begin]])
            safe &= kind != LOG or op[left[begin]] != PATH or values[left[begin]] >= _TINY
    return safe


@kernel
def _reverse(code: Code, values: Array, adjoints: Array, order: Array, careful: bool) -> None:
    op, start, left, right = code
    for place in range(order.size - 1, -1, -1):
        node = order[place]
        adjoint = adjoints[node]
        if adjoint == 0.0:
            continue
        adjoints[node] = 0.0
        kind, begin, end = op[node], start[node], start[node + 1]
        a, b = left[begin], right[begin]
        if kind == PATH and careful:
            for k in range(begin, end if values[node] > -np.inf else begin):
                a, b = left[k], right[k]
                log_a, log_b = _logarithm(op, values, a), _logarithm(op, values, b)
                adjoints[a] += adjoint * math.exp(log_b + (log_a if op[a] == PATH else 0.0) - values[node])
                adjoints[b] += adjoint * math.exp(log_a + (log_b if op[b] == PATH else 0.0) - values[node])
        elif kind <= PATH:
            for k in range(begin, end):
                a, b = left[k], right[k]
                adjoints[a] += adjoint * values[b]
                adjoints[b] += adjoint * values[a]
        elif kind == CHAIN:
            for k in range(begin + np.uint32(1), end):
                adjoints[left[k]] += adjoint * values[right[k]]
        elif kind == DIVIDE:
            adjoints[a] += adjoint / values[b]
            adjoints[b] -= adjoint * values[node] / values[b]
        elif kind == ODDS:
            adjoints[a] += adjoint * values[node] if values[a] < 300.0 else 0.0
        elif kind == LOG:
            adjoints[a] += adjoint if careful and op[a] == PATH else adjoint / values[a]


@kernel
def _gather(code: Code, root: Int, shared: Int, stamp: Int, marks: Array, stack: Array, order: Array) -> Int:
    """The nodes from `shared` on that `root` needs, each after its operands."""
    _, start, left, right = code
    stack[0], top, count = root, 1, 0
    while top:
        top -= 1
        node = stack[top]
        if node < 0:
            order[count] = -node
            count += 1
        elif node >= shared and marks[node] != stamp:
            marks[node], stack[top] = stamp, -node
            top += 1
            for k in range(start[node], start[node + 1]):
                for operand in (np.int64(left[k]), np.int64(right[k])):
                    if operand >= shared and marks[operand] != stamp:
                        stack[top] = operand
                        top += 1
    return count


@kernel
def run(
    code: Code,
    layout: tuple[Array, Array, Array, Array],
    points: Array,
    weights: Array,
    results: Array,
    gradients: Array,
) -> None:
    """For each point, the outputs and, if `gradients` has rows, the gradient of their weighted sum.

    The values are laid out as inputs, slots, constants, shared nodes, then nodes that depend on slots. Those last
    are computed anew for each output from its own row of `slots`, so they need no memory per animal.
    """
    constants, order, outputs, slots = layout
    inputs, size = points.shape[1], code[0].size
    leaves = inputs + slots.shape[1] + constants.size
    shared = leaves + order.size
    values, adjoints = np.empty(size), np.zeros(size if gradients.size else 0)
    for k in range(constants.size):
        values[leaves - constants.size + k] = constants[k]
    streamed = size if slots.size else 0
    marks, own = np.full(streamed, -1, np.int64), np.empty(streamed, np.uint32)
    stack = np.empty(2 * code[2].size + size if streamed else 0, np.int64)
    stamp = 0
    for point in range(points.shape[0]):
        for k in range(inputs):
            values[k] = points[point, k]
        for attempt in range(2):
            careful = attempt == 1
            safe = _forward(code, values, order, careful)
            if gradients.size:
                adjoints[:] = 0.0
            count: Int = 0
            gathered: Int = -1
            for k in range(outputs.size if safe else 0):
                root = np.int64(outputs[k])
                for slot in range(slots.shape[1]):
                    values[inputs + slot] = slots[k, slot]
                if root >= shared:
                    if root != gathered:
                        stamp += 1
                        count, gathered = _gather(code, root, shared, stamp, marks, stack, own), root
                    safe &= _forward(code, values, own[:count], careful)
                results[point, k] = values[root]
                if gradients.size:
                    adjoints[root] += weights[point % weights.shape[0], k]
                    if root >= shared:
                        _reverse(code, values, adjoints, own[:count], careful)
            if safe:
                if gradients.size:
                    _reverse(code, values, adjoints, order, careful)
                    for k in range(inputs):
                        gradients[point, k] = adjoints[k]
                break
