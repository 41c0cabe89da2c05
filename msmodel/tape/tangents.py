"""The kernels for exact second and third derivatives, in eight directions at once.

A node's tangent is its derivative along a direction v. Differentiating the backward sweep along v as well gives each
node the tangent of its adjoint, and at the inputs that is H v, the Hessian times the direction. For c = a * b and
d = log(c), at a = 2 and b = 4, along v = (1, 0):

    node   value   tangent   adjoint   tangent of the adjoint
       c       8         4       1/8   -1/64 × 4 = -1/16
       a       2         1       1/2   4 × -1/16 + 1/8 × 0 = -1/4      so H v = (-1/4, 0)
       b       4         0       1/4   2 × -1/16 + 1/8 × 1 = 0

With a second direction w, a node's `cross` is its second derivative along v and w, summed over the lanes. At the output
that is the sum of the w' H v, and one more backward sweep gives its gradient, which Laplace's method needs.
"""

import math
from typing import NamedTuple

import numpy as np

from msmodel.tape.interning import Array, Int
from msmodel.tape.jit import inlined, kernel, subroutine
from msmodel.tape.lanes import LANES, is_zero, lane_sum, raw, zeros
from msmodel.tape.layout import Code, Layout, Stream
from msmodel.tape.operations import LARGEST, LOG, PATH, is_product, row
from msmodel.tape.sweeps import largest

_TINY = 1e-100  # the third derivative of the logarithm of anything less would overflow
# Whether each derivative in a row of the table is by x at least once, and by y.
_BY_X = (True, False, True, True, False, True, True, True, False)
_BY_Y = (False, True, False, True, True, False, True, True, True)


class Expansion(NamedTuple):
    """The tape about one point."""

    values: Array
    adjoints: Array
    partials: Array  # the nine derivatives of each function, in the order in which they ran
    varies: Array
    inputs: int

    @classmethod
    def of(cls, layout: Layout) -> "Expansion":
        values = layout.new_values(np.zeros(layout.size))
        return cls(values, np.zeros(layout.size), np.zeros(9 * layout.functions), layout.varies, layout.inputs)


class Along(NamedTuple):
    """The caller puts the directions in the inputs' `tangents`, and finds H v in their `adjoint_tangents`."""

    tangents: Array
    adjoint_tangents: Array

    @classmethod
    def of(cls, layout: Layout, width: int) -> "Along":
        return cls(zeros(layout.size, width), zeros(layout.size, width))


class Across(NamedTuple):
    """The second directions. The gradient of the sum of w' H v is added to the inputs' `cross_adjoints`."""

    along: Along
    cross: Array
    cross_adjoints: Array

    @classmethod
    def of(cls, layout: Layout, width: int) -> "Across":
        return cls(Along.of(layout, width), np.zeros(layout.size), np.zeros(layout.size))


@inlined
def _finite(x: float) -> float:
    """An infinite node either has no effect, like the logarithm of an impossible term, or spoils the value itself."""
    return x if math.isfinite(x) else 0.0


@subroutine
def _expand(code: Code, order: Array, at: Expansion, used: Int) -> tuple[Int, bool]:
    """Finds values and partial derivatives. Returns how many of those are `used`, and whether a PATH is too small."""
    op, start, left, right = code
    underflows = False
    for node in order:
        kind, total = np.int64(op[node]), 0.0
        for k in range(start[node], start[node + 1]):
            a, b = left[k], right[k]
            x, y = at.values[a], at.values[b]
            if is_product(kind):
                total += x * y
                continue
            result = (0.0,) * 10 if kind == LARGEST else row(kind, x, y)
            total += result[0]
            underflows |= kind == LOG and op[a] == PATH and abs(x) < _TINY
            # What is undefined at the edge of a function's domain, or for an operand that cannot move, is left out.
            at_edge = x == 0 or not math.isfinite(result[0] + x + y)
            for j in range(9):
                partial = result[j + 1]
                if not math.isfinite(partial) and (
                    at_edge or (_BY_X[j] and not at.varies[a]) or (_BY_Y[j] and not at.varies[b])
                ):
                    partial = 0.0
                at.partials[used + j] = partial
            used += 9
        at.values[node] = largest(code, np.int64(node), at.values, np.int64(0)) if kind == LARGEST else total
    return used, underflows


