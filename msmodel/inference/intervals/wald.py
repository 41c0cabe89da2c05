"""Standard errors, Wald intervals and flags for any function of the coordinates, by the delta method.

Survival is 0.9 with a standard error of 0.05. On the logit scale that is 2.20 with an error of 0.05 / (0.9 * 0.1), so
the limits are 2.20 ± 1.09 there, and 0.75 and 0.96 once carried back. A value is `not estimable` if its gradient lies
along a direction that no data of the design could determine, or that these data leave flat; and on a `boundary` if it
is flat only because it has run to a bound.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from msmodel.inference.estimate import Estimate, Flag, Method
from msmodel.inference.intervals.identifiability import Identifiability, identify
from msmodel.inference.intervals.widening import Extremes
from msmodel.inference.marginal.given_data import EffectsGivenData
from msmodel.inference.marginal.quadrature import Quadrature
from msmodel.inference.numerics.descent import Curvature
from msmodel.inference.numerics.jacobians import Jacobian, differences, finite, shares_along
from msmodel.inference.numerics.links import Z, near_bound, to_link, wald_limits
from msmodel.inference.numerics.sparse_covariance import SparseCovariance
from msmodel.inference.objective import Objective
from msmodel.inference.pooled import Pooled
from msmodel.inference.starts.states import state_levels
from msmodel.inference.thresholds import AT_BOUND, INDISTINCT, NEAR_BOUND, NEARLY_CERTAIN, WELL_INSIDE, saturated
from msmodel.target.forecasts import informed
from msmodel.target.quantity import Quantity, Role
from msmodel.target.target import Target

Batch = Callable[[np.ndarray], np.ndarray]
_USELESS_ERROR = 20.0  # on the link scale
_FLAT_SHARE = 3e-3  # of a gradient; with more of it along flat directions, the value is not determined
_TINY_SHARE = 0.01  # of the largest state
_PATHS = 4000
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
        is_flat = self.flat_share(jacobian) > _FLAT_SHARE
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

    def of_quantities(self, target: Target, quantities: list[Quantity]) -> list[Estimate]:
        """A pooled quantity is the mean of its members, and its interval includes the variance among them."""
        if not quantities:
            return []
        pooled = Pooled(target, quantities)
        values, sampling = pooled.values(self.point), self.chat * sampling_variances(target, quantities, self.point)
        jacobian = pooled.jacobian(self.point, self.scale)
        generic = pooled.jacobian(self.generic.point, self.scale) if self.generic.null.size else jacobian
        variances = self.variances(jacobian)
        counts = [q for q, quantity in enumerate(quantities) if quantity.variance is not None]
        if self.effects is not None and counts:
            means = Pooled(target, [quantities[q] for q in counts]).values
            given_effects = target.program([q.variance for q in quantities if q.variance is not None]).values
            values[counts], given_data = self.effects.moments(means, given_effects)
            sampling[counts], variances[counts] = self.chat * given_data, self.effects.error_variances(means)
        among = pooled.link_variance(self.point)
        estimates = self.summarise(quantities, values, jacobian, generic, sampling, among, variances)
        constant = pooled.constant(self.point, self.generic.point) & ~(sampling > 0)
        estimable = self.generic.estimable(generic)
        can_vary, has_lost_member = self._of_all_members(target, quantities)
        is_still = np.ravel(abs(jacobian).sum(axis=1)) == 0
        for q, estimate in enumerate(estimates):
            if constant[q] and not can_vary[q]:
                estimate.value = float(values[q])
                estimate.set_fixed()
            elif has_lost_member[q]:
                estimates[q] = Estimate(estimate.quantity, float(values[q]))
                estimates[q].flag = Flag.NOT_ESTIMABLE
            elif can_vary[q] and is_still[q] and not estimate.quantity.is_level:
                estimate.value = float(values[q])
                self._simulate_capped(target, estimate)
            elif estimate.flag and estimable[q] and _has_vanished(target, estimate, self.point):
                estimate.value, estimate.flag = 0.0, Flag.BOUNDARY
            elif estimate.flag and estimable[q]:
                self._take_to_limit(target, estimate)
        extremes = [
            q for q, e in enumerate(estimates) if e.quantity.is_extreme and e.flag is None and target.latent.any()
        ]
        if of_paths := [estimates[q] for q in extremes if _reads_latent(target, quantities[q])]:
            self._simulate_extremes(target, of_paths)
        return estimates

    def _of_all_members(self, target: Target, quantities: list[Quantity]) -> tuple[np.ndarray, np.ndarray]:
        """The gradient of a `min` or `max` is that of the winner alone, yet any member could win.

        So for each quantity with one: whether some member varies, and whether some member is not estimable.
        """
        can_vary, has_lost_member = np.zeros((2, len(quantities)), bool)
        if chosen := [q for q, quantity in enumerate(quantities) if quantity.blends and not quantity.fixed]:
            blends = Pooled(target, [replace(quantities[q], nodes=quantities[q].blends) for q in chosen])
            can_vary[chosen] = ~blends.constant(self.point, self.generic.point)
            if self.generic.null.size:
                has_lost_member[chosen] = ~self.generic.estimable(blends.jacobian(self.generic.point, self.scale))
        return can_vary, has_lost_member & can_vary

    def _simulate_capped(self, target: Target, estimate: Estimate) -> None:
        """`max(phi - 0.9, 0)` has no slope at phi = 0.85, but is above 0 at other values that the data allow."""
        drawn = Pooled(target, [estimate.quantity]).values(self.draws(_PATHS // 2))[:, 0]
        lower, upper = np.quantile(drawn, [0.025, 0.975])
        estimate.flag, estimate.se = None, float(drawn.std())
        estimate.set_interval(min(lower, estimate.value), max(upper, estimate.value), Method.SIMULATED)

    def _take_to_limit(self, target: Target, estimate: Estimate) -> None:
        """Says what more can be said of a flagged value that the design could determine."""
        low, high = estimate.bounds
        is_count = low > 0 or (low == 0 and estimate.role is Role.PARAMETER)
        if estimate.role is Role.COEFFICIENT:
            estimate.flag = Flag.BOUNDARY if abs(estimate.value) > INDISTINCT else estimate.flag
        elif estimate.flag is Flag.BOUNDARY:
            if estimate.role is not Role.PARAMETER and self._is_small_by_chance(target, estimate.quantity):
                estimate.flag = Flag.NOT_ESTIMABLE
        elif is_count and np.isinf(high) and estimate.value - low > max(np.exp(NEAR_BOUND), 10 * low):
            estimate.value = np.inf
        elif estimate.role is Role.DERIVED:
            self._take_to_derived_limit(target, estimate)

    def _is_small_by_chance(self, target: Target, quantity: Quantity) -> bool:
        """As a product of many undetermined rates is, though none of them has run to a bound."""
        at_bound = saturated(self.point, target.unscaled | target.latent, NEARLY_CERTAIN)
        if self._flat_and_inside(at_bound) is None:
            return False
        gradient = target.program(quantity.nodes)(self.point)[1]
        return bool(
            gradient.any() and not gradient[at_bound].any() and self.flat_share(gradient[None])[0] > _FLAT_SHARE
        )

    def undetermined_direction(self, target: Target) -> np.ndarray | None:
        """A move along which the likelihood is flat, other than past a boundary. None if there is no such move."""
        return self._flat_and_inside(saturated(self.point, target.unscaled | target.latent, NEARLY_CERTAIN))

    def _flat_and_inside(self, at_bound: np.ndarray) -> np.ndarray | None:
        direction = self.flat @ np.random.default_rng(0).normal(size=self.flat.shape[1])
        return direction * self.scale if np.linalg.norm(direction[~at_bound]) > _FLAT_SHARE else None

    def _simulate_extremes(self, target: Target, estimates: list[Estimate]) -> None:
        """The least of ten uncertain values lies below the least of their estimates, so whole paths are drawn."""
        points = self.draws(_PATHS // 2)
        values = Pooled(target, [estimate.quantity for estimate in estimates]).values(points)
        for estimate, drawn in zip(estimates, values.T, strict=True):
            estimate.value, estimate.se = float(drawn.mean()), float(drawn.std())
            lower, upper = np.quantile(drawn, [0.025, 0.975])
            estimate.set_interval(min(lower, estimate.value), max(upper, estimate.value), Method.SIMULATED)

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

    @np.errstate(invalid="ignore")  # `1 / (1 - phi)` has no limit
    def _take_to_derived_limit(self, target: Target, estimate: Estimate) -> None:
        """`100 * phi` stops at 100 when phi is 1, which its usual range does not tell."""
        quantity, at_bound = estimate.quantity, abs(self.point) > AT_BOUND
        if len(quantity.nodes) > 1 or not at_bound.any():
            return
        program = target.program(quantity.nodes)
        value, limit = program.values(np.array([self.point, np.where(at_bound, 3, 1) * self.point]))[:, 0].tolist()
        # It is a limit only if each coefficient, drawn back from its boundary, moves the value the same way.
        each = np.eye(len(at_bound), dtype=bool)[at_bound]
        moves = program.values(np.where(each, WELL_INSIDE * np.sign(self.point), self.point))[:, 0] - limit
        moves = moves[abs(moves) > 100 * abs(value - limit)]
        still = abs(program(self.point)[1]).max() < abs(moves).max(initial=0) / 100
        if still and not np.ptp(np.sign(moves)):
            low, high = quantity.bounds
            estimate.quantity = replace(quantity, bounds=(limit, high) if moves[0] > 0 else (low, limit))
            estimate.value, estimate.flag = limit, Flag.BOUNDARY


def _has_vanished(target: Target, estimate: Estimate, point: np.ndarray) -> bool:
    """Whether this is a standard deviation so small that it has no effect. Among counts of millions, 100 is."""
    is_sd = estimate.name in target.traits.sds and estimate.role is Role.PARAMETER
    if not is_sd or estimate.bounds[0] != 0 or estimate.value > estimate.bounds[1] / 2:
        return False
    if estimate.flag is Flag.BOUNDARY:
        return True
    states = abs(point[np.concatenate([np.zeros(0, int), *state_levels(target)])])
    return bool(states.size) and estimate.value < _TINY_SHARE * states.max()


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


def _reads_latent(target: Target, quantity: Quantity) -> bool:
    return bool(
        informed(target.tape, np.array(quantity.nodes), np.zeros(0, int), np.zeros(0, int))[target.latent].any()
    )
