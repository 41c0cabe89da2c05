"""Latent states: parameters whose distribution depends on their own earlier values.

In `x[year] ~ normal(x[year - 1] + drift, sd)`, each x is its own coordinate. It then meets only its neighbours, so the
Hessian is banded and Laplace's method takes time in proportion to the years. Where sd nears 0 this makes a
funnel, which inference/mcmc/geometry/state_scaling.py spares the sampler.
"""

from typing import NamedTuple

import numpy as np

from msmodel.compile.context.evaluator import Evaluator
from msmodel.compile.parameters.arguments import density_on
from msmodel.compile.parameters.distributed import Distributed
from msmodel.errors import InputError
from msmodel.language import syntax as s
from msmodel.model.recursions import Cycle
from msmodel.tape import UNKNOWN, ZERO, Nodes
from msmodel.target.coordinates import Coordinates, Drawn
from msmodel.target.families import RANGES


class _Centred(NamedTuple):
    places: np.ndarray
    inputs: Nodes
    ahead: np.ndarray  # which are a forecast, whose values are placed level by level


def draw_states(evaluator: Evaluator, coordinates: Coordinates, cycle: Cycle, members: list[Distributed]) -> None:
    members = [state for state in members if state.labels]
    index = cycle.index.name
    levels = evaluator.variables.recursion_levels(index)[:: 1 if cycle.forwards else -1].tolist()
    for state in members:
        if state.individual or state.prior.family.name == "dirichlet" or index not in state.first_rows:
            raise InputError(
                f"`{state.name}` is in a recursion, so it needs the index `{index}`", state.prior.statement.span
            )
    stepwise = [state for state in members if _is_stepwise(state, cycle)]
    centred = {state.name: _centre(evaluator, coordinates, state) for state in members if state not in stepwise}
    before = len(coordinates.drawn)
    drawn: dict[tuple[float, str], Drawn] = {}
    waiting = {state.name: centred[state.name].ahead if state.name in centred else True for state in members}
    for level in levels if any(map(np.any, waiting.values())) else ():
        for state in members:
            here = np.flatnonzero((state.first_rows[index] == level) & waiting[state.name])
            if not here.size:
                continue
            density = density_on(evaluator, state.prior, state.first_rows.take(here))
            if state.name in centred:
                state.nodes[here] = coordinates.projected(centred[state.name].inputs[here], density)
            elif not any((nodes == UNKNOWN).any() for nodes in density.arguments):
                state.nodes[here] = coordinates.draw(state.name, [state.labels[position] for position in here], density)
                drawn[level, state.name] = coordinates.drawn[-1]
    for state in members:
        density = state.density(evaluator, coordinates)
        if state.name in centred:
            positions, _, ahead = centred[state.name]
            coordinates.latent_densities.append(np.where(ahead, ZERO, density.log_density(state.nodes)))
            coordinates.state_sds += [density.arguments[-1][~ahead]] if density.family.location_scale else []
            order = np.argsort(state.first_rows[index], kind="stable")
            values, begins = np.unique(state.first_rows[index][order], return_index=True)
            for level, here in zip(values.tolist(), np.split(order, begins[1:]), strict=True):
                drawn[level, state.name] = Drawn(positions[here], state.nodes[here], density.take(here))
    coordinates.drawn[before:] = [
        drawn[level, state.name] for level in levels for state in members if (level, state.name) in drawn
    ]


def _is_stepwise(state: Distributed, cycle: Cycle) -> bool:
    """A value whose limits move with earlier values cannot be placed before them."""
    prior = state.prior
    limits = prior.expressions if prior.family.name == "uniform" else prior.expressions[len(prior.arguments) :]
    if any(use.name in cycle.names for expr in limits for use in s.mentions(expr)):
        return True
    return prior.family.name == "uniform"


def _centre(evaluator: Evaluator, coordinates: Coordinates, state: Distributed) -> _Centred:
    """Gives the values their own coordinates."""
    tape, prior = evaluator.tape, state.prior
    ends = [tape.constant(end) if np.isfinite(end) else None for end in RANGES[prior.family.support]]
    for side, bound in enumerate(prior.statement.bounds):
        if bound is not None:
            ends[side] = evaluator.nodes(bound, state.first_rows)
    z = coordinates.new(state.name, state.labels, prior.statement.span, latent=True)
    state.nodes, jacobian = coordinates.latent_within(z, prior.family, *ends)
    state.nodes, positions = state.nodes.copy(), coordinates.newest(len(z))
    ahead = coordinates.ahead(positions, prior.family)
    coordinates.latent_densities.append(np.where(ahead, ZERO, jacobian))
    if ends[1] is None and not ahead.all():
        coordinates.levels.append((positions[~ahead], ends[0] is not None))
    return _Centred(positions, z, ahead)