@subroutine
def _tangents_forward(code: Code, order: Array, at: Expansion, along: Along, used: Int) -> Int:
    op, start, left, right = code
    tangents = along.tangents
    for node in order:
        along.adjoint_tangents[node] = 0.0
        at.adjoints[node] = 0.0
        total = along.adjoint_tangents[node]
        for k in range(start[node], start[node + 1]):
            a, b = left[k], right[k]
            if is_product(np.int64(op[node])):
                by_x, by_y = _finite(at.values[b]), _finite(at.values[a])
            else:
                by_x, by_y = at.partials[used], at.partials[used + 1]
                used += 9
            total += by_x * tangents[a] + by_y * tangents[b]
        tangents[node] = total
    return used


@subroutine
def _tangents_backward(code: Code, order: Array, at: Expansion, along: Along, used: Int, with_adjoints: bool) -> None:
    op, start, left, right = code
    tangents, adjoint_tangents = along
    for index in range(order.size - 1, -1, -1):
        node = order[np.uint64(index)]
        product = is_product(np.int64(op[node]))
        if not product:
            used -= 9 * (np.int64(start[node + 1]) - np.int64(start[node]))
        adjoint, change = at.adjoints[node], adjoint_tangents[node]
        if not at.varies[node] or (adjoint == 0 and is_zero(change)):
            continue
        for k in range(start[node], start[node + 1]):
            a, b = left[k], right[k]
            along_a, along_b = tangents[a], tangents[b]
            if product:
                by_x, by_y = _finite(at.values[b]), _finite(at.values[a])
                bend_a, bend_b = along_b, along_a
            else:
                d, j = at.partials, used + 9 * (np.int64(k) - np.int64(start[node]))
                by_x, by_y, xx, xy, yy = d[j], d[j + 1], d[j + 2], d[j + 3], d[j + 4]
                bend_a, bend_b = xx * along_a + xy * along_b, xy * along_a + yy * along_b
            if at.varies[a]:
                adjoint_tangents[a] += by_x * change + adjoint * bend_a
                at.adjoints[a] += adjoint * by_x if with_adjoints else 0.0
            if at.varies[b]:
                adjoint_tangents[b] += by_y * change + adjoint * bend_b
                at.adjoints[b] += adjoint * by_y if with_adjoints else 0.0


@inlined
def _partials(at: Expansion, product: bool, a: Int, b: Int, used: Int) -> tuple:
    if product:
        return _finite(at.values[b]), _finite(at.values[a]), 0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0
    d, j = at.partials, used
    return d[j], d[j + 1], d[j + 2], d[j + 3], d[j + 4], d[j + 5], d[j + 6], d[j + 7], d[j + 8]


@inlined
def _bends(at: Expansion, product: bool, a: Int, b: Int, by_x: float) -> bool:
    """False where a pair is linear in all that varies, as most are. `by_x` is the size of its higher derivatives."""
    return (at.varies[a] != 0) | (not product) if at.varies[b] else by_x != 0


@subroutine
def _cross_forward(code: Code, order: Array, at: Expansion, along: Along, across: Across, used: Int) -> None:
    op, start, left, right = code
    v, w, cross = along.tangents, across.along.tangents, across.cross
    for node in order:
        product, total = is_product(np.int64(op[node])), 0.0
        for k in range(start[node], start[node + 1]):
            a, b = left[k], right[k]
            x, y, xx, xy, yy, _, _, _, _ = _partials(at, product, a, b, used)
            used += 0 if product else 9
            total += x * cross[a] + y * cross[b]
            if _bends(at, product, a, b, xx):
                v_a, v_b = v[a], v[b]
                total += lane_sum((xx * v_a + xy * v_b) * w[a] + (xy * v_a + yy * v_b) * w[b])
        cross[node], across.cross_adjoints[node] = total, 0.0


