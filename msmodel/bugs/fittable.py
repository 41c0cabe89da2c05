"""Models that `fit` refuses, because its answer would be wrong where that of `sample` is right."""

import numpy as np

from msmodel.bugs.build import BugsTarget
from msmodel.bugs.graph import neighbours
from msmodel.bugs.ordering import Plan
from msmodel.errors import InputError

_MANY_GROUPS = 10  # fewer may well be long series, each with parameters of its own


def require_fittable(target: BugsTarget) -> None:
    _refuse_incidental(target.plan, target.parameters)
    if target.roles.with_missing_data and target.for_fitting().small_groups() is None:
        _refuse_uniform_missing(target)


def _refuse_uniform_missing(target: BugsTarget) -> None:
    """Unlike quadrature, Laplace's method needs a peak, which the distance of an animal never seen lacks."""
    roles = target.roles
    for node in np.flatnonzero(roles.sampled & roles.with_distribution(["dunif"])).tolist():
        if (statement := roles.graph.statement(node)).name in roles.with_missing_data:
            message = (
                f"the unknown values of `{statement.name}` are missing data, which `fit` cannot integrate out together"
                " with this model's other effects"
            )
            raise InputError(f"{message}; use `sample`, or put them in classes with `dcat`", statement.span)


def _refuse_incidental(plan: Plan, parameters: list[str]) -> None:
    """An activity centre belongs to one animal. Such parameters grow with the data, so their bias never fades."""
    graph, roles = plan.graph, plan.roles
    for name in parameters:
        nodes = np.flatnonzero(roles.sampled & graph.of_statements([one.name == name for one in graph.statements]))
        if nodes.size < _MANY_GROUPS:
            continue
        groups = set()
        for node in nodes.tolist():
            reading = _groups_reading(plan, node)
            if reading.size != 1 or reading[0] < 0:
                break
            groups.add(int(reading[0]))
        else:
            if len(groups) >= _MANY_GROUPS:
                message = (
                    f"each of {len(groups)} animals or sites has its own `{name}`, and `fit` would take them all as"
                    " parameters, which biases the other estimates; use `sample`, or if this is a random effect, give"
                    " it an unknown mean or precision"
                )
                raise InputError(message, graph.statement(nodes[0]).span)


def _groups_reading(plan: Plan, node: int) -> np.ndarray:
    """Those of the terms that depend on a node by way of `<-`."""
    graph, front, found = plan.graph, np.array([node]), []
    while front.size:
        front = np.unique(neighbours(graph.children, front))
        front = front[plan.roles.needed[front]]
        found.append(plan.group[front[graph.is_random[front]]])
        front = front[~graph.is_random[front]]
    return np.unique(np.concatenate(found))
