"""Coordinates for the sampler that shrink with a model's deviations, so that latent states make no funnel.

In `x[t] ~ normal(x[t - 1], s1)` with `y ~ normal(x, s2)`, the states hug a straight line as s1 nears 0, and the data as
s2 does. No fixed scale suits both. But given the deviations their precision is A / s1² + B / s2², and in the basis that
makes A and B diagonal each direction is a normal of its own, with

    precision = a / s1² + b / s2²          mean = (a * m1 / s1² + b * m2 / s2²) / precision

The sampler moves the standard score of each direction. That is exact for a linear model. For others A and B are taken
at the mode, which can cost speed but never changes the posterior.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from msmodel.inference.mcmc.geometry.whitening import Whitening, root_of
from msmodel.inference.objective import Objective
from msmodel.tape import ONE, Program, call
from msmodel.target.quantity import Role
from msmodel.target.target import Target

_POWERS = (-2.0, -1.0, 1.0)  # of a deviation, a variance and a precision


@dataclass
class _Deviation:
    """A parameter to whose `power` a part of minus the log-density is proportional, with that part's derivatives."""

    node: int
    coordinate: int
    power: float
    gradient: np.ndarray
    hessian: np.ndarray


@dataclass
class Rescaled(Whitening):
    """`before` turns z into steps along the columns of `root`, and its last output is the log-Jacobian of that.

    The deviations, at `indices`, keep their own coordinates. Their `sds` are only for the starts.
    """

    before: Program = field(kw_only=True)
    indices: np.ndarray
    mode: np.ndarray
    sds: np.ndarray

    def coordinates(self, z: np.ndarray) -> np.ndarray:
        return super().coordinates(self.before.values(z)[..., :-1])

    def whitened(self, point: np.ndarray) -> np.ndarray:
        """Given the deviations, each step is linear in its own z."""
        steps, ends = super().whitened(point), np.outer([0, 1], np.ones(len(point)))
        ends[:, self.indices] = point[self.indices]
        at_0, at_1 = self.before.values(ends)[:, :-1]
        with np.errstate(all="ignore"):
            z = (steps - at_0) / (at_1 - at_0)
        z[self.indices] = point[self.indices]
        return z

    def scatter(self, normals: np.ndarray) -> np.ndarray:
        z = normals.copy()
        z[self.indices] = self.mode[self.indices] + self.sds * normals[self.indices]
        return self.coordinates(z) - self.mode

    @np.errstate(all="ignore")
    def log_density(
        self, density: Callable[[np.ndarray], tuple[float, np.ndarray]], z: np.ndarray
    ) -> tuple[float, np.ndarray]:
        outputs = self.before.values(z)
        value, gradient = density(super().coordinates(outputs[:-1]))
        return value + outputs[-1], self.before.gradients(z, np.append(self.by_z(gradient), 1.0)[None])[0]


def rescaled(target: Target, mode: np.ndarray, covariance: np.ndarray) -> Rescaled | None:
    """From a normal approximation of the posterior. None unless deviations govern much of the states' precision."""
    states = target.latent.sum() - sum(len(hierarchy.coordinates) for hierarchy in target.coordinates.hierarchies)
    deviations = _deviations(target, mode) if states else []  # a hierarchy has its centring instead
    indices = np.array([deviation.coordinate for deviation in deviations], int)
    if not deviations:
        return None
    rest = np.setdiff1d(np.arange(target.size), indices)
    top, across = covariance[np.ix_(indices, indices)], covariance[np.ix_(rest, indices)]
    basis = np.zeros((target.size, len(rest)))
    basis[rest] = root_of(covariance[np.ix_(rest, rest)] - across @ np.linalg.solve(top, across.T))
    least_known = deviations[np.argmax(np.diag(top))]
    basis = basis @ np.linalg.eigh(basis.T @ least_known.hessian @ basis)[1]
    weights = np.array([abs(((deviation.hessian @ basis) * basis).sum(axis=0)) for deviation in deviations])
    if weights.sum() < 0.1 * states:  # a fixed whitening then does as well, and its gradients cost less
        return None
    centre, root = mode.copy(), np.eye(target.size)
    centre[indices], root[:, rest] = 0.0, basis
    pulls = np.array([-deviation.gradient @ basis for deviation in deviations])
    before = _steps(target, deviations, rest, mode, weights, pulls)
    return Rescaled(centre, root, indices, mode, np.sqrt(np.diag(top)), before=before)


def _steps(
    target: Target,
    deviations: list[_Deviation],
    rest: np.ndarray,
    mode: np.ndarray,
    weights: np.ndarray,
    pulls: np.ndarray,
) -> Program:
    """`weights` are a and b above, and `pulls` a * m1 and b * m2, each with its deviation at the mode."""
    tape, nodes = target.tape.fork(), np.array([array.node for array in deviations])
    ratios = tape.divide(nodes, tape.constant(target.program(nodes).values(mode)))
    factors = np.append(call(tape, "^", ratios, tape.constant([array.power for array in deviations])), ONE)
    weights = np.vstack([weights, np.maximum(1 - weights.sum(axis=0), 1e-9)])
    pulls = np.vstack([pulls, -pulls.sum(axis=0)])
    steps = tape.input_nodes()
    # Most directions owe nothing to any deviation.
    moved = weights[:-1].sum(axis=0) > 1e-6
    precisions, pulled = (tape.dot(tape.constant(array.T[moved]), factors) for array in (weights, pulls))
    logs = tape.multiply(tape.log(precisions), tape.constant(-0.5))
    scaled = tape.multiply(steps[rest[moved]], call(tape, "exp", logs))
    steps[rest[moved]] = tape.add(tape.divide(pulled, precisions), scaled)
    return Program(tape, np.append(steps, tape.total(logs)))


def _deviations(target: Target, mode: np.ndarray) -> list[_Deviation]:
    """Known by their effect: the slopes by the latent coordinates are linear in a power of the parameter."""
    objective = Objective(target.log_posterior, target.unscaled)
    nodes = list({q.nodes[0]: None for q in target.quantities if q.role is Role.PARAMETER and q.bounds[0] >= 0})
    found: dict[int, _Deviation] = {}
    for node, slopes in zip(nodes, target.program(nodes).jacobian(mode) if nodes else (), strict=True):
        indices = np.flatnonzero(slopes)
        if len(indices) != 1 or target.latent[indices[0]] or indices[0] in found:
            continue
        points = mode + np.outer([0, -0.5, 0.5], slopes != 0)
        values, gradients = target.program([node]).values(points)[:, 0], objective.gradients(points)
        for power in _POWERS:
            parts = (gradients[1:] - gradients[0]) / ((values[1:] / values[0]) ** power - 1)[:, None]
            one, other = parts[:, target.latent]
            if np.linalg.norm(one - other) < 1e-6 * (np.linalg.norm(one) - 1e-6):
                change = objective.hessian(points[1]) - objective.hessian(mode)
                hessian = change / ((values[1] / values[0]) ** power - 1)
                found[indices[0]] = _Deviation(node, indices[0], power, parts[0], hessian)
    return list(found.values())
