"""The kernels that add nodes to a tape, each node only once.

Node n has an operation `op[n]` and the operand pairs `(left[k], right[k])` for k in `start[n]:start[n + 1]`, which are
all earlier nodes. After the nodes ZERO, ONE, UNKNOWN and -1, writing `log(a * b + a)` for two inputs adds

    node   op      pairs
       4   INPUT   its number, 0
       5   INPUT   its number, 1
       6   SUM     (4, 5), (4, ONE)
       7   LOG     (6, ZERO)

A new node is first written past the end, and looked up in a hash table. So writing `a * b + a` again, or
`a * b + a + 0 * b`, gives node 6 and adds nothing. That is the whole of "shared work".
"""

import math
from typing import Any

import numpy as np

from msmodel.tape.jit import inlined, kernel, subroutine
from msmodel.tape.lanes import raw
from msmodel.tape.operations import (
    CONSTANT,
    DIVIDE,
    EXP,
    INPUT,
    LARGEST,
    LOG,
    ONE,
    POWER,
    SLOT,
    SUM,
    UNKNOWN,
    XLOGY,
    ZERO,
    is_leaf,
    is_product,
    row,
)

ON_INPUTS, ON_SLOTS = 1, 2  # the bits of `depends`

Array = np.ndarray
# op, start, left, right, value, depends, hash table, and the numbers of nodes, pairs and entries of the hash table
Store = tuple[Array, Array, Array, Array, Array, Array, Array, Array]
Int = Any  # cast to int64 at each call, so that numba compiles one version of a subroutine


@inlined
def mix(state: np.uint64, word: Int) -> np.uint64:
    state = (state ^ np.uint64(word)) * np.uint64(0x9E3779B97F4A7C15)
    return state ^ (state >> np.uint64(29))


@subroutine
def _intern(store: Store, code: Int, count: Int) -> Int:
    """The node for the `count` pairs written at the end of the store, added only if it is new."""
    op, start, left, right, _, depends, table, size = store
    base = size[1]
    state = mix(np.uint64(1), code)
    for k in range(base, base + count):
        state = mix(mix(state, np.int64(left[k])), np.int64(right[k]))
    mask = size[2] - 1
    index = np.int64(state >> np.uint64(1)) & mask
    while table[index] >= 0:
        node = np.int64(table[index])
        same = op[node] == code and start[node + 1] - start[node] == count
        k = 0
        while same and k < count:
            same = left[start[node] + k] == left[base + k] and right[start[node] + k] == right[base + k]
            k += 1
        if same:
            return node
        index = (index + 1) & mask
    node = size[0]
    table[index] = node
    op[node] = code
    start[node + 1] = base + count
    flags = ON_INPUTS if code == INPUT else ON_SLOTS if code == SLOT else 0
    if not is_leaf(code):
        for k in range(base, base + count):
            flags |= depends[left[k]] | depends[right[k]]
    depends[node] = flags
    size[0] += 1
    size[1] += count
    return node


@subroutine
def _constant(store: Store, number: float) -> Int:
    """A constant is keyed by the two halves of its bits."""
    _, _, left, right, value, _, _, size = store
    bits = np.float64(number + 0.0 if number == number else np.nan).view(np.int64)
    left[size[1]], right[size[1]] = np.int32(bits >> 32), np.int32(bits)
    node = _intern(store, np.int64(CONSTANT), np.int64(1))
    value[node] = number + 0.0
    return node


@subroutine
def sum_of_products(store: Store, code: Int, count: Int) -> Int:
    """Interns the pairs at the end of the store, without those that are zero."""
    _, _, left, right, _, _, _, size = store
    base, kept = size[1], 0
    for k in range(base, base + count):
        a, b = left[k], right[k]
        if a == ZERO or b == ZERO:
            continue
        if a == UNKNOWN or b == UNKNOWN:
            return np.int64(UNKNOWN)
        left[base + kept], right[base + kept] = a, b
        kept += 1
    if kept == 0:
        return np.int64(ZERO)
    if kept == 1 and (left[base] == ONE or right[base] == ONE):
        return np.int64(left[base] + right[base] - ONE)
    return _intern(store, code, np.int64(kept))


