"""The estimates of a model's quantities: by wald.py, but for those at a limit, under a cap, or at an extreme."""

from dataclasses import replace

import numpy as np

from msmodel.inference.estimate import Estimate, Flag, Method
from msmodel.inference.intervals.wald import FLAT_SHARE, Uncertainty, sampling_variances
from msmodel.inference.pooled import Pooled
from msmodel.inference.starts.states import state_levels
from msmodel.inference.thresholds import AT_BOUND, INDISTINCT, NEAR_BOUND, NEARLY_CERTAIN, WELL_INSIDE, saturated
from msmodel.target.forecasts import informed
from msmodel.target.quantity import Quantity, Role
from msmodel.target.target import Target

_TINY_SHARE = 0.01  # of the largest state
_PATHS = 4000


def estimates_of(uncertainty: Uncertainty, target: Target, quantities: list[Quantity]) -> list[Estimate]:
    """A pooled quantity is the mean of its members, and its interval includes the variance among them."""
    if not quantities:
        return []
    pooled = Pooled(target, quantities)
    values, sampling = (
        pooled.values(uncertainty.point),
        uncertainty.chat * sampling_variances(target, quantities, uncertainty.point),
    )
    jacobian = pooled.jacobian(uncertainty.point, uncertainty.scale)
    generic = (
        pooled.jacobian(uncertainty.generic.point, uncertainty.scale) if uncertainty.generic.null.size else jacobian
    )
    variances = uncertainty.variances(jacobian)
    counts = [q for q, quantity in enumerate(quantities) if quantity.variance is not None]
    if uncertainty.effects is not None and counts:
        means = Pooled(target, [quantities[q] for q in counts]).values
        given_effects = target.program([q.variance for q in quantities if q.variance is not None]).values
        values[counts], given_data = uncertainty.effects.moments(means, given_effects)
        sampling[counts], variances[counts] = uncertainty.chat * given_data, uncertainty.effects.error_variances(means)
    among = pooled.link_variance(uncertainty.point)
    estimates = uncertainty.summarise(quantities, values, jacobian, generic, sampling, among, variances)
    constant = pooled.constant(uncertainty.point, uncertainty.generic.point) & ~(sampling > 0)
    estimable = uncertainty.generic.estimable(generic)
    can_vary, has_lost_member = _of_all_members(uncertainty, target, quantities)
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
            _simulate_capped(uncertainty, target, estimate)
        elif estimate.flag and estimable[q] and _has_vanished(target, estimate, uncertainty.point):
            estimate.value, estimate.flag = 0.0, Flag.BOUNDARY
        elif estimate.flag and estimable[q]:
            _take_to_limit(uncertainty, target, estimate)
    extremes = [q for q, e in enumerate(estimates) if e.quantity.is_extreme and e.flag is None and target.latent.any()]
    if of_paths := [estimates[q] for q in extremes if _reads_latent(target, quantities[q])]:
        _simulate_extremes(uncertainty, target, of_paths)
    return estimates


def _of_all_members(
    uncertainty: Uncertainty, target: Target, quantities: list[Quantity]
) -> tuple[np.ndarray, np.ndarray]:
    """The gradient of a `min` or `max` is that of the winner alone, yet any member could win.

    So for each quantity with one: whether some member varies, and whether some member is not estimable.
    """
    can_vary, has_lost_member = np.zeros((2, len(quantities)), bool)
    if chosen := [q for q, quantity in enumerate(quantities) if quantity.blends and not quantity.fixed]:
        blends = Pooled(target, [replace(quantities[q], nodes=quantities[q].blends) for q in chosen])
        can_vary[chosen] = ~blends.constant(uncertainty.point, uncertainty.generic.point)
        if uncertainty.generic.null.size:
            has_lost_member[chosen] = ~uncertainty.generic.estimable(
                blends.jacobian(uncertainty.generic.point, uncertainty.scale)
            )
    return can_vary, has_lost_member & can_vary


