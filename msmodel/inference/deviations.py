"""Coordinates for the sampler that shrink with a model's deviations, so that latent states make no funnel.

In `x[t] ~ normal(x[t - 1], s1)` with `y ~ normal(x, s2)`, the states hug a straight line as s1 nears 0, and the data as
s2 does. No fixed scale suits both. But given the deviations their precision is A / s1² + B / s2², and in the basis that
makes A and B diagonal each direction is a normal of its own, with

    precision = a / s1² + b / s2²          mean = (a * m1 / s1² + b * m2 / s2²) / precision

The sampler moves the standard score of each direction. That is exact for a linear model. For others A and B are taken
at the mode, which can cost speed but never changes the posterior.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from msmodel.compile.model import Compiled
from msmodel.compile.tape import Program
from msmodel.inference.objective import Objective
from msmodel.inference.whitening import Whitening, root_of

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
    """The first z move the coordinates of the deviations by `root`, and the rest move along the columns of `basis`.

    `weights` and `pulls` have a row for each deviation's part of the precision, and a last for the remainder.
    """

    places: np.ndarray
    program: Program
    at_mode: np.ndarray
    powers: np.ndarray
    basis: np.ndarray
    weights: np.ndarray
    pulls: np.ndarray
    is_plain = False

    def _given(self, top: np.ndarray) -> tuple[np.ndarray, ...]:
        """The point with only its deviations moved; their values and factors; each direction's precision and mean."""
        point = self.centre + np.dot(top, self.root.T)
        values = self.program.values(point)
        factors = (values / self.at_mode) ** self.powers
        precisions = np.dot(factors, self.weights[:-1]) + self.weights[-1]
        return point, values, factors, precisions, (np.dot(factors, self.pulls[:-1]) + self.pulls[-1]) / precisions

    def coordinates(self, z: np.ndarray) -> np.ndarray:
        point, _, _, precisions, means = self._given(z[..., : len(self.places)])
        return point + np.dot(means + z[..., len(self.places) :] / np.sqrt(precisions), self.basis.T)

    def whitened(self, point: np.ndarray) -> np.ndarray:
        top = np.linalg.solve(self.root[self.places], (point - self.centre)[self.places])
        moved, _, _, precisions, means = self._given(top)
        along = np.linalg.lstsq(self.basis, point - moved, rcond=1e-14)[0]
        return np.concatenate([top, (along - means) * np.sqrt(precisions)])

    @np.errstate(all="ignore")
    def log_density(
        self, density: Callable[[np.ndarray], tuple[float, np.ndarray]], z: np.ndarray
    ) -> tuple[float, np.ndarray]:
        point, values, factors, precisions, means = self._given(z[: len(self.places)])
        scales = precisions**-0.5
        offsets = z[len(self.places) :] * scales
        value, gradient = density(point + np.dot(self.basis, means + offsets))
        along = np.dot(gradient, self.basis)
        shifts = along / precisions
        by_precision = -shifts * (means + offsets / 2) - 0.5 / precisions
        by_factor = np.dot(self.pulls[:-1], shifts) + np.dot(self.weights[:-1], by_precision)
        # Each deviation has a coordinate of its own, so the gradient of their sum holds all their slopes.
        gradient[self.places] += by_factor * self.powers * factors / values * self.program(point)[1][self.places]
        return value + np.log(scales).sum(), np.concatenate([np.dot(gradient, self.root), along * scales])


def rescaled(compiled: Compiled, mode: np.ndarray, covariance: np.ndarray) -> Rescaled | None:
    """From a normal approximation of the posterior. None unless deviations govern much of the states' precision."""
    states = compiled.latent.sum() - sum(len(hierarchy.coordinates) for hierarchy in compiled.hierarchies)
    deviations = _deviations(compiled, mode) if states else []  # a hierarchy has its centring instead
    places = np.array([own.coordinate for own in deviations], int)
    if not deviations:
        return None
    rest = np.setdiff1d(np.arange(compiled.size), places)
    top, across = covariance[np.ix_(places, places)], covariance[np.ix_(rest, places)]
    root, basis = np.zeros((compiled.size, len(places))), np.zeros((compiled.size, len(rest)))
    root[places] = root_of(top)
    basis[rest] = root_of(covariance[np.ix_(rest, rest)] - across @ np.linalg.solve(top, across.T))
    least_known = deviations[np.argmax(np.diag(top))]
    basis = basis @ np.linalg.eigh(basis.T @ least_known.hessian @ basis)[1]
    weights = np.array([abs(((own.hessian @ basis) * basis).sum(axis=0)) for own in deviations])
    if weights.sum() < 0.4 * states:  # a fixed whitening then does as well, and its gradients cost far less
        return None
    pulls = np.array([-own.gradient @ basis for own in deviations])
    program = compiled.program([own.node for own in deviations])
    return Rescaled(
        centre=mode,
        root=root,
        places=places,
        program=program,
        at_mode=program.values(mode),
        powers=np.array([own.power for own in deviations]),
        basis=basis,
        weights=np.vstack([weights, np.maximum(1 - weights.sum(axis=0), 1e-9)]),
        pulls=np.vstack([pulls, -pulls.sum(axis=0)]),
    )


def _deviations(compiled: Compiled, mode: np.ndarray) -> list[_Deviation]:
    """Known by their effect: the slopes by the latent coordinates are linear in a power of the parameter."""
    objective = Objective(compiled.log_posterior, compiled.unscaled)
    nodes = list({q.nodes[0]: None for q in compiled.quantities if q.kind == "estimate" and q.bounds[0] >= 0})
    found: dict[int, _Deviation] = {}
    for node, slopes in zip(nodes, compiled.program(nodes).jacobian(mode) if nodes else (), strict=True):
        places = np.flatnonzero(slopes)
        if len(places) != 1 or compiled.latent[places[0]] or places[0] in found:
            continue
        points = mode + np.outer([0, -0.5, 0.5], slopes != 0)
        values, gradients = compiled.program([node], False).values(points)[:, 0], objective.gradients(points)
        for power in _POWERS:
            parts = (gradients[1:] - gradients[0]) / ((values[1:] / values[0]) ** power - 1)[:, None]
            one, other = parts[:, compiled.latent]
            if np.linalg.norm(one - other) < 1e-6 * (np.linalg.norm(one) - 1e-6):
                change = objective.hessian(points[1]) - objective.hessian(mode)
                hessian = change / ((values[1] / values[0]) ** power - 1)
                found[places[0]] = _Deviation(node, places[0], power, parts[0], hessian)
    return list(found.values())
