"""What can be proved of a tape's nodes: their lowest and highest values, and that a sum is always 1.

A probability that provably lies within 0 and 1 needs no wall, and weights that add to 1 need no dividing.

The second proof treats every node but sums, products and quotients as a free symbol, and gives it an arbitrary value.
`s * m + s * (1 - m) + (1 - s)` is 1 at arbitrary values of s and m only because it is 1 at all values.
"""

import numpy as np

from msmodel.bugs.algebra import NUMBERS, repeats, unique
from msmodel.tape import ONE, NodeLike, Nodes, Tape, operations

_RISING = {
    operations.EXP: np.exp,
    operations.EXPM1: np.expm1,
    operations.PNORM: NUMBERS.pnorm,
    operations.SOFTPLUS: NUMBERS.softplus,
    operations.LOG: lambda x: np.log(np.maximum(x, 0)),
}
_ARITHMETIC = (operations.SUM, operations.DIVIDE)
_KNOWN = (*_RISING, *_ARITHMETIC, operations.POWER, operations.MAX)
_ROUNDING = 1e-13


class Ranges:
    def __init__(self, tape: Tape) -> None:
        self.tape, self._random = tape, np.random.default_rng(0)
        self._facts = np.zeros((4, 0))  # for each node: lowest, highest, and its value at two arbitrary points
        self._done = np.zeros(0, bool)

    def of(self, nodes: NodeLike) -> tuple[np.ndarray, np.ndarray]:
        self._work_out(nodes)
        return self._facts[0, nodes], self._facts[1, nodes]

    def is_one(self, nodes: Nodes) -> np.ndarray:
        self._work_out(nodes)
        return abs(self._facts[2:, nodes] - 1).max(axis=0) < _ROUNDING

    def assume(self, nodes: Nodes, lower: NodeLike | None, upper: NodeLike | None) -> None:
        """These nodes keep between those, as a draw keeps to its support."""
        low, high = self.of(nodes)
        low = low if lower is None else np.maximum(low, self.of(lower)[0])
        high = high if upper is None else np.minimum(high, self.of(upper)[1])
        self._facts[0, nodes], self._facts[1, nodes] = low, high

    def _pairs(self, nodes: Nodes) -> tuple[np.ndarray, Nodes, Nodes]:
        """Each pair of operands, and the position in `nodes` of the node that has it."""
        tape = self.tape
        owner, number = repeats(tape.start[nodes + 1] - tape.start[nodes])
        pair = tape.start[nodes][owner] + number
        return owner, tape.left[pair], tape.right[pair]

    def _work_out(self, wanted: NodeLike) -> None:
        if (more := self.tape.op.size - self._done.size) > 0:
            self._facts, self._done = np.pad(self._facts, ((0, 0), (0, more))), np.pad(self._done, (0, more))
        waiting = [np.ravel(wanted)]
        while waiting:
            nodes = unique(waiting[-1][~self._done[waiting[-1]]])
            operands = np.concatenate(self._pairs(nodes[np.isin(self.tape.op[nodes], _KNOWN)])[1:])
            if not self._done[operands].all():
                waiting.append(operands)
                continue
            for operation in np.unique(self.tape.op[nodes]).tolist():
                some = nodes[self.tape.op[nodes] == operation]
                with np.errstate(all="ignore"):
                    self._facts[:, some] = self._facts_of(operation, some)
            self._done[nodes] = True
            waiting.pop()

    def _facts_of(self, operation: int, nodes: Nodes) -> np.ndarray:
        facts = self._random.uniform(0.1, 0.9, (4, nodes.size))
        facts[0], facts[1] = (0, 1) if operation == operations.AT_LEAST else (-np.inf, np.inf)
        if operation == operations.CONSTANT:
            facts[:] = self.tape.value[nodes]
        elif operation in (operations.ABS, operations.ODDS):
            facts[0] = 0
        elif operation in _KNOWN:
            owner, left, right = self._pairs(nodes)
            terms = self._terms(operation, left, right)
            facts[: len(terms)] = [np.bincount(owner, row, nodes.size) for row in terms]
        facts[:2] = np.where(np.isnan(facts[:2]), [[-np.inf], [np.inf]], facts[:2])
        return facts

    def _terms(self, operation: int, left: Nodes, right: Nodes) -> np.ndarray:
        x, y = self._facts[:, left], self._facts[:, right]
        if operation in _RISING:
            return _RISING[operation](x[:2])
        if operation == operations.MAX:
            return np.maximum(x[:2], y[:2])
        if operation == operations.POWER:
            corners = (x[:2, None] ** y[:2]).reshape(4, -1)
            lowest = np.where((y[0] == y[1]) & (y[0] % 2 == 0), 0, -np.inf)
            return np.where(x[0] >= 0, [corners.min(axis=0), corners.max(axis=0)], [lowest, lowest * 0 + np.inf])
        if operation == operations.SUM:
            low, high = _product(x[:2], y[:2])
            return np.array([np.where(left == right, np.maximum(low, 0), low), high, *(x[2:] * y[2:])])
        low, high = np.where(y[0] >= 0, _product(x[:2], 1 / abs(y[1::-1])), [[-np.inf], [np.inf]])
        # A part over its whole, as in exp(a) / (1 + exp(a) + exp(b)).
        sums = np.flatnonzero((self.tape.op[right] == operations.SUM) & (x[0] >= 0) & (y[0] >= x[0]))
        owner, term, weight = self._pairs(right[sums])
        shares = sums[owner[(term == left[sums][owner]) & (weight == ONE)]]
        high[shares] = np.minimum(high[shares], 1)
        return np.array([low, high, *(x[2:] / y[2:])])


def _product(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    corners = (x[:, None] * y).reshape(4, -1)
    corners[np.isnan(corners)] = 0  # 0 times an end that is never reached
    return corners.min(axis=0), corners.max(axis=0)