@subroutine
def _add_products(store: Store, code: Int, lefts: Array, rights: Array, count: Int) -> Int:
    """The constant terms of a SUM are folded into one. Those of a PATH are not, since they could underflow."""
    op, _, left, right, value, _, _, size = store
    known = 0.0
    for k in range(count):
        a, b = lefts[k], rights[k]
        if code == SUM and op[a] == CONSTANT and op[b] == CONSTANT and a != ZERO and b != ZERO:
            if a == UNKNOWN or b == UNKNOWN:
                return np.int64(UNKNOWN)
            known += value[a] * value[b]
    folded = ZERO if known == 0 else _constant(store, known)
    end = size[1]
    for k in range(count):
        if code != SUM or op[lefts[k]] != CONSTANT or op[rights[k]] != CONSTANT:
            left[end], right[end] = lefts[k], rights[k]
            end += 1
    left[end], right[end] = folded, ONE
    return sum_of_products(store, code, end + 1 - size[1])


@subroutine
def _add_function(store: Store, code: Int, lefts: Array, rights: Array, count: Int) -> Int:
    op, start, left, right, value, _, _, size = store
    constant = not is_leaf(code)
    for k in range(count):
        left[size[1] + k], right[size[1] + k] = lefts[k], rights[k]
        if not is_leaf(code):
            if lefts[k] == UNKNOWN or rights[k] == UNKNOWN:
                return np.int64(UNKNOWN)
            constant = constant and op[lefts[k]] == CONSTANT and op[rights[k]] == CONSTANT
    if constant:
        known = -math.inf if code == LARGEST else 0.0
        for k in range(count):
            x, y = value[lefts[k]], value[rights[k]]
            known = (x if x > known else known) if code == LARGEST else known + row(code, x, y)[0]
        return _constant(store, 0.0 if code == LARGEST and math.isinf(known) else known)
    if (code == DIVIDE) | (code == POWER) and rights[0] == ONE:
        return np.int64(lefts[0])
    if code == LOG and op[lefts[0]] == EXP:
        return np.int64(left[start[lefts[0]]])
    if (code == DIVIDE) | (code == XLOGY) and lefts[0] == ZERO:
        return np.int64(ZERO)
    return _intern(store, code, count)


@kernel
def add_constants(store: Store, numbers: Array, nodes: Array) -> None:
    for i in range(numbers.size):
        nodes[i] = nodes[i - 1] if i and numbers[i] == numbers[i - 1] else _constant(raw(store), numbers[i])


@kernel
def add_nodes(store: Store, code: Int, bounds: Array, lefts: Array, rights: Array, nodes: Array) -> None:
    for i in range(nodes.size):
        xs, ys, count = raw(lefts[bounds[i] :]), raw(rights[bounds[i] :]), bounds[i + 1] - bounds[i]
        if is_product(code):
            nodes[i] = _add_products(raw(store), code, xs, ys, count)
        else:
            nodes[i] = _add_function(raw(store), code, xs, ys, count)


@kernel
def rehash(store: Store) -> None:
    """Enters every node in an empty hash table."""
    op, start, _, _, _, _, _, size = store
    nodes = size[0]
    size[0] = size[1] = 0
    for node in range(nodes):
        _intern(raw(store), np.int64(op[node]), np.int64(start[node + 1] - start[node]))


@kernel
def distinct_rows(rows: Array, table: Array, firsts: Array, inverse: Array) -> int:
    """Counts the sets of equal rows. `firsts` gets the first of each, and `inverse` each row's set.

    The hash table, which starts as zeros, holds the number of each set plus 1.
    """
    count, width = rows.shape
    mask, found = table.size - 1, 0
    for index in range(count):
        state = np.uint64(1)
        for k in range(width):
            state = mix(state, rows[index, k] ^ (rows[index, k] >> 32))
        entry = np.int64(mix(state, np.int64(0)) >> np.uint64(1)) & mask
        while table[entry]:
            k = 0
            while k < width and rows[firsts[table[entry] - 1], k] == rows[index, k]:
                k += 1
            if k == width:
                break
            entry = (entry + 1) & mask
        if not table[entry]:
            table[entry], firsts[found] = found + 1, index
            found += 1
        inverse[index] = table[entry] - 1
    return found
