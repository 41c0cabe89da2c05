"""The machine code that builds a tape, which is the same for every model.

A compiled model is a tape of scalar nodes. Node n has an operation `op[n]` and the operand pairs
`(left[k], right[k])` for k in `start[n]:start[n + 1]`, all earlier nodes. Equal nodes are stored once, which
is the whole of "shared work": equal cells, equal tails and equal stretches of history become the same node,
and a product with a structural zero is never stored.

Only five operations have a derivative here. Any other function is a CHAIN node, whose first pair holds its
value and whose other pairs hold an argument and the partial derivative that sympy derived for it.

sweeps.py runs a tape. numba's cache notices changes only in a kernel's own file, so after editing `function` or
the operations here, delete `__pycache__`.
"""

import math
from typing import Any

import numpy as np

from msmodel.compile.tape.jit import kernel

CONSTANT, INPUT, SLOT, SUM, PATH, CHAIN, DIVIDE, ODDS, LOG = range(9)
EXP, POWER, ABS, SIGN, MAX, AT_LEAST, EXPIT, SOFTPLUS, PNORM, LOG_PNORM = range(9, 19)
LGAMMA, DIGAMMA, XLOGY, XOVERY, EXPM1, LOG1P = range(19, 25)
ZERO, ONE, UNKNOWN = 0, 1, 2  # UNKNOWN stands for a value that the model does not have, and spreads as NaN does
ON_INPUTS, ON_SLOTS = 1, 2

Array = np.ndarray
# op, start, left, right, value, depends, hash table, (nodes, pairs)
Store = tuple[Array, Array, Array, Array, Array, Array, Array, Array]
Int = Any  # cast to int64 at each call, so that numba compiles one version of a kernel


@kernel
def function(op: Int, x: float, y: float) -> float:
    if op == DIVIDE:
        return x / y
    if op == ODDS:
        return math.exp(min(x, 300.0))  # a sum of odds must stay finite
    if op == LOG:
        return np.log(x)
    if op == EXP:
        return math.exp(x)
    if op == POWER:
        return x * x if y == 2.0 else np.power(x, y)
    if op == ABS:
        return abs(x)
    if op == SIGN:
        return np.sign(x)
    if op == MAX:
        return np.maximum(x, y)
    if op == AT_LEAST:
        return 1.0 if x >= y else 0.0
    if op == EXPIT:
        return 1.0 / (1.0 + math.exp(-x))
    if op == SOFTPLUS:
        return max(x, 0.0) + math.log1p(math.exp(-abs(x)))
    if op == PNORM:
        return 0.5 * math.erfc(-x * 0.7071067811865476)
    if op == LOG_PNORM:
        if x > 0.0:
            return math.log1p(-0.5 * math.erfc(x * 0.7071067811865476))
        if x > -35.0:
            return np.log(0.5 * math.erfc(-x * 0.7071067811865476))
        u = 1.0 / (x * x)
        return -0.5 * x * x - np.log(-x) - 0.9189385332046727 + math.log1p(u * (-1.0 + u * (3.0 - 15.0 * u)))
    if op == LGAMMA:
        return math.lgamma(x) if x > 0.0 else np.inf if x == 0.0 else np.nan
    if op == DIGAMMA:
        if not x > 0.0:
            return np.nan
        shift = 0.0
        while x < 10.0:
            shift -= 1.0 / x
            x += 1.0
        u = 1.0 / (x * x)
        return shift + math.log(x) - 0.5 / x - u * (1 / 12 - u * (1 / 120 - u * (1 / 252 - u * (1 / 240 - u / 132))))
    if op == XLOGY:
        return 0.0 if x == 0.0 and y >= 0.0 else x * np.log(y)
    if op == XOVERY:
        return 0.0 if x == 0.0 else x / y
    if op == EXPM1:
        return math.expm1(x)
    return np.log1p(x)


@kernel
def _mix(state: np.uint64, word: Int) -> np.uint64:
    state = (state ^ np.uint64(word)) * np.uint64(0x9E3779B97F4A7C15)
    return state ^ (state >> np.uint64(29))


