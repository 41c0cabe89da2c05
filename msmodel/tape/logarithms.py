"""The same outputs, computed with every PATH held as its logarithm.

PATH nodes are multiplied plainly, which is quick, and exact unless they come near underflow. A program that finds one
too small turns to this copy of itself, in which `a * b + c * d` is `log_sum_exp(log a + log b, log c + log d)`.
"""

import itertools
from typing import Any

import numpy as np

from msmodel.tape import symbolic
from msmodel.tape.builder import Nodes, Tape
from msmodel.tape.functions import log_sum_exp
from msmodel.tape.layout import Layout
from msmodel.tape.operations import EXP, LOG, PATH


def _log_of_factor(f: Any, x: Any) -> Any:
    """Rounding can leave a factor such as 1 - a - b just below 0. One that is truly negative has no logarithm."""
    return f.log(f.max(x, 0) - f.max(-x - 1e-9, 0))


def in_logs(layout: Layout) -> tuple[Tape, Nodes]:
    """A new tape, and the outputs on it."""
    tape, (op, start, left, right) = Tape(), layout.code
    slots = [tape.slot(number) for number in range(layout.stream.slots.shape[1])]
    leaves = np.concatenate([tape.new_inputs(layout.inputs), slots, tape.constant(layout.constants)])
    plain, logs = np.zeros(layout.size, np.int32), np.zeros(layout.size, np.int32)
    plain[: leaves.size] = leaves

    def log_of(nodes: np.ndarray) -> Nodes:
        result, is_exp = logs[nodes], op[nodes] == EXP
        other = (op[nodes] != PATH) & ~is_exp
        result[is_exp] = plain[left[start[nodes[is_exp]]]]  # a density may underflow where its logarithm does not
        result[other] = symbolic.apply(tape, _log_of_factor, plain[nodes[other]])
        return result

    for begin, end in itertools.pairwise(layout.runs.tolist()):
        bounds = start[begin : end + 1].astype(np.int64)
        xs, ys = left[bounds[0] : bounds[-1]], right[bounds[0] : bounds[-1]]
        if op[begin] == PATH:
            owners = np.repeat(np.arange(end - begin), np.diff(bounds))
            logs[begin:end] = log_sum_exp(tape, owners, end - begin, tape.add(log_of(xs), log_of(ys)))
            plain[begin:end] = tape.apply(EXP, logs[begin:end])
        else:
            plain[begin:end] = tape.ragged(int(op[begin]), bounds - bounds[0], plain[xs], plain[ys])
        if op[begin] == LOG:
            plain[begin:end] = np.where(op[xs] == PATH, logs[xs], plain[begin:end])
    return tape, plain[layout.outputs]
