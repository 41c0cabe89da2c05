"""What can be proved of a tape's nodes: their lowest and highest values, and that some are always 0 or 1.

A probability that provably lies within 0 and 1 needs no wall, and weights that add to 1 need no dividing. The last
entry probability of a Jolly-Seber model, `b[T] / (1 - sum(b[1:(T - 1)]))`, is always 1, but rounds to either side of
its wall.

To prove that, every node but sums, products and quotients is taken as a free symbol, and given an arbitrary value. The
arithmetic is exact, modulo a prime, so that `1 - prod(q)` is not mistaken for 1 however long the product. Two different
rational functions then agree at two such points with a chance of about (degree / prime)².
"""

import numpy as np

from msmodel.bugs.algebra import NUMBERS, repeats, unique
from msmodel.tape import ONE, ZERO, NodeLike, Nodes, Tape, operations

_RISING = {
    operations.EXP: np.exp,
    operations.EXPM1: np.expm1,
    operations.PNORM: NUMBERS.pnorm,
    operations.SOFTPLUS: NUMBERS.softplus,
    operations.LOG: lambda x: np.log(np.maximum(x, 0)),
}
_ARITHMETIC = (operations.SUM, operations.DIVIDE)
_KNOWN = (*_RISING, *_ARITHMETIC, operations.POWER, operations.MAX)
_PRIME = 2_147_483_629  # a product of two residues fits in 64 bits


class Ranges:
    def __init__(self, tape: Tape) -> None:
        self.tape, self._random = tape, np.random.default_rng(0)
        self._facts = np.zeros((4, 0))  # for each node: lowest, highest, and its residues at two arbitrary points
        self._done = np.zeros(0, bool)

    def of(self, nodes: NodeLike) -> tuple[np.ndarray, np.ndarray]:
        self._work_out(nodes)
        return self._facts[0, nodes], self._facts[1, nodes]

    def simplified(self, nodes: Nodes) -> Nodes:
        """With ZERO or ONE in place of those that always have that value."""
        self._work_out(nodes)
        first, second = self._facts[2:, nodes]
        is_plain = (first == second) & (first <= 1) & ~self.tape.is_constant(nodes)
        return np.where(is_plain, np.where(first == 1, ONE, ZERO), nodes).astype(np.int32)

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
        facts = self._random.integers(2, _PRIME, (4, nodes.size)).astype(float)
        facts[0], facts[1] = (0, 1) if operation == operations.AT_LEAST else (-np.inf, np.inf)
        if operation == operations.CONSTANT:
            facts[:2] = values = self.tape.value[nodes]
            facts[2:, np.isfinite(values)] = _residues(values[np.isfinite(values)])
        elif operation in (operations.ABS, operations.ODDS):
            facts[0] = 0
        elif operation in _KNOWN:
            owner, left, right = self._pairs(nodes)
            terms = self._terms(operation, left, right)
            facts[: len(terms)] = [np.bincount(owner, row, nodes.size) for row in terms]
        facts[2:] %= _PRIME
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
            return np.array([np.where(left == right, np.maximum(low, 0), low), high, *_times(x[2:], y[2:])])
        low, high = np.where(y[0] >= 0, _product(x[:2], 1 / abs(y[1::-1])), [[-np.inf], [np.inf]])
        # A part over its whole, as in exp(a) / (1 + exp(a) + exp(b)).
        sums = np.flatnonzero((self.tape.op[right] == operations.SUM) & (x[0] >= 0) & (y[0] >= x[0]))
        owner, term, weight = self._pairs(right[sums])
        shares = sums[owner[(term == left[sums][owner]) & (weight == ONE)]]
        high[shares] = np.minimum(high[shares], 1)
        return np.array([low, high, *np.where(y[2:] == 0, 2, _times(x[2:], _inverse(y[2:])))])


def _product(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    corners = (x[:, None] * y).reshape(4, -1)
    corners[np.isnan(corners)] = 0  # 0 times an end that is never reached
    return corners.min(axis=0), corners.max(axis=0)


def _times(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return x.astype(np.int64) * y.astype(np.int64) % _PRIME


def _inverse(x: np.ndarray) -> np.ndarray:
    """By Fermat's little theorem."""
    result = np.ones_like(x)
    for bit in f"{_PRIME - 2:b}":
        result = _times(result, result)
        result = _times(result, x) if bit == "1" else result
    return result


def _residues(numbers: np.ndarray) -> np.ndarray:
    """A float is exactly a whole number times a power of 2."""
    fractions, exponents = np.frexp(numbers)
    distinct, positions = np.unique(exponents - 53, return_inverse=True)
    powers = np.array([pow(2, exponent, _PRIME) for exponent in distinct.tolist()], np.int64)
    return _times(np.ldexp(fractions, 53).astype(np.int64) % _PRIME, powers[positions])