@kernel
def _intern(store: Store, code: Int, count: Int) -> Int:
    """The node for the `count` pairs written at the end of the store, added only if it is new."""
    op, start, left, right, _, depends, table, size = store
    base = size[1]
    state = _mix(np.uint64(1), code)
    for k in range(base, base + count):
        state = _mix(_mix(state, np.int64(left[k])), np.int64(right[k]))
    mask = table.size - 1
    place = np.int64(state >> np.uint64(1)) & mask
    while table[place] >= 0:
        node = np.int64(table[place])
        same = op[node] == code and start[node + 1] - start[node] == count
        k = 0
        while same and k < count:
            same = left[start[node] + k] == left[base + k] and right[start[node] + k] == right[base + k]
            k += 1
        if same:
            return node
        place = (place + 1) & mask
    node = size[0]
    table[place] = node
    op[node] = code
    start[node + 1] = base + count
    flags = ON_INPUTS if code == INPUT else ON_SLOTS if code == SLOT else 0
    if code > SLOT:
        for k in range(base, base + count):
            flags |= depends[left[k]] | depends[right[k]]
    depends[node] = flags
    size[0] += 1
    size[1] += count
    return node


@kernel
def _constant(store: Store, number: float) -> Int:
    """A constant is keyed by the two halves of its bits."""
    _, _, left, right, value, _, _, size = store
    bits = np.float64(number + 0.0 if number == number else np.nan).view(np.int64)
    left[size[1]], right[size[1]] = np.int32(bits >> 32), np.int32(bits)
    node = _intern(store, np.int64(CONSTANT), np.int64(1))
    value[node] = number + 0.0
    return node


@kernel
def _sum(store: Store, code: Int, count: Int) -> Int:
    """Interns a sum of products, leaving out zeros and folding constants. PATH constants could underflow."""
    op, _, left, right, value, _, _, size = store
    base, kept, known = size[1], 0, 0.0
    for k in range(base, base + count):
        a, b = left[k], right[k]
        if a == ZERO or b == ZERO:
            continue
        if a == UNKNOWN or b == UNKNOWN:
            return np.int64(UNKNOWN)
        if code == SUM and op[a] == CONSTANT and op[b] == CONSTANT:
            known += value[a] * value[b]
        else:
            left[base + kept], right[base + kept] = a, b
            kept += 1
    if kept == 0:
        return _constant(store, known)
    if known != 0.0:
        # Making the constant moves the end of the store, and the pairs must follow.
        lefts, rights = left[base : base + kept].copy(), right[base : base + kept].copy()
        node = _constant(store, known)
        base = size[1]
        for k in range(kept):
            left[base + k], right[base + k] = lefts[k], rights[k]
        left[base + kept], right[base + kept] = node, ONE
        kept += 1
    if kept == 1 and (left[base] == ONE or right[base] == ONE):
        return np.int64(left[base] + right[base] - ONE)
    return _intern(store, code, np.int64(kept))


@kernel
def add_constants(store: Store, numbers: Array, nodes: Array) -> None:
    for i in range(numbers.size):
        nodes[i] = nodes[i - 1] if i and numbers[i] == numbers[i - 1] else _constant(store, numbers[i])


@kernel
def add_nodes(store: Store, code: Int, bounds: Array, lefts: Array, rights: Array, nodes: Array) -> None:
    op, _, left, right, value, _, _, size = store
    for i in range(nodes.size):
        count = 0
        for k in range(bounds[i], bounds[i + 1]):
            if code != CHAIN or count == 0 or (op[lefts[k]] != CONSTANT and rights[k] != ZERO):
                left[size[1] + count], right[size[1] + count] = lefts[k], rights[k]
                count += 1
        a, b = left[size[1]], right[size[1]]
        if code in (SUM, PATH):
            nodes[i] = _sum(store, code, np.int64(count))
        elif code > SLOT and (a == UNKNOWN or b == UNKNOWN):
            nodes[i] = UNKNOWN
        elif code > CHAIN and op[a] == CONSTANT and op[b] == CONSTANT:
            nodes[i] = _constant(store, function(code, value[a], value[b]))
        elif (code == CHAIN and op[a] == CONSTANT) or (code in (DIVIDE, POWER) and b == ONE):
            nodes[i] = a
        elif code in (DIVIDE, XLOGY, XOVERY) and a == ZERO:
            nodes[i] = ZERO
        else:
            nodes[i] = _intern(store, code, np.int64(count))


