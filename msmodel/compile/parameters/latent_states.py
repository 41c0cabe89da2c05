"""Latent states: parameters whose distribution depends on their own earlier values.

In `x[year] ~ normal(x[year - 1] + drift, sd)`, each x is its own coordinate. It then meets only its neighbours, so the
Hessian is banded and Laplace's method takes time in proportion to the years. inference/deviations.py spares a sampler
the funnel that this makes where sd nears 0.
"""

from typing import NamedTuple

import numpy as np

from msmodel.compile.context.evaluator import Evaluator
from msmodel.compile.parameters.arguments import density_on
from msmodel.compile.parameters.distributed import Distributed
from msmodel.errors import InputError
from msmodel.language import syntax as s
from msmodel.model.distributions import RANGES
from msmodel.model.recursions import Cycle
from msmodel.tape import UNKNOWN, ZERO, Nodes
from msmodel.target.coordinates import Coordinates, Drawn


class _Centred(NamedTuple):
    places: np.ndarray
    inputs: Nodes
    ahead: np.ndarray  # which are a forecast, whose values are placed level by level


def draw_states(evaluator: Evaluator, coordinates: Coordinates, cycle: Cycle, members: list[Distributed]) -> None:
    members = [own for own in members if own.labels]
    index = cycle.index.name
    levels = evaluator.variables.levels(index)[:: 1 if cycle.forwards else -1].tolist()
    for own in members:
        if own.individual or own.prior.family.name == "dirichlet" or index not in own.first_rows:
            raise InputError(
                f"`{own.name}` is in a recursion, so it needs the index `{index}`", own.prior.statement.span
            )
    stepwise = [own for own in members if _is_stepwise(own, cycle)]
    centred = {own.name: _centre(evaluator, coordinates, own) for own in members if own not in stepwise}
    before = len(coordinates.drawn)
    drawn: dict[tuple[float, str], Drawn] = {}
    waiting = {own.name: centred[own.name].ahead if own.name in centred else True for own in members}
    for level in levels if any(map(np.any, waiting.values())) else ():
        for own in members:
            here = np.flatnonzero((own.first_rows[index] == level) & waiting[own.name])
            if not here.size:
                continue
            density = density_on(evaluator, own.prior, own.first_rows.take(here))
            if own.name in centred:
                own.nodes[here] = coordinates.projected(centred[own.name].inputs[here], density)
            elif not any((nodes == UNKNOWN).any() for nodes in density.arguments):
                own.nodes[here] = coordinates.draw(own.name, [own.labels[place] for place in here], density)
                drawn[level, own.name] = coordinates.drawn[-1]
    for own in members:
        density = own.density(evaluator, coordinates)
        if own.name in centred:
            places, _, ahead = centred[own.name]
            coordinates.latent.append(np.where(ahead, ZERO, density.log_density(own.nodes)))
            order = np.argsort(own.first_rows[index], kind="stable")
            values, begins = np.unique(own.first_rows[index][order], return_index=True)
            for level, here in zip(values.tolist(), np.split(order, begins[1:]), strict=True):
                drawn[level, own.name] = Drawn(places[here], own.nodes[here], density.take(here))
    coordinates.drawn[before:] = [
        drawn[level, own.name] for level in levels for own in members if (level, own.name) in drawn
    ]


def _is_stepwise(own: Distributed, cycle: Cycle) -> bool:
    """A value whose limits move with earlier values cannot be placed before them."""
    prior = own.prior
    limits = prior.expressions if prior.family.name == "uniform" else prior.expressions[len(prior.arguments) :]
    if any(use.name in cycle.names for expr in limits for use in s.mentions(expr)):
        return True
    return prior.family.name == "uniform"


def _centre(evaluator: Evaluator, coordinates: Coordinates, own: Distributed) -> _Centred:
    """Gives the values their own coordinates."""
    tape, prior = evaluator.tape, own.prior
    ends = [tape.constant(end) if np.isfinite(end) else None for end in RANGES[prior.family.support]]
    for side, bound in enumerate(prior.statement.bounds):
        if bound is not None:
            ends[side] = evaluator.nodes(bound, own.first_rows)
    z = coordinates.new(own.name, own.labels, prior.statement.span, latent=True)
    own.nodes, jacobian = coordinates.latent_within(z, prior.family.name, *ends)
    own.nodes, places = own.nodes.copy(), coordinates.newest(len(z))
    ahead = coordinates.ahead(places, prior.family.name)
    coordinates.latent.append(np.where(ahead, ZERO, jacobian))
    if ends[1] is None and not ahead.all():
        coordinates.levels.append((places[~ahead], ends[0] is not None))
    return _Centred(places, z, ahead)
