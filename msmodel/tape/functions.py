"""The operators, functions and links of the language, on nodes."""

import functools
import math
from collections.abc import Callable

import numpy as np

from msmodel.tape import operations, symbolic
from msmodel.tape.builder import NodeLike, Nodes, Tape
from msmodel.tape.operations import ONE

_FORMULAS: dict[str, symbolic.Formula] = {
    "^": lambda f, x, y: f.power(x, y),
    "exp": lambda f, x: f.exp(x),
    "sqrt": lambda f, x: f.power(x, 0.5),
    "abs": lambda f, x: f.abs(x),
    "max": lambda f, x, y: f.max(x, y),
    "min": lambda f, x, y: -f.max(-x, -y),
    "pnorm": lambda f, x, mean, sd: f.pnorm((x - mean) / sd),
    "cloglog": lambda f, eta: -f.expm1(-f.exp(eta)),
    "softplus": lambda f, x: f.softplus(x),
    # The logarithm of the slope of each inverse link, which carries a density to the link scale.
    "logit slope": lambda f, eta: -f.softplus(eta) - f.softplus(-eta),
    "probit slope": lambda f, eta: -(eta**2) / 2 - symbolic.LOG_ROOT_2PI,
    "cloglog slope": lambda f, eta: eta - f.exp(eta),
}


def call(tape: Tape, function: str, *arguments: NodeLike) -> Nodes:
    plain: dict[str, Callable[..., Nodes]] = {
        "+": tape.add,
        "-": tape.subtract,
        "*": tape.multiply,
        "/": tape.divide,
        "log": tape.log,
    }
    if function == "neg":
        return tape.multiply(arguments[0], tape.minus_one)
    if function == "logit":
        return tape.log(tape.divide(arguments[0], tape.subtract(ONE, arguments[0])))
    if function == "expit":
        return shares(tape, np.asarray(arguments[0])[..., None])[0][..., 0]
    if function in plain:
        return plain[function](*arguments)
    if function == "pnorm" and len(arguments) == 1:
        arguments = (*arguments, operations.ZERO, ONE)
    if function in ("min", "max"):
        return functools.reduce(lambda x, y: symbolic.apply(tape, _FORMULAS[function], x, y), arguments)
    if function == "^" and (np.asarray(arguments[1]) == ONE).all():
        return np.broadcast_arrays(*arguments)[0]
    return symbolic.apply(tape, _FORMULAS[function], *arguments)


def shares(tape: Tape, etas: Nodes, present: NodeLike = True) -> tuple[Nodes, Nodes]:
    """The multinomial logit along the last axis, over the entries present, and the share of the reference."""
    # Sorted, so that rows with the same odds in another order are one node.
    members, width = np.sort(np.where(present, etas, operations.ZERO)), etas.shape[-1]
    largest = members
    if width != 1:
        rows = np.arange(math.prod(etas.shape[:-1]))
        largest = tape.grouped(np.repeat(rows, width), len(rows), members.ravel(), operations.ZERO, operations.LARGEST)
        largest = largest.reshape((*etas.shape[:-1], 1))
    odds = np.where(present, tape.apply(operations.ODDS, etas, largest), operations.ZERO)
    reference = tape.apply(operations.ODDS, operations.ZERO, largest)
    total = tape.dot(np.concatenate([np.sort(odds), reference], axis=-1), ONE)
    return tape.divide(odds, total[..., None]), tape.divide(reference[..., 0], total)


def log_sum_exp(tape: Tape, groups: np.ndarray, count: int, logs: Nodes) -> Nodes:
    """For each of `count` groups, the logarithm of the sum of the exponentials of its members.

    The largest member is taken out first, so nothing overflows. Members may be minus infinity, as an empty group is.
    """
    logs = np.broadcast_to(logs, groups.shape)
    several = np.bincount(groups, minlength=count)[groups] > 1
    in_group, members = groups[several], logs[several]
    largest = tape.grouped(in_group, count, members, operations.ZERO, operations.LARGEST)
    result = tape.add(largest, tape.log(tape.grouped(in_group, count, members, largest[in_group], operations.SUM_EXP)))
    result[groups[~several]] = logs[~several]
    return result


def inverse_link(tape: Tape, link: str, eta: Nodes) -> Nodes:
    if link == "identity":
        return eta
    return call(tape, {"logit": "expit", "probit": "pnorm", "cloglog": "cloglog", "log": "exp"}[link], eta)


def log_slope(tape: Tape, link: str, eta: Nodes) -> Nodes:
    if link in ("identity", "log"):
        return eta if link == "log" else np.zeros_like(eta)
    return call(tape, f"{link} slope", eta)
