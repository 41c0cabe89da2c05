"""`order`: coordinates in which chosen values always rise, so that neither `fit` nor `sample` meets a wall.

With `p: from` and `order p at from(low), from(high)`, the gap between the two values on the link scale is
x2 - x1, in the plain coordinates x. One coordinate, say the second, is handed to the gap: x2 = x1 + softplus(z2).
The model is then placed again with that node in place of x2. Any number of gaps work the same way if they are linear
in the coordinates, and independent. If there are too many for that, as with a slope on one side only, their mean is
kept positive, and the estimates are checked afterwards.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from msmodel.compile.context import columns as c
from msmodel.compile.context.evaluator import Evaluator
from msmodel.compile.context.frames import Frame
from msmodel.compile.parameters.placed import FREE, Placed
from msmodel.compile.parameters.regression import Regression
from msmodel.compile.parameters.units import centre_and_scale
from msmodel.errors import InputError, Span
from msmodel.language import syntax as s
from msmodel.tape import ONE, UNKNOWN, ZERO, Nodes, Program, Tape, call, log_slope

_MOST_GAPS = 2000


@dataclass(frozen=True)
class Ordering:
    """The gaps are `slopes @ x + offsets`, and the coordinates `pivots` are handed to them."""

    slopes: np.ndarray
    offsets: np.ndarray
    pivots: np.ndarray
    spans: list[Span]  # of the statement behind each gap

    def gaps(self, tape: Tape) -> Nodes:
        return call(tape, "softplus", tape.input_nodes()[self.pivots])

    def nodes(self, tape: Tape) -> tuple[Nodes, Nodes]:
        """What stands for each coordinate, and the log-Jacobian."""
        z = tape.new_inputs(self.slopes.shape[1])
        others = np.setdiff1d(np.arange(len(z)), self.pivots)
        inverse = np.linalg.inv(self.slopes[:, self.pivots])
        weights = np.column_stack([inverse, -inverse @ self.slopes[:, others], -inverse @ self.offsets])
        terms = np.concatenate([call(tape, "softplus", z[self.pivots]), z[others], [ONE]])
        nodes = z.copy()
        nodes[self.pivots] = tape.dot(tape.constant(np.where(abs(weights) < 1e-10, 0, weights)), terms)
        return nodes, tape.add(log_slope(tape, "logit", z[self.pivots]), call(tape, "softplus", z[self.pivots]))


def gaps_of(evaluator: Evaluator, placed: dict[str, Placed], order: s.Order) -> list[Nodes]:
    """For each pair of neighbours, the higher less the lower on the link scale, in every context that they share."""
    tape, gaps = evaluator.tape, []
    for member in order.members:
        on_tape = placed[member.name]
        if member.name in evaluator.scope.shared or on_tape.parameter.shared_over or on_tape.seen or on_tape.individual:
            raise InputError(f"`{member.name}` is not one value on a link scale, so it cannot be ordered", member.span)
    for lower, higher in itertools.pairwise(order.members):
        chosen = evaluator.scope.all_needs([*lower.where, *higher.where])
        low, high = (_link_values(evaluator, placed[member.name], member, chosen) for member in (lower, higher))
        pairs, origin = high.without([c.NODE]).join(low)
        above, below = high[c.NODE][origin].astype(np.int32), pairs[c.NODE].astype(np.int32)
        # A candidate may give them one value, which no data opposed.
        nodes = np.unique(np.where(above == below, ZERO, tape.subtract(above, below)))
        if not nodes.size:
            raise InputError("these values never exist together, so they cannot be ordered", order.span)
        # In standard deviations of a measurement, so that a gap starts at a likely size in any units.
        known = centre_and_scale(evaluator, placed[lower.name].parameter, placed[lower.name].link)
        gaps.append(tape.multiply(nodes[nodes != UNKNOWN], tape.constant(1 / known[1] if known else 1.0)))
    return gaps


def _link_values(evaluator: Evaluator, parameter: Placed, member: s.Ordered, chosen: c.Names) -> Frame:
    rows = parameter.rows.select(c.without_effects(parameter.rows.columns))
    for selector in member.where:
        rows = rows.take(evaluator.classes(selector, rows) >= 0)
    if not rows.size:
        raise InputError(f"this names no cell of `{parameter.name}` that exists", member.span)
    tape, values = evaluator.tape, parameter.own_values(evaluator, rows)
    if parameter.bounds == (0, 1):
        links = call(tape, "logit", values).copy()
    else:
        links = tape.log(values) if parameter.bounds == (0, np.inf) else values
    if isinstance(parameter, Regression):
        free = parameter.fixed(evaluator, rows) == FREE
        links[free] = parameter.etas(evaluator, rows.take(free))
    elif np.isfinite(parameter.bounds).all() and parameter.bounds != (0, 1):
        low, high = parameter.bounds
        links = call(
            tape,
            "logit",
            tape.pairs([(values, tape.constant(1 / (high - low))), (ONE, tape.constant(-low / (high - low)))]),
        )
    kept = (
        evaluator.scope.name_needs(parameter.name) - chosen - (c.CELL_VARIABLES if chosen & c.CELL_VARIABLES else set())
    )
    # A value fixed at a bound is in order, or out of it, whatever the others are.
    rows = rows.select(kept).assign({c.NODE: np.where(np.isinf(tape.numbers(links)), UNKNOWN, links)})
    return rows.distinct(rows.columns)[0]


def find_ordering(evaluator: Evaluator, placed: dict[str, Placed], latent: np.ndarray) -> Ordering | None:
    tape, rows = evaluator.tape, np.zeros((0, len(latent) + 1))
    spans: list[Span] = []
    points = np.random.default_rng(0).normal(0, 0.3, (2, len(latent)))
    for order in evaluator.model.orders:
        _require_one_scale([placed[member.name] for member in order.members], order)
        for gaps in gaps_of(evaluator, placed, order):
            gaps = gaps[tape.is_free(gaps)]
            if not gaps.size:
                continue
            program = Program(tape, gaps[:: 1 + len(gaps) // _MOST_GAPS])
            slopes, elsewhere = (np.where(latent, 0, program.jacobian(point * ~latent)) for point in points)
            if not np.allclose(slopes[:, ~latent], elsewhere[:, ~latent], atol=1e-7):
                raise InputError("these values are not on one link scale; give them the same kind of prior", order.span)
            constraints = np.unique(
                np.round(np.column_stack([slopes, program.values(np.zeros(len(latent)))]), 9) + 0.0, axis=0
            )
            constraints = constraints[constraints[:, :-1].any(axis=1)]
            if not constraints.size:  # this candidate gives them one value
                continue
            for choice in (constraints, constraints.mean(axis=0, keepdims=True)):
                if np.linalg.matrix_rank(np.concatenate([rows, choice])[:, :-1]) == len(rows) + len(choice):
                    rows = np.concatenate([rows, choice])
                    spans += [order.span] * len(choice)
                    break
            else:
                raise InputError("this order follows from another, or contradicts it", order.span)
    if not len(rows):
        return None
    from scipy.linalg import qr

    return Ordering(rows[:, :-1], rows[:, -1], np.sort(qr(rows[:, :-1], pivoting=True)[2][: len(rows)]), spans)


def _require_one_scale(members: list[Placed], order: s.Order) -> None:
    usual = {(0.0, 1.0): "logit", (0.0, np.inf): "log"}
    free = [parameter for parameter in members if parameter.free_rows.size]
    scales = {
        parameter.link if isinstance(parameter, Regression) else usual.get(parameter.bounds, parameter.bounds)
        for parameter in free
    }
    if len({"identity" if scale == (-np.inf, np.inf) else scale for scale in scales}) > 1:
        raise InputError("these values have different links or ranges; give them the same", order.span)
