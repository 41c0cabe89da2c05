"""Groups of nodes to one node each: `sum`, `prod`, `mean`, `min`, `max`, `argmax` and `at`."""

import numpy as np

from msmodel.tape import AT_LEAST, ONE, UNKNOWN, Nodes, Tape, call

EXTREMES = ("min", "max", "argmax")


def blend_groups(tape: Tape, function: str, groups: np.ndarray, count: int, nodes: Nodes) -> Nodes:
    """In place of one of the EXTREMES, a mean in which every member counts, with weights that follow no pattern."""
    weights = np.random.default_rng(0).uniform(1, 2, len(nodes))
    blend = reduce_groups(tape, "mean", groups, count, nodes, nodes, weights)
    if function != "argmax":
        return blend
    # Which member wins depends only on their differences.
    return tape.subtract(blend, reduce_groups(tape, "mean", groups, count, nodes, nodes, np.ones(len(nodes))))


def reduce_groups(
    tape: Tape, function: str, groups: np.ndarray, count: int, nodes: Nodes, labels: Nodes, weights: np.ndarray
) -> Nodes:
    """UNKNOWN for an empty group. `labels` are what `argmax` gives for each member, which counts `weights` times."""
    sizes = np.bincount(groups, minlength=count)
    if not nodes.size:
        return np.full(count, UNKNOWN, np.int32)
    if function in ("sum", "mean"):
        weights = weights / np.bincount(groups, weights)[groups] if function == "mean" else weights
        return np.where(sizes > 0, tape.grouped(groups, count, nodes, tape.constant(weights)), UNKNOWN)
    if function == "prod":
        nodes = call(tape, "^", nodes, tape.constant(weights))
    # Groups are padded to one width by repeating their last member, then halved until one is left.
    order = np.argsort(groups, kind="stable")
    columns = np.arange(1 << int(sizes.max() - 1).bit_length())
    members = order[(np.cumsum(sizes) - sizes)[:, None] + np.minimum(columns, sizes[:, None] - 1)]
    best, where = nodes[members], labels[members]
    if function == "prod":
        best = np.where(columns < sizes[:, None], best, ONE)
    while best.shape[1] > 1 and function != "at":
        left, right = best[:, ::2], best[:, 1::2]
        if function == "argmax":
            wins = tape.apply(AT_LEAST, left, right)
            where = tape.pairs([(wins, where[:, ::2]), (tape.subtract(ONE, wins), where[:, 1::2])])
        best = call(tape, {"prod": "*", "min": "min"}.get(function, "max"), left, right)
    return np.where(sizes > 0, (where if function == "argmax" else best)[:, 0], UNKNOWN)