@kernel
def rehash(store: Store) -> None:
    op, start, _, _, _, _, table, size = store
    table[:] = -1
    nodes = size[0]
    size[:] = 0
    for node in range(nodes):
        _intern(store, np.int64(op[node]), np.int64(start[node + 1] - start[node]))


@kernel
def add_histories(
    store: Store,
    matrices: tuple[Array, Array, Array],
    walks: tuple[Array, ...],
    begin: Int,
    pieces: Array,
    stuck: Array,
) -> Int:
    """The backward recursion for each walk from `begin`, over only the states that its history allows.

    Where one state alone is possible, the history is cut, and the piece after the cut goes to `pieces`.
    `stuck` gets the first impossible occasion. Returns the walk at which the store ran short of room.
    """
    op, _, left, right, _, _, _, size = store
    initial, transition, event = matrices
    first, last, opening, moves, looks, seen, may_cut = walks
    states, occasions = initial.shape[1], seen.shape[1]
    possible = np.zeros((occasions, states), np.bool_)
    ahead, here, weight = np.zeros(states, np.int32), np.zeros(states, np.int32), np.zeros(states, np.int32)
    for walk in range(begin, first.size):
        room = (last[walk] - first[walk] + 2) * states * (states + 2) + 2
        if size[0] + room > op.size or size[1] + room > left.size:
            return walk
        for t in range(first[walk], last[walk] + 1):
            for j in range(states):
                if t == first[walk]:
                    possible[t, j] = initial[opening[walk], j] != ZERO
                else:
                    possible[t, j] = False
                    if event[looks[walk, t], j, seen[walk, t]] != ZERO:
                        for i in range(states):
                            possible[t, j] |= possible[t - 1, i] and transition[moves[walk, t - 1], i, j] != ZERO
            if not possible[t].any():
                stuck[walk] = t
                break
        if stuck[walk] >= 0:
            pieces[walk, first[walk]] = ZERO
            continue
        for j in range(states):
            ahead[j] = ONE if possible[last[walk], j] else ZERO
        for t in range(last[walk] - 1, first[walk] - 1, -1):
            look, move = event[looks[walk, t + 1]], transition[moves[walk, t]]
            alive = 0
            for i in range(states):
                here[i] = ZERO
                if not possible[t, i]:
                    continue
                for j in range(states):
                    weight[j] = ZERO
                    if move[i, j] != ZERO and ahead[j] != ZERO:
                        left[size[1]], right[size[1]] = move[i, j], look[j, seen[walk, t + 1]]
                        weight[j] = _sum(store, np.int64(PATH), np.int64(1))
                count = 0
                for j in range(states):
                    if weight[j] != ZERO:
                        left[size[1] + count], right[size[1] + count] = weight[j], ahead[j]
                        count += 1
                if count:
                    here[i] = _sum(store, np.int64(PATH), np.int64(count))
                    alive += 1
            for i in range(states):
                ahead[i] = here[i]
                if alive == 1 and here[i] != ZERO and may_cut[walk]:
                    pieces[walk, t + 1], ahead[i] = here[i], ONE
        for j in range(states):
            left[size[1] + j], right[size[1] + j] = initial[opening[walk], j], ahead[j]
        pieces[walk, first[walk]] = _sum(store, np.int64(PATH), np.int64(states))
    return first.size


@kernel
def distinct_rows(rows: Array, inverse: Array) -> Array:
    """The first of each set of equal rows, in order of appearance; `inverse` gets each row's set."""
    count, width = rows.shape
    mask = 15
    while mask < 2 * count:
        mask = 2 * mask + 1
    table, firsts, found = np.full(mask + 1, -1, np.int64), np.empty(count, np.int64), 0
    for row in range(count):
        state = np.uint64(1)
        for k in range(width):
            state = _mix(_mix(state, rows[row, k]), rows[row, k] >> 32)
        place = np.int64(state >> np.uint64(1)) & mask
        while table[place] >= 0:
            k = 0
            while k < width and rows[firsts[table[place]], k] == rows[row, k]:
                k += 1
            if k == width:
                break
            place = (place + 1) & mask
        if table[place] < 0:
            table[place], firsts[found] = found, row
            found += 1
        inverse[row] = table[place]
    return firsts[:found]
