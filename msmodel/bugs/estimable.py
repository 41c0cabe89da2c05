"""Functions of the parameters that data of this design can determine, from which `fit` counts k.

The likelihood has one value for each unit, which is too few if the rows of an m-array, or one group, are all the units.
"""

import contextlib
import functools
import math

import numpy as np

from msmodel.bugs.densities import Densities
from msmodel.bugs.evaluator import in_batches
from msmodel.bugs.ordering import Plan
from msmodel.bugs.paths import Terms
from msmodel.bugs.roles import UNBOUNDED
from msmodel.bugs.sums import Sum
from msmodel.errors import InputError
from msmodel.tape import ONE, ZERO, Nodes

_FEWEST_SUBSETS, _MOST_SUBSETS = 2, 40


def estimable(plan: Plan, densities: Densities, wanted: int, random: np.random.Generator) -> Nodes:
    with np.errstate(all="ignore"):
        found = [np.array([ZERO]), *_arguments(plan, densities), *_of_subsets(plan, densities, wanted, random)]
    return np.unique(np.concatenate([np.ravel(nodes) for nodes in found]))


def _arguments(plan: Plan, densities: Densities) -> list[Nodes]:
    """An observation that reads no state bears on each argument of its distribution."""
    on_tape, algebra, found = densities.on_tape, densities.algebra, []
    alone = np.flatnonzero(plan.roles.terms & plan.graph.is_observed & (plan.group < 0))
    for statement, _, rows in plan.graph.by_statement(alone):
        for _, _, given in in_batches(rows, functools.partial(on_tape.arguments, statement.random)):
            nodes = [algebra.nodes(x) for x in given.values]
            if statement.distribution in ("dcat", "dmulti"):
                nodes[0] = on_tape.tape.divide(nodes[0], algebra.total(nodes[0])[..., None])
            if statement.distribution in ("dbin", "dmulti"):
                nodes = [nodes[0][nodes[1] != ZERO]]
            found += [] if statement.distribution in ("dinterval", "dconstraint") else nodes
    return found


def _of_subsets(plan: Plan, densities: Densities, wanted: int, random: np.random.Generator) -> list[Nodes]:
    """The log-probability of a random part of each group's data. A cut would make a confounded count seem estimable."""
    graph, roles, found = plan.graph, plan.roles, []
    groups = np.setdiff1d(np.arange(plan.sizes.size), plan.group[roles.summed & roles.with_distribution(UNBOUNDED)])
    can_go = graph.is_observed & (graph.children @ roles.needed == 0)
    for _ in range(np.clip(math.ceil(wanted / groups.size), _FEWEST_SUBSETS, _MOST_SUBSETS) if groups.size else 0):
        with contextlib.suppress(InputError):  # fewer data rule out fewer paths, which may then be too many
            part = Sum(plan, Terms(densities, in_logs=True), {}, groups, can_go & (random.random(graph.size) < 0.5))
            found.append(densities.tape.grouped(part.piece_groups, plan.sizes.size, part.pieces, ONE))
    return found
