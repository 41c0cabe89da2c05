"""Standard errors, Wald intervals and flags for any function of the coordinates, by the delta method.

Survival is 0.9 with a standard error of 0.05. On the logit scale that is 2.20 with an error of 0.05 / (0.9 * 0.1), so
the limits are 2.20 ± 1.09 there, and 0.75 and 0.96 once carried back. A value is `not estimable` if its gradient lies
along a direction that no data of the design could determine, or that these data leave flat; and on a `boundary` if it
is flat only because it has run to a bound.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from msmodel.inference.estimate import Estimate, Flag
from msmodel.inference.intervals.identifiability import Identifiability, identify
from msmodel.inference.intervals.widening import Extremes
from msmodel.inference.marginal.given_data import EffectsGivenData
from msmodel.inference.marginal.quadrature import Quadrature
from msmodel.inference.numerics.descent import Curvature
from msmodel.inference.numerics.jacobians import Jacobian, differences, finite, shares_along
from msmodel.inference.numerics.links import Z, near_bound, to_link, wald_limits
from msmodel.inference.numerics.sparse_covariance import SparseCovariance
from msmodel.inference.objective import Objective
from msmodel.inference.thresholds import AT_BOUND, NEAR_BOUND, NEARLY_CERTAIN, saturated
from msmodel.target.quantity import Quantity, Role
from msmodel.target.target import Target

Batch = Callable[[np.ndarray], np.ndarray]
_USELESS_ERROR = 20.0  # on the link scale
FLAT_SHARE = 3e-3  # of a gradient; with more of it along flat directions, the value is not determined
_TRULY_FLAT = 1e-6  # a curvature below this is not worth a second look


@dataclass
class Uncertainty:
    """The covariance is `root @ root.T`, plus ĉ times that of the latent coordinates given the coefficients.

    The likelihood is flat along the columns of `flat`, times `scale`.
    """

    point: np.ndarray
    root: np.ndarray
    flat: np.ndarray
    scale: np.ndarray
    generic: Identifiability
    chat: float = 1.0
    extremes: Extremes = field(default_factory=Extremes)
    latent_covariance: SparseCovariance = field(default_factory=SparseCovariance.none)
    effects: EffectsGivenData | None = None  # where quadrature gives their whole distribution

    @classmethod
    def at(
        cls,
        target: Target,
        objective: Objective,
        optimum: np.ndarray,
        curvature: Curvature,
        chat: float,
        priors: bool,
    ) -> "Uncertainty":
        """With `priors`, they identify what the data do not, and `generic` keeps only its rank."""
        point, derivatives, latent_covariance = objective.complete(optimum)
        scale = np.ones(target.size)
        scale[objective.outer] = curvature.scale
        generic = identify(target, point, scale)
        if priors:
            generic.null = generic.null[:, :0]
        directions = derivatives @ (curvature.vectors * curvature.scale[:, None])
        is_flat = curvature.values < curvature.floor()
        doubtful = is_flat & (curvature.values > _TRULY_FLAT)
        is_flat[doubtful] = ~_stretched(target, point, directions[:, doubtful], curvature.values[doubtful])
        is_flat[: generic.null.shape[1]] = True
        root = directions[:, ~is_flat] / np.sqrt(curvature.values[~is_flat])
        flat = np.linalg.qr(directions[:, is_flat] / scale[:, None])[0]
        root, effects = root * np.sqrt(chat), None
        if isinstance(objective, Quadrature):
            has_counts = any(quantity.variance is not None for quantity in target.quantities)
            effects = objective.effects_given_data(optimum, root[objective.outer, : None if has_counts else 0])
        return cls(point, root, flat, scale, generic, chat, Extremes(), latent_covariance, effects)

    def variances(self, jacobian: Jacobian) -> np.ndarray:
        jacobian = finite(jacobian)
        return ((jacobian @ self.root) ** 2).sum(axis=1) + self.chat * self.latent_covariance.variances(jacobian)

    def root_of(self, jacobian: np.ndarray) -> np.ndarray:
        """A dense root of the covariance of the quantities with these gradients."""
        if not jacobian[:, self.latent_covariance.order].any():
            return jacobian @ self.root
        effects = self.latent_covariance.draws(
            np.sqrt(self.chat) * np.eye(self.latent_covariance.size), len(self.point)
        )
        return jacobian @ np.column_stack([self.root, effects.T])

    def flat_share(self, jacobian: Jacobian) -> np.ndarray:
        """How much of each gradient, from 0 to 1, lies in directions in which the likelihood is flat."""
        return np.linalg.norm(shares_along(jacobian, self.scale, self.flat), axis=1)

    def summarise(
        self,
        quantities: Sequence[Quantity],
        values: np.ndarray,
        jacobian: Jacobian,
        generic: Jacobian,
        sampling: Any = 0.0,
        link_variance: Any = 0.0,
        variances: np.ndarray | None = None,
    ) -> list[Estimate]:
        """`generic` is the Jacobian at the generic point. `sampling` is the variance that a count would have
        with the parameters known, and `link_variance` another to add, on the link scale. `variances`
        replace those of the delta method."""
        variances = self.variances(jacobian) if variances is None else variances
        floor, high = np.reshape([quantity.bounds for quantity in quantities], (-1, 2)).T
        # A model may expect fewer animals than were seen. Such a value has no distance from its bound to take a log of.
        with np.errstate(all="ignore"):
            low = np.where(values < floor - 1e-6 * (1 + abs(values)), -np.inf, floor)
            links, slopes = to_link(values, low, high)
            extra = link_variance + np.where(np.greater(sampling, 0), sampling * slopes**2, 0)
            link_se = np.sqrt(variances * slopes**2 + extra)
            counts = np.greater(sampling, 0) & np.isfinite(low)
            lower, upper = wald_limits(links, link_se, low, high, counts)
            # A log-normal never reaches 0, yet when few are missed it may be none.
            by_chance = Z * np.sqrt(extra) / slopes
            lower = np.where(counts, np.fmin(lower, values - by_chance), lower)
            upper = np.where(counts & np.isfinite(high), np.fmin(high, np.fmax(upper, values + by_chance)), upper)
            se, lower, upper = (
                x.tolist() for x in (link_se / slopes, np.maximum(lower, floor), np.maximum(upper, floor))
            )
        is_flat = self.flat_share(jacobian) > FLAT_SHARE
        undetermined = is_flat | ~(link_se < _USELESS_ERROR)
        running_away = undetermined & np.isfinite(low) & np.isinf(high) & (links > NEAR_BOUND)
        estimable = self.generic.estimable(generic)
        on_boundary = (estimable & near_bound(links, low, high) & undetermined).tolist()
        lost, has_error = (~estimable | is_flat | running_away).tolist(), (link_se > 0).tolist()
        estimates = [Estimate(quantity, value) for quantity, value in zip(quantities, values.tolist(), strict=True)]
        for q, estimate in enumerate(estimates):
            if on_boundary[q]:
                estimate.flag = Flag.BOUNDARY
                if abs(links[q]) > AT_BOUND:
                    estimate.value = float(low[q] if links[q] < 0 else high[q])
            elif lost[q]:
                estimate.flag = Flag.NOT_ESTIMABLE
            elif has_error[q]:
                estimate.se, estimate.lower, estimate.upper = se[q], lower[q], upper[q]
        return estimates

    def of_function(self, function: Batch, quantities: Sequence[Quantity]) -> list[Estimate]:
        """For a function of a batch of points that is not on the tape, and so cannot be profiled."""
        jacobian = differences(function, self.point, self.scale)
        generic = differences(function, self.generic.point, self.scale) if self.generic.null.size else jacobian
        estimates = self.summarise(quantities, function(self.point[None])[0], jacobian, generic)
        self.extremes.widen(estimates, function)
        return estimates

    def undetermined_direction(self, target: Target) -> np.ndarray | None:
        """A move along which the likelihood is flat, other than past a boundary. None if there is no such move."""
        at_bound = saturated(self.point, target.unscaled | target.latent, NEARLY_CERTAIN)
        direction = self.flat @ np.random.default_rng(0).normal(size=self.flat.shape[1])
        return direction * self.scale if np.linalg.norm(direction[~at_bound]) > FLAT_SHARE else None

    def draws(self, pairs: int, longest: float = 1.0) -> np.ndarray:
        """From the normal approximation, in opposite pairs, and the same in every run. Quadrature gives its effects.

        A standard error above `longest` on a link scale says little of the shape, and is cut to that.
        """
        random, latent = np.random.default_rng(0), self.latent_covariance
        normals = random.normal(size=(pairs, self.root.shape[1]))
        if self.root.shape[1] < pairs:  # then their covariance can be made exact
            normals = np.linalg.qr(normals)[0] * np.sqrt(pairs)
        linked = np.setdiff1d(np.flatnonzero(self.scale == 1), latent.order)
        root = self.root / np.maximum(1, np.linalg.norm(self.root[linked], axis=0) / longest)
        if self.effects is not None:
            points = self.effects.at_optimum.draws(2 * pairs)
            means = points.mean(axis=0)
            return means + np.sqrt(self.chat) * (points - means) + np.concatenate([normals, -normals]) @ root.T
        steps = normals @ root.T + np.sqrt(self.chat) * latent.draws(
            random.normal(size=(pairs, latent.size)), len(self.point)
        )
        return self.point + np.concatenate([steps, -steps])


def _stretched(target: Target, point: np.ndarray, directions: np.ndarray, curvatures: np.ndarray) -> np.ndarray:
    """Which directions only look flat, as the logit stretches 0.998 with an error of 0.2 to an error of 100."""
    nodes = [quantity.nodes[0] for quantity in target.quantities if quantity.role is Role.PARAMETER]
    if not nodes or not curvatures.size:
        return np.zeros(len(curvatures), bool)
    values = target.program(nodes).values(np.array([point, *(point + 1e-3 * directions.T)]))
    slopes = abs(values[1:] - values[0]).max(axis=1) / 1e-3
    return (slopes > 5e-4) & (slopes**2 < curvatures)


def sampling_variances(target: Target, quantities: list[Quantity], point: np.ndarray) -> np.ndarray:
    """The variance that each quantity would have even if the parameters were known."""
    nodes = {q: quantity.variance for q, quantity in enumerate(quantities) if quantity.variance is not None}
    variances = np.zeros(len(quantities))
    if nodes:
        variances[list(nodes)] = target.program(list(nodes.values())).values(point)
    return variances