def _simulate_capped(uncertainty: Uncertainty, target: Target, estimate: Estimate) -> None:
    """`max(phi - 0.9, 0)` has no slope at phi = 0.85, but is above 0 at other values that the data allow."""
    drawn = Pooled(target, [estimate.quantity]).values(uncertainty.draws(_PATHS // 2))[:, 0]
    lower, upper = np.quantile(drawn, [0.025, 0.975])
    estimate.flag, estimate.se = None, float(drawn.std())
    estimate.set_interval(min(lower, estimate.value), max(upper, estimate.value), Method.SIMULATED)


def _simulate_extremes(uncertainty: Uncertainty, target: Target, estimates: list[Estimate]) -> None:
    """The least of ten uncertain values lies below the least of their estimates, so whole paths are drawn."""
    points = uncertainty.draws(_PATHS // 2)
    values = Pooled(target, [estimate.quantity for estimate in estimates]).values(points)
    for estimate, drawn in zip(estimates, values.T, strict=True):
        estimate.value, estimate.se = float(drawn.mean()), float(drawn.std())
        lower, upper = np.quantile(drawn, [0.025, 0.975])
        estimate.set_interval(min(lower, estimate.value), max(upper, estimate.value), Method.SIMULATED)


def _take_to_limit(uncertainty: Uncertainty, target: Target, estimate: Estimate) -> None:
    """Says what more can be said of a flagged value that the design could determine."""
    low, high = estimate.bounds
    is_count = low > 0 or (low == 0 and estimate.role is Role.PARAMETER)
    if estimate.role is Role.COEFFICIENT:
        estimate.flag = Flag.BOUNDARY if abs(estimate.value) > INDISTINCT else estimate.flag
    elif estimate.flag is Flag.BOUNDARY:
        if estimate.role is not Role.PARAMETER and _is_small_by_chance(uncertainty, target, estimate.quantity):
            estimate.flag = Flag.NOT_ESTIMABLE
    elif is_count and np.isinf(high) and estimate.value - low > max(np.exp(NEAR_BOUND), 10 * low):
        estimate.value = np.inf
    elif estimate.role is Role.DERIVED:
        _take_to_derived_limit(uncertainty, target, estimate)


@np.errstate(invalid="ignore")  # `1 / (1 - phi)` has no limit
def _take_to_derived_limit(uncertainty: Uncertainty, target: Target, estimate: Estimate) -> None:
    """`100 * phi` stops at 100 when phi is 1, which its usual range does not tell."""
    quantity, at_bound = estimate.quantity, abs(uncertainty.point) > AT_BOUND
    if len(quantity.nodes) > 1 or not at_bound.any():
        return
    program = target.program(quantity.nodes)
    value, limit = program.values(np.array([uncertainty.point, np.where(at_bound, 3, 1) * uncertainty.point]))[
        :, 0
    ].tolist()
    # It is a limit only if each coefficient, drawn back from its boundary, moves the value the same way.
    each = np.eye(len(at_bound), dtype=bool)[at_bound]
    moves = program.values(np.where(each, WELL_INSIDE * np.sign(uncertainty.point), uncertainty.point))[:, 0] - limit
    moves = moves[abs(moves) > 100 * abs(value - limit)]
    still = abs(program(uncertainty.point)[1]).max() < abs(moves).max(initial=0) / 100
    if still and not np.ptp(np.sign(moves)):
        low, high = quantity.bounds
        estimate.quantity = replace(quantity, bounds=(limit, high) if moves[0] > 0 else (low, limit))
        estimate.value, estimate.flag = limit, Flag.BOUNDARY


def _is_small_by_chance(uncertainty: Uncertainty, target: Target, quantity: Quantity) -> bool:
    """As a product of many undetermined rates is, though none of them has run to a bound."""
    at_bound = saturated(uncertainty.point, target.unscaled | target.latent, NEARLY_CERTAIN)
    if uncertainty.undetermined_direction(target) is None:
        return False
    gradient = target.program(quantity.nodes)(uncertainty.point)[1]
    return bool(
        gradient.any() and not gradient[at_bound].any() and uncertainty.flat_share(gradient[None])[0] > FLAT_SHARE
    )


def _has_vanished(target: Target, estimate: Estimate, point: np.ndarray) -> bool:
    """Whether this is a standard deviation so small that it has no effect. Among counts of millions, 100 is."""
    is_sd = estimate.name in target.traits.sds and estimate.role is Role.PARAMETER
    if not is_sd or estimate.bounds[0] != 0 or estimate.value > estimate.bounds[1] / 2:
        return False
    if estimate.flag is Flag.BOUNDARY:
        return True
    states = abs(point[np.concatenate([np.zeros(0, int), *state_levels(target)])])
    return bool(states.size) and estimate.value < _TINY_SHARE * states.max()


def _reads_latent(target: Target, quantity: Quantity) -> bool:
    return bool(
        informed(target.tape, np.array(quantity.nodes), np.zeros(0, int), np.zeros(0, int))[target.latent].any()
    )