@subroutine
def _cross_backward(code: Code, order: Array, at: Expansion, along: Along, across: Across, used: Int) -> None:
    """As inputs to the crosses, the tangents along v have as their adjoints the adjoints' tangents along w."""
    op, start, left, right = code
    v, w, cross, result = along.tangents, across.along.tangents, across.cross, across.cross_adjoints
    for index in range(order.size - 1, -1, -1):
        node = order[np.uint64(index)]
        product, adjoint = is_product(np.int64(op[node])), at.adjoints[node]
        of_w, of_v = along.adjoint_tangents[node], across.along.adjoint_tangents[node]
        idle = not at.varies[node] or (adjoint == 0 and result[node] == 0 and is_zero(of_v) and is_zero(of_w))
        for k in range(np.int64(start[node + 1]) - 1, np.int64(start[node]) - 1, -1):
            used -= 0 if product else 9
            if idle:
                continue
            a, b = left[k], right[k]
            x, y, xx, xy, yy, xxx, xxy, xyy, yyy = _partials(at, product, a, b, used)
            if at.varies[a]:
                result[a] += x * result[node]
            if at.varies[b]:
                result[b] += y * result[node]
            if not _bends(at, product, a, b, abs(xx) + abs(xxx)):
                continue
            v_a, v_b, w_a, w_b = v[a], v[b], w[a], w[b]
            by_a = lane_sum(of_v * v_a + of_w * w_a) + adjoint * cross[a]
            by_b = lane_sum(of_v * v_b + of_w * w_b) + adjoint * cross[b]
            result[a] += xx * by_a + xy * by_b
            result[b] += xy * by_a + yy * by_b
            if not product:
                aa, ab, bb = lane_sum(v_a * w_a), lane_sum(v_a * w_b + v_b * w_a), lane_sum(v_b * w_b)
                result[a] += adjoint * (xxx * aa + xxy * ab + xyy * bb)
                result[b] += adjoint * (xxy * aa + xyy * ab + yyy * bb)


@inlined
def _forwards(code: Code, order: Array, at: Expansion, along: Along, across: Across | None, used: Int) -> Int:
    end = _tangents_forward(code, order, at, along, used)
    if across is not None:
        _tangents_forward(code, order, at, across.along, used)
        _cross_forward(code, order, at, along, across, used)
    return end


@inlined
def _backwards(code: Code, order: Array, at: Expansion, along: Along, across: Across | None, used: Int) -> None:
    _tangents_backward(code, order, at, along, used, np.bool_(True))
    if across is not None:
        _tangents_backward(code, order, at, across.along, used, np.bool_(False))
        _cross_backward(code, order, at, along, across, used)


@kernel
def expand(code: Code, shared: Array, at: Expansion) -> bool:
    """About the point in the inputs' values. Returns whether a PATH is too small."""
    return _expand(raw(code), shared, raw(at), np.int64(0))[1]


@kernel
def run_tangents(
    code: Code,
    shared: Array,
    outputs: tuple[Array, Array],
    stream: Stream,
    at: Expansion,
    along: Along,
    across: Across | None,
) -> bool:
    """After `expand`, for the weighted sum of the outputs. Returns whether a streamed PATH is too small."""
    code, at, along, across = raw(code), raw(at), raw(along), raw(across)
    roots, weights = outputs
    used_by_shared = _forwards(code, shared, at, along, across, np.int64(0))
    underflows = False
    for index in range(stream.members.size):
        k, batch = stream.members[index], index // LANES
        order = stream.order[stream.ends[batch] : stream.ends[batch + 1]]
        for slot in range(stream.slots.shape[1]):
            at.values[at.inputs + slot] = stream.slots[k, slot]
        underflows |= _expand(code, order, at, used_by_shared)[1]
        used = _forwards(code, order, at, along, across, used_by_shared)
        at.adjoints[roots[k]] += weights[k]
        _backwards(code, order, at, along, across, used)
    if not stream.members.size:
        for k in range(roots.size):
            at.adjoints[roots[k]] += weights[k]
    _backwards(code, shared, at, along, across, used_by_shared)
    return underflows
