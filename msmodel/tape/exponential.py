"""The exponential of a matrix of rates, as nodes.

A tape cannot branch on the size of the rates, so one fixed sequence of operations must serve them all. exp(Q) is
R(Q / 1024) squared ten times, where R is Nørsett's (1974) rational approximation of order 5 with a single pole:

    M = (I - Q / x)^-1        R = M (L0(x) + L1(x) U + ... + L4(x) U^4)        U = I - M

The L are Laguerre's polynomials, and x is a root of L5. R tends to 0 for a fast rate, as the exponential does, so the
error is near rounding however stiff Q is. No eigenvalues are taken, so equal ones do no harm, and a state that cannot
be reached keeps the node ZERO.

For one rate q from a to b, M has the row (1 / (1 + q / x), (q / x) / (1 + q / x)). It is where the chain stands after
a random time, so it can be found by adding and dividing alone, and small entries keep all their digits.
"""

import numpy as np

from msmodel import limits
from msmodel.tape.builder import Nodes, Tape
from msmodel.tape.operations import ONE, SUM, ZERO

_POLE = 3.596425771040722
_LAGUERRE = np.polynomial.laguerre.lagval(_POLE, np.eye(5))
_POWERS_OF_U = np.diff(_LAGUERRE, append=0)  # R is I plus these times U, U^2 ... U^5
# While the diagonal is near 1 it is the rest of its row, so that rounding does not double with each squaring. The last
# squarings compute it, so that a tiny probability of staying keeps its digits.
_SQUARINGS, _PLAIN_SQUARINGS = 10, 4


def matrix_product(tape: Tape, left: Nodes, right: Nodes, wanted: np.ndarray | bool = True) -> Nodes:
    """Of two stacks of matrices, over the entries that are non-zero in some. Those not `wanted` are ZERO."""
    count, rows, columns = len(left), left.shape[1], right.shape[2]
    filled = (left.max(axis=0) > 0)[:, None, :] & (right.max(axis=0) > 0).T[None, :, :]
    i, j, k = np.nonzero(filled & np.asarray(wanted)[..., None])
    limits.CELLS.check(count * max(len(i), rows * columns), None)
    sizes = np.bincount(i * columns + j, minlength=rows * columns)
    bounds = np.concatenate([[0], np.cumsum(np.tile(sizes, count))])
    return tape.ragged(SUM, bounds, left[:, i, k], right[:, k, j]).reshape(count, rows, columns)


def matrix_exponential(tape: Tape, rates: Nodes, times: Nodes) -> Nodes:
    """exp(Q t) for a stack of matrices, each with its time. Q has `rates` off its diagonal, and rows that add to 0."""
    diagonal = np.eye(rates.shape[1], dtype=bool)

    def with_rest(moves: Nodes) -> Nodes:
        return np.where(diagonal, tape.subtract(ONE, tape.dot(moves, ONE))[..., None], moves)

    lengths = tape.multiply(times, tape.constant(2.0**-_SQUARINGS / _POLE))
    moves = _after_random_time(tape, tape.multiply(np.where(diagonal, ZERO, rates), lengths[:, None, None]))
    u = np.where(diagonal, tape.dot(moves, ONE)[..., None], tape.multiply(moves, tape.minus_one))
    series = tape.multiply(u, tape.constant(_POWERS_OF_U[-1]))
    for factor in _POWERS_OF_U[-2::-1]:
        series = matrix_product(tape, u, tape.add(series, np.where(diagonal, tape.constant(factor), ZERO)))
    power = with_rest(np.where(diagonal, ZERO, series))
    for _ in range(_SQUARINGS - _PLAIN_SQUARINGS):
        power = with_rest(matrix_product(tape, power, power, ~diagonal))
    for _ in range(_PLAIN_SQUARINGS):
        power = matrix_product(tape, power, power)
    return power


def _after_random_time(tape: Tape, rates: Nodes) -> Nodes:
    """(I - Q)^-1 off its diagonal, by the elimination of Grassmann, Taksar and Heyman (1985).

    Each state has weights of moving on to the others, and of the time running out, at first 1 in the state itself.
    States are taken out one by one: a move to one is replaced by where that leads. A move back is simply dropped.
    """
    size = rates.shape[1]
    identity = np.where(np.eye(size), ONE, ZERO)
    weights = np.concatenate([rates, np.broadcast_to(identity, rates.shape)], axis=2).astype(np.int32)
    for state in range(size):
        onward = tape.divide(weights[:, state], tape.dot(weights[:, state], ONE)[:, None])
        arriving = weights[:, :, state].copy()
        weights[:, state], weights[:, :, state] = onward, ZERO
        # The move back is left out before its node is made.
        passed_on = np.where(np.eye(size, 2 * size, dtype=bool), ZERO, onward[:, None, :])
        weights = tape.pairs([(weights, ONE), (arriving[:, :, None], passed_on)])
    return np.where(identity == ONE, ZERO, weights[:, :, size:])
