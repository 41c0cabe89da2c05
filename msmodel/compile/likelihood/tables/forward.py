"""The forward and backward algorithms for a chain of counts, on arrays of nodes whose last axis is the count, 0 to K.

With `N = S + G`, a year is two matrices. The first takes last year's N to the survivors S, and the second adds the
recruits, so that its cell (s, n) is the chance that G = n - s. The chances of N, given the counts so far, pass through
both, and are then multiplied by the chance of this year's counts and scaled to add to 1. The scales multiply to the
site's likelihood. Sites with equal parameters have the same matrices.
"""

from dataclasses import dataclass

import numpy as np

from msmodel.tape import ONE, ZERO, Nodes, Tape, call, distinct, log_sum_exp


@dataclass(frozen=True)
class Matrices:
    """The distinct ones, from × to, and which of them each series has in each interval."""

    nodes: Nodes
    chosen: np.ndarray


def adding(chances: Nodes) -> Nodes:
    """For the chances of a count, the matrix that adds it to another."""
    counts = np.arange(chances.shape[-1])
    gain = counts - counts[:, None]
    return np.where(gain >= 0, chances[..., gain], ZERO)


def convolve(tape: Tape, one: Nodes, other: Nodes) -> Nodes:
    """The chances of the sum of two independent counts, for each row."""
    rows = zip(one.reshape(-1, one.shape[-1]), other.reshape(-1, one.shape[-1]), strict=True)
    return np.array([tape.dot(left, adding(right).T) for left, right in rows], np.int32).reshape(one.shape)


def merged(tape: Tape, stages: list[Matrices]) -> list[Matrices]:
    """Two stages as their product, if enough sites and years share it to repay working it out."""
    if len(stages) != 2:
        return stages
    one, other = stages
    pairs = np.column_stack([one.chosen.ravel(), other.chosen.ravel()])
    firsts, pair_of = distinct(pairs)
    if len(firsts) * one.nodes.shape[-1] > len(pairs):
        return stages
    products = [tape.dot(one.nodes[i][:, None, :], other.nodes[j].T) for i, j in pairs[firsts].tolist()]
    return [Matrices(np.array(products), pair_of.reshape(one.chosen.shape))]


def _through(tape: Tape, vectors: Nodes, matrices: Nodes, wanted: np.ndarray | bool = True) -> Nodes:
    """Each series' vector times its matrix, which is to × from."""
    return tape.dot(vectors[:, None, :], np.where(np.asarray(wanted)[..., None], matrices, ZERO))


def _scaled(tape: Tape, vectors: Nodes) -> tuple[Nodes, Nodes]:
    totals = tape.dot(vectors, ONE)
    return np.where(vectors == ZERO, ZERO, tape.divide(vectors, totals[..., None])), totals


def _weights(tape: Tape, logs: Nodes, possible: np.ndarray) -> tuple[Nodes, Nodes]:
    """The chances of the data at each count, scaled so that they cannot all underflow; and each scale's logarithm."""
    group = np.flatnonzero(possible) // logs.shape[-1]
    scales = log_sum_exp(tape, group, logs[..., 0].size, logs[possible])
    weights = np.zeros_like(logs)
    weights[possible] = call(tape, "exp", tape.subtract(logs[possible], scales[group]))
    return weights, scales.reshape(logs.shape[:-1])


def expected(tape: Tape, first: Nodes, stages: list[Matrices], years: int) -> Nodes:
    """Series × years × counts: the chances before any data."""
    chances = [first]
    for year in range(years - 1):
        vectors = chances[-1]
        for stage in stages:
            vectors = _through(tape, vectors, stage.nodes[stage.chosen[:, year]].swapaxes(1, 2))
        chances.append(vectors)
    return np.stack(chances, axis=1)


def smooth(
    tape: Tape, first: Nodes, stages: list[Matrices], logs: Nodes, possible: np.ndarray
) -> tuple[Nodes, np.ndarray, Nodes]:
    """Each year's log-likelihood given those before, which series can give their data, and the counts' chances.

    `logs` is the log-probability of the data, as series × years × counts, wherever they are `possible`.
    """
    logs, possible, years = logs.copy(), possible.copy(), logs.shape[1]
    possible[:, 0] &= first != ZERO
    logs[:, 0] = tape.add(logs[:, 0], tape.log(np.where(possible[:, 0], first, ONE)))
    weights, scales = _weights(tape, logs, possible)
    forward, totals = [weights[:, 0]], [np.full(len(first), ONE)]
    for year in range(1, years):
        vectors = forward[-1]
        for stage in stages:
            wanted = possible[:, year] if stage is stages[-1] else True
            vectors = _through(tape, vectors, stage.nodes[stage.chosen[:, year - 1]].swapaxes(1, 2), wanted)
        vectors, total = _scaled(tape, tape.multiply(vectors, weights[:, year]))
        forward.append(vectors)
        totals.append(total)
    can_be = (forward[-1] != ZERO).any(axis=1)
    yearly = tape.add(scales, tape.log(np.column_stack(totals)))
    backward = [np.full(first.shape, ONE, np.int32)]
    for year in range(years - 1, 0, -1):
        vectors, _ = _scaled(tape, tape.multiply(backward[0], np.where(forward[year] == ZERO, ZERO, weights[:, year])))
        for stage in reversed(stages):
            wanted = forward[year - 1] != ZERO if stage is stages[0] else True
            vectors = _through(tape, vectors, stage.nodes[stage.chosen[:, year - 1]], wanted)
        backward.insert(0, vectors)
    chances, _ = _scaled(tape, tape.multiply(np.stack(forward, axis=1), np.stack(backward, axis=1)))
    return yearly, can_be, np.where(can_be[:, None, None], chances, ZERO)
